"""A feed's trips become trains on a layout."""

import json
import re
import shlex

import osmium
import pytest

from blockpost.analysis.feed_import.importer import LATE, add_trains
from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load
from blockpost.topology.formats.native.folder import write_draft

from support.commands import blockpost, fetch, started
from support.feeds import STOPS_KM, position, read, said, tables, write_feed
from support.marks import ROOT, public_file
from support.runs import simulate

LINE = """
format = 1
boundaries = ["Left", "Right"]
station = [
    {id = "A", name = "ASTON station", km = 5, loops_m = [400]},
    {id = "Beck", km = 12, loops_m = [400]},
    {id = "Dale", km = 20, loops_m = [400]},
]
line = [
    {from = "Left", to = "A", length_m = 4500},
    {from = "A", to = "Beck"},
    {from = "Beck", to = "Dale"},
    {from = "Dale", to = "Right", length_m = 4500},
]
"""
THROUGH = {
    "1,R,101": "Westby 5:45, Aston 6:00, Beck 6:06-6:08, Cole 6:11, Dale 6:15, Eastby 6:32",
    "2,R,102": "Eastby 5:43, Dale 6:00, Beck 6:07-6:08, Aston 6:15, Westby 6:32",
}


def imported(folder, trips, layout=LINE, stock=None, stops=STOPS_KM):
    """The rows of each train, and the report. The scenario is in `own`, and loads."""
    (folder / "line.toml").write_text(layout)
    feed, report = read(folder, tables(trips, stops))
    loaded = load(write_draft(add_trains(load(folder / "line.toml").draft, feed, report, stock), folder / "own"))
    trains = {}
    for row in loaded.draft.rows:
        trains.setdefault(row.train, []).append(row)
    return trains, report


def places(trains):
    return {number: " ".join(row.place for row in rows) for number, rows in trains.items()}


def test_trains_enter_from_their_last_stop_and_cross_on_different_tracks(tmp_path):
    trains, report = imported(tmp_path, THROUGH)
    assert places(trains) == {"101": "Left A Beck Dale Right", "102": "Right Dale Beck A Left"}
    assert "05:55" < trains["101"][0].departure < "05:58"
    assert trains["101"][0].speed_kmh == 120
    assert trains["101"][2].track != trains["102"][2].track
    assert "Cole is no station" in said(report, "dropped", "feed stops")
    simulate(tmp_path / "own", tmp_path / "run").assert_clean()


def test_a_position_counts_for_more_than_a_name(tmp_path):
    layout = LINE.replace('id = "Beck",', 'id = "Beck", lat = {}, lon = {},'.format(*position(16.1)))
    trains, _ = imported(tmp_path, THROUGH, layout)
    assert trains["101"][2].arrival == "06:11"


def test_a_boundary_named_after_a_stop_is_crossed_at_its_time(tmp_path):
    trains, _ = imported(tmp_path, THROUGH, LINE.replace("Left", "Westby"))
    assert (trains["101"][0].departure, trains["102"][-1].arrival) == ("05:45", "06:32")


def test_one_call_or_none_is_enough_if_the_line_lies_on_the_way(tmp_path):
    trips = {
        "t1,X,1": "Westby 7:00, Beck 7:20, Eastby 7:40",
        "t2,X,2": "Eastby 8:00, Westby 8:40",
        "t3,X,3": "Westby 9:00, Norton 9:40",
        "t4,T,4": "Norton 9:00, Beck 9:40",
    }
    trains, report = imported(tmp_path, THROUGH | trips)
    assert [places(trains).get(number) for number in "1234"] == ["Left Beck Right", "Right Left", None, None]
    assert "08:10" < trains["2"][0].departure < trains["2"][1].arrival < "08:32"
    assert "Trip 't3'" in said(report, "dropped", "trips elsewhere")
    assert "Trip 't4'" in said(report, "dropped", "trips")


def test_a_trip_that_goes_off_the_line_and_comes_back_is_two_trains(tmp_path):
    trains, report = imported(tmp_path, {"1,R,1": "Aston 6:00, Beck 6:06, Norton 6:40, Dale 7:20, Eastby 7:40"})
    assert places(trains) == {"1": "A Beck", "1/2": "Dale Right"}
    assert "No boundary lies towards Norton" in said(report, "repaired", "trips")


def test_a_train_reverses_where_its_stops_lead_back_and_passes_where_nobody_boards(tmp_path):
    trains, _ = imported(tmp_path, {"1": "Aston 6:00, Beck 6:05 pass, Dale 6:12-6:16, Beck 6:24"})
    assert [row.action for row in trains["RB1-0600"]] == [None, "pass", "reverse", None]


def test_a_block_decides_the_turnround_and_otherwise_the_next_departure_does(tmp_path):
    trips = {
        "1,R,1,b": "Aston 6:00, Dale 6:15",
        "2,R,2": "Dale 6:20, Aston 6:35",
        "3,R,3,b": "Dale 6:50, Aston 7:05",
        "4,R,4": "Aston 7:10, Beck 7:17",
    }
    trains, report = imported(tmp_path, trips)
    assert {number: rows[0].continues_as for number, rows in trains.items()} == {
        "1": "3",
        "2": "4",
        "3": None,
        "4": None,
    }
    assert "Train 2 continues as 4" in said(report, "guessed", "turnrounds")
    simulate(tmp_path / "own", tmp_path / "run").assert_whole()


def test_coupled_portions_are_one_train_until_they_part(tmp_path):
    trips = {
        "1,R,1": "Westby 5:45, Aston 6:00, Beck 6:06-6:08, Dale 6:15",
        "2,R,2": "Aston 6:00, Beck 6:06-6:14, Dale 6:21",
    }
    trains, report = imported(tmp_path, trips)
    assert places(trains) == {"1": "Left A Beck Dale", "2": "Beck Dale"}
    assert "from Aston to Beck" in said(report, "guessed", "coupled portions")


def test_last_nights_train_starts_at_its_first_stop_after_midnight(tmp_path):
    trains, _ = imported(tmp_path, {"1,R,1": "Aston 23:56, Beck 24:03, Dale 24:10"})
    assert places(trains) == {"1/2": "Beck Dale", "1": "A Beck Dale"}
    assert (trains["1/2"][0].departure, trains["1"][1].departure) == ("00:03", "24:03")


def test_stock_follows_the_route_its_times_and_the_user(tmp_path):
    layout = LINE.replace("km = 20", "km = 112") + "[settings]\nspeed_kmh = 250\n"
    trips = {
        "1,R,1": "Beck 6:00, Dale 7:00",
        "2,R,2": "Beck 8:00, Dale 8:34",
        "3,X,3": "Beck 10:00, Dale 10:34",
    }
    trains, report = imported(tmp_path, trips, layout, {"X": "tram"})
    assert [rows[0].stock for rows in trains.values()] == ["regional", "intercity", "tram"]
    assert re.fullmatch(r"stop_times.txt, line 7.*Train '3' is booked 2,040 s.*", said(report, "used", LATE))


def test_a_name_that_looks_like_a_formula_stays_text(tmp_path):
    trains, _ = imported(tmp_path, {"1,R,=1+1": "Aston 6:00, Beck 6:06"})
    assert list(trains) == ["=1+1"]
    assert "\n'=1+1," in (tmp_path / "own/timetable.csv").read_text()


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        (LINE, "give the stations lat and lon, or the feed's names, such as 'Norton'"),
        (LINE.replace("km = 12,", "km = 12, lat = 40, lon = 10,"), r"the nearest, Eastby, is 1,1\d\d.\d km away"),
    ],
)
def test_a_feed_that_misses_the_layout_says_what_would_work(tmp_path, layout, message):
    with pytest.raises(InputError, match=message) as error:
        imported(tmp_path, {"1": "Norton 6:00, Eastby 6:40"}, layout)
    assert len(error.value.messages) == 1


def test_the_guide_leads_from_an_extract_to_the_panel(tmp_path):
    guide = (ROOT / "docs/guides/your-railway.md").read_text()
    with osmium.SimpleWriter(str(tmp_path / "region.osm.pbf")) as extract:
        for number, km in enumerate((0, 5.4, 11, 14), 1):
            tags = {5.4: {"railway": "stop", "name": "Mill"}}.get(km, {})
            extract.add_node(osmium.osm.mutable.Node(id=number, location=position(km)[::-1], tags=tags))
        extract.add_way(osmium.osm.mutable.Way(id=1, nodes=[1, 2, 3, 4], tags={"railway": "rail"}))
    stops = {"Westby": (-9, 0), "Heath": (1.5, 0), "Mill": (5.4, 0), "Ford": (11, 0)}
    write_feed(tmp_path, tables({"1": "Westby 6:00, Heath 6:09, Mill 6:14, Ford 6:20"}, stops))
    *commands, watch = (shlex.split(line) for line in re.findall(r"^blockpost (.*)", guide, re.MULTILINE))
    for command in commands:
        done = blockpost(*command, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert "Heath" in (tmp_path / "own/timetable.csv").read_text()
    with started(*watch, "--port", 0, cwd=tmp_path) as process:
        address = next(filter(None, (re.search(r"http\S+", line) for line in process.stdout)))[0]
        assert fetch(address).status == 200


@pytest.mark.soak
def test_a_day_of_long_distance_trains_runs_between_erfurt_and_halle(tmp_path):
    feed, extract = public_file("gtfs/de-long-distance-2022.gtfs.zip"), public_file("osm/de-erfurt-halle.osm.pbf")
    done = blockpost("import", extract, "--gtfs", feed, "--date", "2022-10-05", "--out", tmp_path / "own")
    assert done.returncode == 0, done.stderr
    assert blockpost("run", tmp_path / "own", "--out", tmp_path / "run").returncode == 0
    assert json.loads((tmp_path / "run/summary.json").read_text())["trains"]["completed"] >= 55
