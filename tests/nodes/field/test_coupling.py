"""Trains that join, divide or share a platform wait for each other, and never run into each other."""

import pytest

from support.associations import TIMETABLES, write
from support.runs import simulate
from support.scenarios import at, event, typed

ARRIVAL = ("06:00:01 ROUTE entry:W M.home-west1", "06:00:02 ROUTE M.home-west1 M.exit-east1")


@pytest.fixture
def run(tmp_path):
    def simulated(rows, extra="", head="", **options):
        return simulate(write(tmp_path, TIMETABLES.get(rows, rows), head, extra), tmp_path / "run", **options)

    return simulated


def changes(result, kind):
    return result.query("truth", "SELECT at_ms, unit, subject, value FROM events WHERE kind = ?", kind)


def test_a_train_waits_for_a_late_joiner_and_for_the_coupling(run):
    result = run("join and go on", event("late-entry", train="2", seconds=900)).assert_sound()
    joined_ms = result.called_ms("2", "M") + 60_000
    assert changes(result, "join") == [(joined_ms, "1", "2", "rear")]
    assert result.visit("1", "M.east1").enter_ms >= joined_ms > at("06:20")


def test_a_joiner_stays_outside_until_its_late_partner_is_in(run):
    result = run("join at a terminus", event("late-entry", train="1", seconds=900)).assert_sound()
    assert result.visit("2", "W-M.1").enter_ms > result.visit("1", "W-M.1").enter_ms > at("06:15")


@pytest.mark.parametrize("coupling_s", [0, 90])
def test_portions_are_detached_one_after_the_other(run, coupling_s):
    result = run("divide in three", head=f"[settings]\ncoupling_s = {coupling_s}").assert_sound()
    (first_ms, *first), (second_ms, *second) = changes(result, "divide")
    assert (first[:2], second[:2]) == (["1", "2"], ["2", "3"])
    taken_ms = [first_ms - result.called_ms("1", "T"), second_ms - first_ms]
    assert taken_ms == pytest.approx([coupling_s * 1000] * 2, abs=1)


def test_a_driver_refuses_a_route_away_from_the_track_where_he_must_divide(run):
    routes = typed(ARRIVAL[0], "06:00:02 ROUTE M.home-west1 M.exit-east2")
    problems = "\n".join(run("divide and both go on", routes, mode="manual").summary["problems"])
    assert "refuses route M.home-west1>M.exit-east2: it must join or divide on another track" in problems
    assert "train 2 waits to be detached from train 1" in problems


def test_a_stall_names_the_joiner_that_a_train_waits_for(run):
    problems = "\n".join(run("join and go on", typed(*ARRIVAL), mode="manual").summary["problems"])
    assert "train 1 waits in section M.1 at signal M.exit-east1 to be joined by train 2" in problems


@pytest.mark.parametrize("driving", ["cab", "lineside"])
def test_a_train_that_is_called_on_by_hand_calls_behind_the_other_and_then_stands_in_its_way(run, driving):
    rows = "1,W,,,6:00,,a 1,M,,6:03,6:10,reverse 1,W,,6:25  2,W,,,6:04,,b 2,M,,6:08,6:20,reverse 2,W,,6:30"
    lines = [*ARRIVAL, "06:04:10 ROUTE entry:W M.home-west1", "06:05:00 CALLON M.home-west1 M.exit-east1"]
    lines += ["06:12:00 ROUTE M.exit-west1 W", "06:30:00 ROUTE M.exit-west1 W"]
    result = run(rows, typed(*lines), f'[settings]\ndriving = "{driving}"', mode="manual").assert_sound()
    sql = "SELECT speed_mps FROM events WHERE kind = 'enter' AND unit = '2' AND subject = 'M.1'"
    assert result.query("truth", sql)[0][0] == pytest.approx(25 / 3.6, abs=0.001)
    assert result.called_ms("2", "M") < at("06:10")
    assert at("06:20") <= result.visit("2", "M.west1", 1).enter_ms < at("06:30") < result.visit("1", "M.1").leave_ms
