"""The RailJSON importer, on small files made here, on the sample and on public files."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load
from blockpost.topology.formats.native.folder import write_draft

from support.commands import blockpost
from support.marks import RAILJSON_SAMPLE, public_file
from support.railjson import RailJson, diamond, random_railway


def moves(loaded):
    return {route.id for route in loaded.scenario.layout.routes}


def warned(loaded, words):
    return any(words in warning for warning in loaded.warnings)


def junction():
    """The trunk is drawn against the line that it is linked to."""
    infra = RailJson(line=3000, trunk=1000, left=1000, right=1000)
    infra.switch("L", "link", "line+ trunk+").switch("P", "point_switch", "trunk- left- right-")
    infra.buffer("west", "line", 0).buffer("end-left", "left", 1000).buffer("end-right", "right", 1000)
    infra.guard("start", "line", 500, ">").guard("block", "line", 2000, ">", Nf="false").guard(
        "home", "trunk", 100, "<"
    )
    infra.guard("from-left", "left", 100, "<").guard("from-right", "right", 100, "<")
    return infra.station("W", ("line", 250)).station("E", ("left", 600), ("right", 600))


@pytest.mark.parametrize(
    ("kind", "pairs"),
    [
        ("crossing", ["a1 b1", "a2 b2"]),
        ("single_slip_switch", ["a1 b1", "a2 b2", "a1 b2"]),
        ("double_slip_switch", ["a1 b1", "a2 b2", "a1 b2", "a2 b1"]),
    ],
)
@pytest.mark.parametrize("is_second_in_its_section", [False, True])
def test_a_diamond_allows_its_own_moves_one_at_a_time(tmp_path, kind, pairs, is_second_in_its_section):
    infra = diamond(kind)
    if is_second_in_its_section:
        for name in ("gap", "north", "south"):
            infra.add("track_sections", id=name, length=50)
        infra.values["switches"].clear()
        infra.switch("Y", "crossing", "a1+ gap- north+ south-").switch("X", kind, "gap+ b1- a2+ b2-")
    loaded = load(infra.write(tmp_path))
    ways = [pair.split()[::way] for pair in pairs for way in (1, -1)]
    assert moves(loaded) == {f"s-{start}>end-{end}" for start, end in ways}
    assert len({route.sections[0] for route in loaded.scenario.layout.routes}) == 1


def test_the_warning_of_a_slips_length_gives_the_length_of_each_way_over_it(tmp_path):
    loaded = load(diamond("single_slip_switch").write(tmp_path))
    lengths_m = {route.id: route.length_m for route in loaded.scenario.layout.routes}
    assert [lengths_m["s-a1>end-b1"] - 1100, lengths_m["s-a1>end-b2"] - 1100] == pytest.approx([1, 0.667], abs=0.001)
    assert warned(loaded, "are given 1 m straight on and 0.667 m over a slip: 'X'")


def crossing(infra, name, *parts):
    pedals = {"pedal_upstream": 4000, "pedal_downstream": 4000}
    parts = [{"track": track, "position": at_m, **pedals} for track, at_m in parts]
    return infra.add("level_crossings", id=name, name=name, short_zone_length=2000, parts=parts)


def test_a_level_crossing_lies_in_the_section_of_each_of_its_parts_and_is_written_out(tmp_path):
    """The trunk's detector is 100 m from the points, which its beginning faces."""
    infra = junction().add("track_sections", id="spur", length=300).buffer("stop", "spur", 100)
    crossing(infra, "road", ("left", 1000), ("right", 950))
    crossing(infra, "lane", ("trunk", 50))
    crossing(infra, "beyond", ("spur", 20))
    loaded = load(infra.write(tmp_path))
    for layout in (loaded.scenario.layout, load(write_draft(loaded.draft, tmp_path / "copy")).scenario.layout):
        ends = [layout.edges[layout.leaving[joint][0]].section for joint in ("end-left", "end-right")]
        assert [(own.id, list(own.sections), own.is_automatic) for own in layout.level_crossings] == [
            ("road", ends, True),
            ("lane", [layout.points[0].section], True),
        ]
    assert warned(loaded, "pedals and short zones are left out: 'road', 'lane'")
    assert warned(loaded, "on no track that is imported are left out: 'beyond'")


def test_a_level_crossing_on_an_unknown_track_is_refused(tmp_path):
    with pytest.raises(InputError, match="level_crossings 'road': unknown track section 'lefd'; did you mean 'left'"):
        load(crossing(junction(), "road", ("lefd", 10)).write(tmp_path))


def test_a_switch_type_of_the_files_own_is_built_from_points(tmp_path):
    infra = diamond("crossing")
    infra.values["switches"].clear()
    groups = {leg: [{"src": "toe", "dst": leg}] for leg in "xyz"}
    infra.add("extended_switch_types", id="three-way", ports=["toe", *"xyz"], groups=groups)
    loaded = load(infra.switch("T", "three-way", "a1+ b1- a2+ b2-", ports=["toe", *"xyz"]).write(tmp_path))
    legs = ("b1", "a2", "b2")
    assert moves(loaded) == {f"s-a1>end-{leg}" for leg in legs} | {f"s-{leg}>end-a1" for leg in legs}


def test_sections_end_at_detectors_and_signals_stand_there(tmp_path):
    layout = load(junction().write(tmp_path)).scenario.layout
    routes = {route.id: route for route in layout.routes}
    assert len(layout.sections) == 6
    assert [(routes[name].length_m, routes[name].automatic) for name in ("start>block", "block>home")] == [
        (1500, False),
        (1900, True),
    ]
    assert [round(visit.end_m) for visit in routes["home>end-left"].visits] == [201, 1101]
    assert [round(at_m) for at_m in routes["home>end-left"].visits[1].platform_m] == [501, 901]
    assert sorted((s.station, s.track) for s in layout.sections if s.station) == [
        ("E", "left"),
        ("E", "right"),
        ("W", "line"),
    ]


def test_the_lowest_limit_holds_and_a_slope_turns_with_its_track(tmp_path):
    infra = junction().limit(40, "trunk", 0, 1000).limit(10, "trunk", 700, 900, "STOP_TO_START")
    infra.limit(5, "trunk", 0, 1000, on_routes=["r"])
    infra.values["track_sections"][1]["slopes"] = [{"begin": 100, "end": 700, "gradient": 8}]
    loaded = load(infra.write(tmp_path))
    layout = loaded.scenario.layout
    edges = [layout.edges[edge] for edge in next(r for r in layout.routes if r.id == "block>home").edges]
    assert [(edge.length_m, round(edge.speed_mps), edge.gradient) for edge in edges] == [
        (1000, 33, 0),
        (100, 40, 0),
        (200, 10, 0),
        (600, 40, -0.008),
    ]
    assert all(warned(loaded, words) for words in ("hold for both", "only on some routes", "no speed limit"))


def test_a_move_that_no_route_makes_is_not_offered(tmp_path):
    infra = junction().route("line@500", ">", "end-right", P="A_B2").route("line@500", ">", "end-left", P="A_B2")
    loaded = load(infra.write(tmp_path))
    assert {move for move in moves(loaded) if move.startswith("home")} == {"home>end-right"}
    assert warned(loaded, "do not lead from their entry to their exit are left out: 'r1'")


def test_what_is_missing_or_misplaced_is_mended_with_a_warning(tmp_path):
    infra = RailJson(t=5000).buffer("stop", "t", 40).signal("lone", "t", 2000, ">").signal("last", "t", 5000, ">")
    infra.signal("warning", "t", 1000, ">", distant="true").station("A", ("t", 3000)).station("x" * 200, ("t", 4000))
    loaded = load(infra.write(tmp_path))
    layout = loaded.scenario.layout
    assert {signal.id: signal.kind.value for signal in layout.signals} == {"lone": "controlled", "warning": "distant"}
    assert [section.station for section in layout.sections] == [None, "A", "x" * 64]
    assert (moves(loaded), layout.length_m(range(0, len(layout.edges), 2))) == ({"lone>t.out"}, 4960)
    for words in ("no detector near", "very end", "behind a buffer", "at a boundary", "would share one", "too long"):
        assert warned(loaded, words)


def test_a_long_ladder_with_no_detectors_or_signals_loads(tmp_path):
    infra = RailJson(**{f"{kind}{n}": 100 for kind in "ms" for n in range(31)})
    for n in range(30):
        infra.switch(f"P{n}", "point_switch", f"m{n}+ m{n + 1}- s{n}-")
    layout = load(infra.write(tmp_path)).scenario.layout
    assert (len(layout.points), layout.signals, layout.routes) == (30, [], [])


@pytest.mark.parametrize("seed", range(25))
def test_any_railway_loads_and_its_copy_is_the_same(tmp_path, seed):
    loaded = load(random_railway(seed).write(tmp_path))
    assert load(write_draft(loaded.draft, tmp_path / "copy")).scenario == loaded.scenario


@pytest.fixture(scope="module")
def ferrin():
    return load(RAILJSON_SAMPLE)


def test_the_sample_has_a_section_for_each_switch_and_each_stretch_between_detectors(ferrin):
    layout = ferrin.scenario.layout
    assert len(layout.sections) == 16
    assert {section.id for section in layout.sections if not section.plain} == {"PW", "DS", "X", "SS"}
    assert {section.track: section.station for section in layout.sections if section.station} == {
        "west": "Wendle",
        "main": "Ferrin",
        "loop": "Ferrin",
        "coast": "Coast",
        "hill": "Hill",
        "quarry": "Quarry",
        "wharf": "Wharf",
    }
    assert {station.id: station.name for station in ferrin.draft.document.station}["Ferrin"] == "Ferrin-les-Prés"
    assert ferrin.draft.document.equipment.throw_s == 7


def test_the_sample_offers_the_moves_that_its_switches_and_routes_allow(ferrin):
    """The double slip could take FL1 to E1, but no route does. Lengths are between detectors, and 1 m for a switch."""
    layout = ferrin.scenario.layout
    assert {route.id: round(route.length_m) for route in layout.routes} == {
        **{"W1>W3": 1900, "W3>F1": 2400, "W2>stop.west": 2500},
        **{"F1>FM1": 1001, "F1>FL1": 1001, "FM2>W2": 2601, "FL2>W2": 2601},
        **{"FM1>E1": 1501, "FM1>B1": 1801, "FL1>B1": 1801},
        **{"E2>FM2": 1001, "E2>FL2": 1001, "B2>FM2": 1001, "B2>FL2": 1001},
        **{"E1>stop.coast": 2101, "C2>E2": 1501, "Q1>T1": 1001, "T2>stop.quarry": 1301},
        **{"B1>stop.hill": 2101, "B1>stop.wharf": 1301, "T1>stop.wharf": 1301},
        **{"H2>B2": 1801, "K2>B2": 1801, "K2>T2": 1001},
    }
    assert {route.id for route in layout.routes if route.automatic} == {"W3>F1", "W2>stop.west"}


def test_the_samples_speeds_and_slopes_hold_over_a_track_that_is_drawn_backwards(ferrin):
    layout = ferrin.scenario.layout
    edges = [layout.edges[edge] for edge in next(r for r in layout.routes if r.id == "W3>F1").edges]
    assert [(edge.length_m, round(edge.speed_mps), edge.gradient) for edge in edges] == [
        (500, 30, 0),
        (200, 30, 0),
        (300, 20, 0),
        (300, 20, -0.006),
        (700, 30, -0.006),
        (400, 30, 0),
    ]


def test_what_is_left_out_of_the_sample_is_named(ferrin):
    assert [warning.removeprefix(f"{RAILJSON_SAMPLE}: ") for warning in ferrin.warnings if "left out" in warning] == [
        "speed limits for one category of train are left out: 'speed.line'",
        "curves and loading gauges are left out: 'branch'",
        "what has no part in traffic control is left out: 'electrifications'",
    ]


def test_a_copy_of_the_sample_is_the_same(ferrin, tmp_path):
    assert load(write_draft(ferrin.draft, tmp_path)).scenario == ferrin.scenario


@pytest.mark.soak
@pytest.mark.parametrize(
    ("name", "sections", "signals"), [("small_infra", 86, 106), ("three_trains", 10, 18), ("tiny_infra", 5, 5)]
)
def test_public_layouts_load_and_their_copies_are_the_same(tmp_path, name, sections, signals):
    loaded = load(public_file(f"osrd/{name}.json"))
    assert (len(loaded.scenario.layout.sections), len(loaded.scenario.layout.signals)) == (sections, signals)
    assert load(write_draft(loaded.draft, tmp_path)).scenario == loaded.scenario


def test_the_capacity_study_takes_railjson(tmp_path):
    finished = blockpost("capacity", diamond("single_slip_switch").write(tmp_path), "--json")
    assert "s-a1>end-b2" in json.loads(finished.stdout)["intervals"]


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("track_sections", {"length": "long"}, "track_sections 'line': expected a number.*length"),
        ("track_sections", {"id": "trunk"}, "track_sections 'trunk': its id is used twice"),
        ("signals", {"track": "lime"}, "signals 'start': unknown track section 'lime'; did you mean 'line'"),
        ("signals", {"id": 7}, "signals 1: expected text"),
        ("switches", {"switch_type": "lnk"}, "switches 'L': unknown switch type 'lnk'; did you mean 'link'"),
        ("switches", {"switch_type": "crossing"}, "switches 'L': a 'crossing' needs the ports A1, A2, B1, B2"),
    ],
)
def test_a_damaged_file_is_refused_with_the_place(tmp_path, table, change, message):
    infra = junction()
    infra.values[table][0].update(change)
    with pytest.raises(InputError, match=f"infra.json, {message}"):
        load(infra.write(tmp_path))


def slots(value):
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield value, key
        yield from slots(inner)


ODD_VALUES = [None, True, 0, -1, 0.001, 1000, 1e308, 10**30, "", " ", "\0", "x" * 300, [], {}, [[]], {"id": "P"}]
ODD_VALUES += ["line", "left", "P", "BEGIN", "END", "link", "crossing", "STOP_TO_START", "A_B1", "false"]


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 999), st.sampled_from([*ODD_VALUES, ...])), min_size=1, max_size=3))
def test_no_mutation_gets_past_the_error_messages(tmp_path_factory, changes):
    infra = junction().limit(20, "line", 0, 800).route("line@500", ">", "end-right", P="A_B2")
    infra.values["track_sections"][0]["slopes"] = [{"begin": 0, "end": 700, "gradient": 8}]
    for index, value in changes:
        places = list(slots(infra.values))
        nest, key = places[index % len(places)]
        if value is ...:
            del nest[key]
        else:
            nest[key] = json.loads(json.dumps(value))
    path = infra.write(tmp_path_factory.getbasetemp() / "mutated")
    try:
        load(path)
    except InputError as error:
        assert all(message.startswith(str(path)) for message in error.messages)
