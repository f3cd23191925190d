"""Formations, joins, divisions and shared platforms, as a timetable gives them."""

import pytest

from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load
from blockpost.topology.model.paths import find_paths

from support.associations import TIMETABLES, write
from support.scenarios import at, table, write_scenario


def units(folder, rows):
    loaded = load(write(folder, rows))
    assert loaded.warnings == []
    return {unit.id: unit for unit in loaded.scenario.units}


def test_a_formation_is_as_long_as_its_parts_and_as_slow_as_the_slowest(tmp_path):
    found = units(tmp_path, "1,W,,,6:00,,a+B 1,T,,6:09  2,W,,,7:00,,a+ 2,T,,7:09  3,W,,,8:00,,a++a 3,T,,8:09")
    stock = found["1"].stock
    assert (stock.id, stock.length_m, round(stock.top_speed_mps * 3.6)) == ("a+b", 150, 80)
    assert stock.traction_mps2 == pytest.approx(0.5)
    assert (found["2"].stock.length_m, found["3"].stock.length_m) == (60, 160)


@pytest.mark.parametrize(
    ("name", "heads_m"),
    [
        ("join at a terminus", {"1": [400], "2": [300]}),
        ("join and go on", {"1": [400], "2": [300]}),
        ("join head to head", {"1": [350], "2": [50]}),
        ("join a train that starts there", {"1": [350], "2": [50]}),
        ("joined twice", {"1": [400], "2": [300], "3": [250]}),
        ("divide and both go on", {"1": [400], "2": [300]}),
        ("divide and one goes back", {"1": [400], "2": [150]}),
        ("rear leaves a terminus first", {"1": [400], "2": [150]}),
        ("portion leaves a terminus last", {"1": [400], "2": [100]}),
        ("divide in three", {"1": [400], "2": [250], "3": [250]}),
        ("divide and join again", {"1": [400, 400], "2": [300, 300]}),
        ("join and divide later", {"1": [400, 400], "2": [300], "3": [150]}),
        ("exchange a portion", {"1": [400], "2": [150], "3": [300]}),
        ("join a portion", {"1": [400], "2": [100], "3": [300]}),
        ("share a terminus", {"1": [400], "2": [298]}),
        ("share and both go on", {"1": [400], "2": [298]}),
        ("share and part", {"1": [400], "2": [298]}),
        ("share with a train that starts there", {"1": [100], "2": [298]}),
    ],
)
def test_trains_in_one_platform_stand_end_to_end(tmp_path, name, heads_m):
    found = units(tmp_path, TIMETABLES[name]).values()
    assert {u.id: [c.stopping_place.head_m for c in u.calls if c.stopping_place] for u in found} == heads_m


def test_a_joined_train_leaves_from_where_the_joiners_tail_stood(tmp_path):
    scenario = load(write(tmp_path, TIMETABLES["join at a terminus"])).scenario
    host, joiner = scenario.units
    assert (host.stock_before(0).id, host.stock_before(1).id, joiner.calls[-1].joins.unit) == ("a", "a+b", "1")
    (turning,) = {leg.onward[0] for leg in find_paths(scenario.layout, host).legs if leg.ending and leg.onward}
    assert turning.head_m == 150


def test_a_portion_that_leaves_after_midnight_leaves_on_the_next_day(tmp_path):
    found = units(tmp_path, "1,W,,,23:52,,a+a 1,M,,23:57,23:59,,,,2 1,T,,0:04  2,M,,,0:05 2,W,,0:09")
    assert (found["2"].calls[0].departure_ms, found["2"].stock.id) == (at("24:05"), "a")


@pytest.mark.parametrize(
    "second",
    [
        "2,W,,,6:06,,b 2,T,1,6:13,6:40,reverse 2,W,,6:48",  # it would shut the first train in
        "2,W,,,6:06,,a+a+a 2,T,1,6:13,6:20,reverse 2,W,,6:28",  # too long
        "2,W,,,6:06,,b 2,T,,6:13,6:20,reverse 2,W,,6:28",  # no booked track
        "2,W,,,6:22,,b 2,T,1,6:29:30,6:29:50,reverse 2,W,,6:48",  # the first is about to leave
    ],
)
def test_bookings_that_only_clash_do_not_share_a_platform(tmp_path, second):
    found = units(tmp_path, f"1,W,,,6:00,,a 1,T,1,6:06,6:30,reverse 1,W,,6:37 {second}")
    assert not any(call.sharing for unit in found.values() for call in unit.calls)


HOST = "1,W,,,6:00,,a 1,M,1,6:03,6:12 1,T,1,6:16"
PARENT = "1,W,,,6:00,,a+b 1,M,1,6:04,6:06,,,,2 1,T,1,6:10"


@pytest.mark.parametrize(
    ("rows", "line", "cause"),
    [
        ("1,W,,,6:00,,a+c 1,T,,6:09", 2, "unknown stock 'c'"),
        ("1,W,,,6:00,,b+ 1,T,,6:09", 2, "has an empty part"),
        (f"{HOST} 2,W,,,6:04,,b 2,M,,6:08,,,,,,9", 6, "joins: unknown train '9'"),
        (f"{HOST} 2,W,,,6:04,,b 2,M,,6:08,,,,,,2", 6, "cannot join itself"),
        (f"{HOST} 2,W,,,6:04,,b,,,1 2,M,,6:08", 5, "put this on its last row"),
        (f"{HOST} 2,T,,,6:04,,b 2,W,,6:08,,,,,,1", 6, "only at a station"),
        (f"{HOST} 2,W,,,6:04,,b 2,M,,6:08,,pass,,,,1", 6, "must stop to join"),
        (f"{HOST} 2,M,,6:08,,,b,,,1", 5, "must arrive from elsewhere"),
        (f"{HOST} 2,W,,,6:04,,b 2,M,2,6:08,,,,,,1", 6, "need the same track"),
        (f"{HOST} 2,W,,,6:04,,b 2,M,,6:13,,,,,,1", 6, "after train '1' has left at 06:12:00"),
        (f"{HOST} 2,W,,,5:54,,b 2,M,,5:58,,,,,,1", 6, "before train '1' is there"),
        (f"{HOST} 2,W,,,6:04,,a+a+a+b 2,M,,6:08,,,,,,1", 6, "need 450 m, but track '1' of 'M' has 400 m"),
        ("1,W,,,6:00,,a 1,T,1,6:16 2,W,,,6:04,,b 2,M,,6:08,,,,,,1", 5, "does not stop at 'M'"),
        ("1,W,,,6:00,,a,3 1,T,,6:06 2,W,,,6:06,,a,3 2,M,,6:09 3,T,,,6:20,reverse 3,W", 4, "end at 'T' too"),
        ("1,W,,,6:00,,a,3 1,T,,6:06 2,W,,,6:06,,a,3 2,T,,6:12 3,T,,,6:20,reverse,b 3,W", 6, "its stock is 'a+a'"),
        (f"{PARENT} 2,T,,,6:12,,b 2,W", 3, "give it a first row at 'M'"),
        (f"{PARENT} 2,M,,,6:12,,b,,1 2,W", 5, "train '1' starts at 'W'"),
        (f"{PARENT} 2,M,,,6:12,,a+ 2,W", 5, "no part of train '1', which is 'a+b'"),
        (f"{PARENT} 2,M,,,6:12,,a+b 2,W", 5, "leaves nothing"),
        (f"{PARENT} 2,M,,,6:12 2,W", 5, "needs a stock"),
        (f"{PARENT} 2,M,,,6:03,,b 2,W", 5, "before train '1' brings it"),
        (f"{PARENT} 2,M,,,6:05,,b 2,T,,6:09", 5, "cannot leave before train '1'"),
        ("1,W,,,6:00,,a 1,M,1,6:04,6:06,,,,2 1,T,1,6:10 2,M,,,6:12,,a 2,W", 3, "cannot divide; give it a formation"),
        ("1,M,,,6:00,,a+a,,2 1,W 2,M,,,6:10,,a,,1 2,W", 2, "in a circle"),
    ],
)
def test_an_impossible_join_or_division_is_refused_at_its_row(tmp_path, rows, line, cause):
    with pytest.raises(InputError) as raised:
        load(write(tmp_path, rows))
    assert f"timetable.csv, line {line}: " in raised.value.messages[0]
    assert cause in raised.value.messages[0]


def test_trains_that_join_each_other_are_refused(tmp_path):
    with pytest.raises(InputError, match="join it in turn"):
        load(write(tmp_path, "1,W,,,6:00,,a 1,M,,6:08,,,,,,2  2,W,,,6:04,,b 2,M,,6:08,,,,,,1"))


def bay(overlap_m=0, home="controlled"):
    """A home signal that stands right before a dead-end platform."""
    text = f'boundaries = ["W"]\nbuffers = ["end"]\n[settings]\noverlap_m = {overlap_m}\n'
    text += table("station", id="T")
    text += table("track", id="line", start="W", end="j", length_m=2000)
    text += table("track", id="bay", start="j", end="end", length_m=300, station="T", number="1")
    text += table("signal", id="home", at="j", protects="bay", kind=home)
    return text + table("signal", id="exit", at="j", protects="line")


JOINED = "1,W,,,6:00,,short,3\n1,T,1,6:04,,reverse\n2,W,,,6:06,,short,3\n2,T,1,6:10\n3,T,1,,6:20\n3,W"


def test_trains_join_in_a_platform_right_behind_its_signal(railway):
    railway(bay(), JOINED).assert_clean()


@pytest.mark.parametrize(
    ("layout", "cause"),
    [(bay(overlap_m=180), "give that signal a shorter overlap_m"), (bay(home="automatic"), "from a controlled signal")],
    ids=["overlap", "automatic"],
)
def test_a_join_is_refused_where_no_train_can_be_called_on(tmp_path, layout, cause):
    with pytest.raises(InputError, match=cause):
        load(write_scenario(tmp_path, layout, JOINED))
