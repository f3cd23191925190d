"""Calls on a track that lies beyond another track of the same station."""

import pytest

from blockpost.topology.formats.loading import load

from support.scenarios import at, event, table, write_scenario
from support.tracks import signal, track


def siding_beyond_loop(siding_kmh=40, has_way_back=True):
    """Track 1 is the main line, 2 a loop, and 3 a siding off the east end of the loop."""
    text = 'boundaries = ["W", "E"]\nbuffers = ["end"]' + table("station", id="S")
    text += track("west", "W", "a", 2000) + track("east", "b", "E", 2000)
    text += track("main", "m1", "m2", 500, station="S", number="1")
    text += track("loop", "l1", "l2", 460, station="S", number="2")
    text += track("siding", "s", "end", 200, station="S", number="3", speed_kmh=siding_kmh)
    text += table("points", id="p1", toe="a", normal="m1", reverse="l1", reverse_speed_kmh=40)
    text += table("points", id="p2", toe="b", normal="m2", reverse="x")
    text += table("points", id="p3", toe="l2", normal="s", reverse="x")
    text += signal("home", "a", "p1") + signal("exit1", "m2", "p2") + signal("exit2", "l2", "p3")
    text += signal("back1", "m1", "p1") + signal("back2", "l1", "p1") + signal("home-east", "b", "p2")
    return text + signal("back3", "s", "p3") * has_way_back


def platforms_in_a_row(has_signals):
    text = 'boundaries = ["W", "E"]' + table("station", id="S")
    text += track("west", "W", "j0", 2000) + track("east", "j3", "E", 2000)
    for index, (name, length_m) in enumerate({"a": 150, "b": 200, "c": 300}.items()):
        text += track(name, f"j{index}", f"j{index + 1}", length_m, station="S", number=name)
    text += signal("c-east", "j3", "east") + signal("a-west", "j0", "west")
    if has_signals:
        text += signal("a-east", "j1", "b") + signal("b-east", "j2", "c")
        text += signal("b-west", "j1", "a") + signal("c-west", "j2", "b")
    return text


def tracks_used(result):
    return [track for (track,) in result.query("truth", "SELECT track FROM calls WHERE place = 'S' ORDER BY rowid")]


@pytest.mark.parametrize("policy", ["optimise", "fcfs", "timetable"])
def test_a_train_ends_in_its_siding_although_the_main_line_would_be_minutes_sooner(railway, policy):
    result = railway(siding_beyond_loop(siding_kmh=3), "1,W,,,06:00,,short\n1,S,3,06:02", policy=policy)
    assert result.assert_clean().sections("1") == ["west", "p1", "loop", "p3", "siding"]
    assert tracks_used(result) == ["3"]


def test_a_train_waits_for_its_siding_to_open(railway):
    closure = event("closure", section="siding", at="06:00", until="06:30")
    result = railway(siding_beyond_loop() + closure, "1,W,,,06:00,,short\n1,S,3,06:06").assert_sound()
    assert tracks_used(result) == ["3"]
    assert result.called_ms("1", "S") > at("06:30")


@pytest.mark.parametrize(
    ("rows", "tracks"),
    [
        ("1,W,,,06:00,,short\n1,S,2,06:04,06:05\n1,S,3,06:07", ["2", "3"]),
        ("1,W,,,06:00,,short\n1,S,3,06:04,06:10,reverse\n1,W,,06:15", ["3"]),
        ("1,W,,,06:00,,short\n1,S,3,06:04,06:10,reverse\n1,S,2,06:12,06:13\n1,W,,06:18", ["3", "2"]),
        ("1,S,3,,06:00,,short\n1,W,,06:06", ["3"]),
        ("1,S,3,,06:00,,short\n1,S,2,06:02,06:03\n1,W,,06:08", ["3", "2"]),
        ("1,S,2,,06:00,,short\n1,S,3,06:03", ["2", "3"]),
    ],
)
def test_a_siding_serves_for_shunting_reversing_and_starting(railway, rows, tracks):
    assert tracks_used(railway(siding_beyond_loop(), rows).assert_clean()) == tracks


@pytest.mark.parametrize("call", ["", "1,S,2,06:03,06:04\n"])
def test_a_train_takes_its_next_number_in_the_siding_and_not_on_the_way_there(railway, call):
    rows = f"1,W,,,06:00,,short,2\n{call}1,S,3,06:06,,reverse\n2,S,3,,06:10\n2,W,,06:15"
    assert tracks_used(railway(siding_beyond_loop(), rows).assert_clean())[-1] == "3"


def test_a_train_booked_on_the_loop_may_still_end_on_the_main_line(railway):
    closure = event("closure", section="loop", at="05:00", until="09:00")
    result = railway(siding_beyond_loop() + closure, "1,W,,,06:00,,short\n1,S,2,06:06").assert_sound()
    assert tracks_used(result) == ["1"]


@pytest.mark.parametrize("has_signals", [False, True])
def test_each_train_calls_at_its_own_of_three_platforms_in_a_row(railway, has_signals):
    rows = """
        1,W,,,06:00,,short
        1,S,c,06:03,06:04
        1,E
        2,E,,,06:20,,short
        2,S,a,06:23,06:24
        2,W
        3,W,,,06:40,,short
        3,S,b,,06:42
        3,E
        4,W,,,07:00,,short
        4,S,,07:03,07:04
        4,E
        5,S,b,,07:20,,short
        5,S,c,07:22
        6,W,,,07:40,,short,7
        6,S,c,07:43
        7,S,c,,07:50
        7,E
    """
    result = railway(platforms_in_a_row(has_signals), rows).assert_clean()
    assert tracks_used(result) == ["c", "a", "b", "a", "b", "c", "c"]


@pytest.mark.parametrize(
    ("rows", "instead", "cause"),
    [
        ("1,E,,,06:00,,short\n1,S,3,06:06", "end on track '1', '2'", "only by changing direction"),
        ("1,W,,,06:00,,short\n1,S,3,06:06,,reverse\n1,W", "reverse on track '1'", "no signal for the way back"),
        ("1,W,,,06:00,,short\n1,S,3,06:06\n1,E", "stop on track '1'", "no routes lead on to 'E'"),
    ],
)
def test_a_booked_track_that_cannot_be_used_is_pointed_out_before_the_run(tmp_path, rows, instead, cause):
    (warning,) = load(write_scenario(tmp_path, siding_beyond_loop(has_way_back=False), rows)).warnings
    assert f"line 3: train '1' cannot use its booked track '3' of 'S', and will {instead} instead" in warning
    assert cause in warning
