"""The map importer, on small maps made here and on public ones."""

import bz2
import csv
import gzip
import json

import osmium
import pytest

from blockpost.analysis.drawing.schematic import draw
from blockpost.analysis.timetabling.generator import generate
from blockpost.topology.errors import Diagnostics, InputError
from blockpost.topology.formats.import_report import ImportReport
from blockpost.topology.formats.loading import load
from blockpost.topology.formats.native.folder import write_draft
from blockpost.topology.formats.native.tables import format_tables
from blockpost.topology.formats.osm import areas, pbf
from blockpost.topology.formats.osm.added_signals import MOST_WAYS
from blockpost.topology.formats.osm.importer import MapOptions, import_osm
from blockpost.topology.formats.osm.spacing import shorten_links
from blockpost.topology.formats.osm.tags import speed_kmh

from support.commands import blockpost
from support.maps import Map, double_line, position, single_line, tangle
from support.marks import public_file, some_in_soak
from support.runs import simulate


def imported(drawn, folder, **options):
    report, stops = ImportReport(), options.pop("extra_stops", ())
    return import_osm(drawn.save(folder), report, MapOptions(**options), stops).document, report


def said(report, source):
    return [(entry.outcome, entry.sentence) for entry in report.entries if entry.source == source]


def as_pbf(drawn, folder):
    with osmium.SimpleWriter(str(folder / "line.osm.pbf")) as writer:
        for found in osmium.FileProcessor(drawn.save(folder)):
            writer.add(found)
    return (folder / "line.osm.pbf").read_bytes()


def assert_runs_cleanly(scenario, folder):
    result = simulate(scenario, folder)
    summary = result.summary
    assert summary["trains"]["completed"] == summary["trains"]["scheduled"] > 0
    assert (summary["safety_violations"], summary["tracking"]["wrong"]) == (0, 0)
    return result


def with_timetable(path, folder, trains):
    return write_draft(generate(load(path).draft, trains, 6 * 3_600_000, 120_000, 0, Diagnostics()), folder)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_every_format_gives_the_same_railway_whatever_the_file_is_called(tmp_path, pack, monkeypatch):
    if pack is bytes:
        monkeypatch.setattr(pbf, "_SMALL_FILE_BYTES", 0)
    drawn, texts = single_line(), set()
    for data in (drawn.xml(), drawn.overpass(), drawn.overpass(has_geometry=True), as_pbf(drawn, tmp_path)):
        (path := tmp_path / "download").write_bytes(pack(data))
        texts.add(format_tables(load(path).draft.document))
    assert len(texts) == 1
    assert "OpenStreetMap contributors, under the ODbL" in texts.pop()


def test_track_that_an_editor_has_deleted_is_left_out(tmp_path):
    text = single_line().xml().replace(b'<way id="2"', b'<way action="delete" id="2"')
    (path := tmp_path / "saved.osm").write_bytes(text.replace(b' id="', b' id="-').replace(b' ref="', b' ref="-'))
    assert import_osm(path, report := ImportReport()).document.points == []
    assert said(report, "way -2") == [("dropped", "It is marked as deleted.")]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (Map().way((0, 0), (900, 0), railway="tram").xml(), "has no railway track, only 'tram'; use an extract"),
        (b'{"elements": [{"type": "way", "id": 1, "nodes": [1, 2], "tags": {"railway": "rail"}}]}', "out geom"),
        (b'<osm><node id="1" lat="north" lon="1"><tag k="railway" v="stop"/></node></osm>', "line 1: is not valid"),
        (single_line().xml()[:-30], "is not valid OSM XML"),
        (b'<!DOCTYPE osm [<!ENTITY a "b">]><osm/>', "declares an entity"),
        (b"<osm>" + b"<a>" * 99, "nested too deeply"),
        (b'{"elements": ' + b"[" * 99 + b"]" * 99 + b"}", "nested too deeply"),
        (gzip.compress(b"<osm>" + b" " * 2**25, 4), "more than the limit of 100 times its size"),
        (b"\0\0\0\x0d\n\tOSMHeader\x18\x7f", "damaged PBF"),
        (b"Too many requests", "is not a map in PBF"),
    ],
    ids=range(10),
)
def test_a_bad_map_is_refused_with_one_message(tmp_path, data, cause):
    (path := tmp_path / "bad.osm").write_bytes(data)
    with pytest.raises(InputError, match=cause) as refusal:
        load(path)
    assert len(refusal.value.messages) == 1


@pytest.mark.parametrize(
    ("text", "kmh"), [("100", 100), ("50 mph", 80.5), ("80;120", 120), ("none", None), ("0", None)]
)
def test_speeds_are_read_as_mappers_write_them(text, kmh):
    assert speed_kmh(text) == kmh


@pytest.mark.parametrize(
    ("across_m", "tags", "slips"),
    [(50, {}, 2), (400, {}, 0), (50, {"railway": "railway_crossing"}, 0), (120, {"railway": "switch"}, 2)],
)
def test_a_shallow_crossing_has_slips_unless_it_is_tagged_as_a_diamond(tmp_path, across_m, tags, slips):
    drawn = Map().way((-500, 0), (0, 0), (500, 0)).way((500, across_m), (0, 0), (-500, -across_m))
    drawn.node((0, 0), **tags)
    assert [crossing.slips for crossing in imported(drawn, tmp_path)[0].crossing] == [slips]
    assert len(load(tmp_path / "line.osm").scenario.layout.routes) == 4 + 2 * slips


def test_no_train_turns_from_one_leg_of_clipped_points_into_the_other(tmp_path):
    document, _ = imported(Map().way((900, 0), (0, 0), (900, 40)), tmp_path)
    assert len(document.boundaries) == 4


def test_three_way_points_on_stacked_nodes_lead_to_all_three_tracks(tmp_path):
    drawn = Map().way((-900, 0), (0, 0), (0.05, 0), (900, 0)).way((0, 0), (900, 60)).way((0.05, 0), (900, -60))
    layout = load(drawn.save(tmp_path)).scenario.layout
    assert sorted(map(len, layout.routes_from.values())) == [1, 1, 1, 3]


def test_a_signal_faces_along_its_own_way_however_that_is_drawn(tmp_path):
    drawn = Map().way((0, 0), (500, 0), (1000, 0)).way((2000, 0), (1500, 0), (1000, 0))
    drawn.signal((500, 0), "forward", ref="A")
    drawn.signal((1500, 0), "backward", ref="B")
    assert {route.id for route in load(drawn.save(tmp_path)).scenario.layout.routes} == {"A>B", "B>east 1"}


def test_an_end_is_a_buffer_stop_at_a_terminus_and_a_boundary_on_open_line(tmp_path):
    drawn = Map().way((0, 0), (2900, 0), (3000, 0))
    drawn.node((2900, 0), railway="stop", name="End")
    document, _ = imported(drawn, tmp_path)
    assert (document.boundaries, len(document.buffers)) == (["west 1"], 1)
    assert (document.boundary[0].lat, document.boundary[0].lon) == position((0, 0))


def test_a_loop_crosses_two_trains(tmp_path):
    single_line().save(tmp_path)
    stock = 'id = "unit", length_m = 100, speed_kmh = 100, acceleration_mps2 = 0.6, braking_mps2 = 0.6'
    (path := tmp_path / "day.toml").write_text(
        f'format = 1\nbased_on = "line.osm"\ntimetable = "day.csv"\nstock = [{{ {stock} }}]'
    )
    rows = ["1,west 1,,06:01", ",Mill,06:06,06:09", ",Ford,06:15,06:16", ",east 1,06:20,"]
    rows += ["2,east 1,,06:00", ",Mill,06:07,06:09", ",west 1,06:14,"]
    (tmp_path / "day.csv").write_text("\n".join(["train,place,arrival,departure", *rows]))
    assert assert_runs_cleanly(path, tmp_path / "run").summary["delay_s"]["mean"] < 30


def test_a_double_line_gets_blocks_and_areas_and_keeps_right(tmp_path, monkeypatch):
    monkeypatch.setattr(areas, "ELEMENTS_IN_AN_AREA", 20)
    loaded = load(path := double_line(2).save(tmp_path))
    document, layout = loaded.draft.document, loaded.scenario.layout
    assert len(layout.areas) == 2
    assert any(signal.kind == "automatic" for signal in document.signal)
    ways_in = [end for end in document.boundary if any(track.start == end.id for track in document.track)]
    assert sorted((end.lon > 10, end.lat > 50) for end in ways_in) == [(False, False), (True, True)]
    assert_runs_cleanly(with_timetable(path, tmp_path / "day", 4), tmp_path / "run")


def test_routes_stay_few_where_crossovers_follow_one_another_with_no_signal(tmp_path):
    drawn = Map().way(*((x, 0) for x in range(0, 4000, 50))).way(*((x, 5) for x in range(0, 4000, 50)))
    for x in range(400, 3600, 100):
        drawn.way((x, x % 200 // 20), (x + 50, 5 - x % 200 // 20))
    layout = load(drawn.save(tmp_path)).scenario.layout
    assert len(layout.points) == 64
    assert max(map(len, layout.routes_from.values())) <= MOST_WAYS


def test_a_map_is_cut_by_a_box_or_between_two_stations(tmp_path):
    drawn = double_line(4)
    for options in ({"box": (position((5000, 0))[1], 49, position((19_000, 0))[1], 51)}, {"between": ("town 2", "3")}):
        document, _ = imported(drawn, tmp_path, **options)
        assert ([station.id for station in document.station], len(document.boundaries)) == (["Town 2", "Town 3"], 4)
    with pytest.raises(InputError, match=r"no track in the box; it lies in 10\.0000,"):
        imported(drawn, tmp_path, box=(0, 0, 1, 1))


def test_a_stop_from_a_feed_becomes_a_station_only_on_the_track_and_where_there_is_none(tmp_path):
    stops = [("New", *position((8000, 20))), ("Mill Bf", *position((5450, 0))), ("Far", *position((8000, 900)))]
    document, _ = imported(single_line(), tmp_path, extra_stops=stops)
    assert {station.id for station in document.station} == {"Mill", "Ford", "New"}


def test_the_panel_names_the_stations_and_has_the_loop_on_its_own_side(tmp_path):
    scenario = load(write_draft(load(single_line().save(tmp_path)).draft, tmp_path / "out")).scenario
    drawing = draw(scenario)
    names = [label.text for label in sorted(drawing.labels, key=lambda label: label.spot) if label.kind != "signal"]
    assert names == ["west 1", "LC1", "Mill", "Ford", "east 1"]
    heights = {piece.part: piece.spots[-1][1] for piece in drawing.pieces}
    assert heights["reverse"] == heights["normal"] - 40


def test_links_are_shortened_by_moving_several_strands_together():
    places = [0, 5, 6, 9]
    shorten_links(places, [(0, 1), (1, 2), (2, 3)], [(0, 1, 1), (1, 2, 9), (2, 3, 9)])
    assert [place - places[0] for place in places] == [0, 1, 2, 3]


def test_the_report_accounts_for_each_object_and_keeps_names_as_text(tmp_path):
    drawn = single_line().way((0, 90), (500, 90), railway="abandoned")
    drawn.node((11_000, 30), name="=1+1\n<b>")
    finished = blockpost("import", drawn.save(tmp_path), "--out", tmp_path / "out")
    assert "OpenStreetMap contributors" in finished.stdout
    rows = list(csv.DictReader((tmp_path / "out" / "import-report.csv").read_text().splitlines()))
    objects = {f"node {node}" for node, tags in drawn.tags.items() if tags} | {"way 1", "way 2", "way 3"}
    assert objects <= {row["source"] for row in rows}
    assert any(row["note"].startswith("'=1+1 <b> has 1 track") for row in rows)
    assert "=1+1 <b>" in load(tmp_path / "out").scenario.layout.stations


@pytest.mark.parametrize("first", some_in_soak([0], range(25, 500, 25)))
def test_any_tangle_of_ways_becomes_a_valid_layout(tmp_path, first):
    for seed in range(first, first + 25):
        assert draw(load(tangle(seed).save(tmp_path)).scenario).pieces


@pytest.mark.soak
@pytest.mark.parametrize(
    "name",
    ["li-feldkirch-buchs.osm", "fi-helsinki.osm.pbf", "de-erfurt-halle.osm.pbf", "at-st-poelten.overpass.json.gz"],
)
def test_a_public_map_runs_a_made_timetable(tmp_path, name):
    scenario = with_timetable(public_file(f"osm/{name}"), tmp_path / "day", 30)
    assert json.loads(blockpost("check", scenario, "--json").stdout)["trains"] == 30
    assert_runs_cleanly(scenario, tmp_path / "run")
