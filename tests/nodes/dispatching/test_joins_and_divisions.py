"""Main and the local operators take trains through joins, divisions and shared platforms, however late they are."""

from itertools import product

import pytest

from blockpost.topology.model.railway_time import format_time

from support.associations import TIMETABLES, write
from support.marks import some_in_soak
from support.protected_lines import protected_line
from support.runs import simulate
from support.scenarios import at, event, table, typed

POLICIES = ["optimise", "fcfs", "timetable"]
PROTECTED = '[settings]\noverlap_m = 180\nflank_protection = true\ndriving = "lineside"\naspects = 3\nreaction_s = 3'
WAYS = [(policy, mode, head) for head in ("", PROTECTED) for mode in ("auto", "monitor") for policy in POLICIES]
CASES = [(name, way) for name in TIMETABLES for way in range(len(WAYS))]
QUICK = [(name, 5 * number % len(WAYS)) for number, name in enumerate(TIMETABLES)]


def run(folder, rows, extra="", head="", **options):
    return simulate(write(folder, rows, head=head, extra=extra), folder / "run", **options)


def late(train, minutes):
    return event("late-entry", train=train, seconds=60 * minutes)


def commands(result, verb):
    return [train for (train,) in result.query("journal", "SELECT train FROM commands WHERE verb = ?", verb)]


@pytest.mark.parametrize("case", some_in_soak(QUICK, [case for case in CASES if case not in QUICK]), ids=str)
def test_every_arrangement_runs_to_time(tmp_path, case):
    policy, mode, head = WAYS[case[1]]
    result = run(tmp_path, TIMETABLES[case[0]], head=head, policy=policy, mode=mode).assert_clean()
    assert result.alarms == []
    assert result.summary["delay_s"]["max"] < 150


@pytest.mark.parametrize("policy", POLICIES)
def test_a_train_waits_for_a_late_joiner_and_others_pass_meanwhile(tmp_path, policy):
    rows = TIMETABLES["join and go on"] + "\n9,W,,,6:08,,a  9,M,2,6:11,6:12  9,T,1,6:16"
    result = run(tmp_path, rows, late("2", 20), policy=policy).assert_clean()
    assert result.visit("1", "M.east1").enter_ms > result.called_ms("2", "M") + 60_000 > at("06:27")
    assert (result.called_ms("9", "T") < at("06:20")) == (policy != "timetable")


@pytest.mark.parametrize("policy", POLICIES)
def test_a_joiner_from_the_other_side_waits_outside_for_a_late_first_train(tmp_path, policy):
    result = run(tmp_path, TIMETABLES["join head to head"], late("1", 20), policy=policy).assert_clean()
    assert result.visit("2", "M.east1").enter_ms > result.called_ms("1", "M") > at("06:20")
    assert commands(result, "call_on") == ["2"]


def test_the_arrival_of_a_train_that_is_called_on_is_timed_though_its_entry_cannot_be_detected(tmp_path):
    result = run(tmp_path, TIMETABLES["share a terminus"])
    ((arrival_ms,),) = result.query("journal", "SELECT at_ms FROM timings WHERE train = '2' AND event = 'arrival'")
    assert arrival_ms == pytest.approx(result.called_ms("2", "T"), abs=4000)


def test_portions_that_leave_in_opposite_directions_at_once_are_in_no_conflict(tmp_path):
    result = run(tmp_path, TIMETABLES["divide and one goes back"].replace("6:07", "6:08")).assert_clean()
    assert result.query("journal", "SELECT * FROM conflicts") == []


def shuttles(sets, hours):
    """Each set divides at T, and is joined again at M, once an hour."""
    rows = []
    for number, hour in product(range(sets), range(hours)):
        name, onward = f"{number}x{hour}", f"{number}x{hour + 1}" * (hour + 1 < hours)
        t = [format_time(at("06:00") + 60_000 * (60 * hour + 60 // sets * number + m)) for m in (0, 3, 7, 10, 15)]
        rows += [f"{name},M,,,{t[0]},,{'a+a' * (hour == 0)},{onward}", f"{name},T,1,{t[1]},{t[2]},reverse,,,{name}p"]
        rows += [f"{name},M,,{t[3]},,{'reverse' if onward else 'stop'}"]
        rows += [f"{name}p,T,,,{t[3]},,a", f"{name}p,M,,{t[4]},,,,,,{name}"]
    return "\n".join(rows)


@pytest.mark.parametrize("policy", some_in_soak(POLICIES[1:2], POLICIES[::2]))
def test_sets_that_divide_and_join_again_all_day_are_fitted_between_each_other(tmp_path, policy):
    run(tmp_path, shuttles(2, 3), policy=policy).assert_clean()


def test_a_portion_is_not_reported_missing_while_its_train_is_late(tmp_path):
    result = run(tmp_path, TIMETABLES["divide in three"], late("1", 20)).assert_clean()
    assert result.alarms == [("train-late", "1")]


@pytest.mark.parametrize("mode", ["auto", "monitor"])
def test_a_train_that_needs_the_platform_gives_way_at_the_entry_to_a_late_joiner(tmp_path, mode):
    rows = """
        1,T,1,,6:15,,a  1,M,1,6:19,,pass  1,W,,6:23
        2,W,,,6:02,,b   2,T,,6:09,,,,,,1
        8,M,2,6:00,6:50,,a  8,W,,6:55
        9,W,,,6:18,,a   9,T,1,6:30"""
    result = run(tmp_path, rows, late("2", 20), mode=mode).assert_clean()
    assert result.visit("2", "W-M.1").enter_ms < result.visit("9", "W-M.1").enter_ms
    offered = [train for (train,) in result.query("journal", "SELECT train FROM offers WHERE signal = 'entry:W'")]
    assert offered == ["9", "2", "9"]


def test_a_train_that_finds_a_shared_platform_empty_has_an_ordinary_route(tmp_path):
    assert commands(run(tmp_path / "booked", TIMETABLES["share a terminus"]), "call_on") == ["2"]
    result = run(tmp_path, TIMETABLES["share a terminus"], late("1", 25)).assert_clean()
    assert commands(result, "call_on") == []


def test_a_forecast_has_a_train_wait_for_its_joiner_and_shows_no_conflict_between_them(tmp_path):
    rows = TIMETABLES["join and go on"].replace("6:03,6:12", "6:03,6:08")
    result = run(tmp_path, rows).assert_clean()
    sql = "SELECT expected_ms FROM forecasts WHERE train = '1' AND place = 'T' ORDER BY rowid"
    assert result.query("journal", sql)[0][0] == pytest.approx(result.called_ms("1", "T"), abs=40_000)
    assert result.query("journal", "SELECT * FROM conflicts") == []


@pytest.mark.parametrize("name", some_in_soak(["divide and join again"], TIMETABLES))
@pytest.mark.parametrize("minute", some_in_soak([5, 14], [7, 9, 11, 17, 21, 27]))
def test_main_and_the_local_operators_take_over_from_each_other_at_any_stage(tmp_path, name, minute):
    changes = typed(f"06:{minute:02}:10 MODE monitor", f"06:{minute + 2:02}:40 MODE auto")
    run(tmp_path, TIMETABLES[name], changes).assert_clean()


@pytest.mark.parametrize("seed", some_in_soak(range(2), range(2, 400)))
def test_late_trains_that_join_divide_and_share_all_get_through(tmp_path, seed):
    scenario = protected_line(tmp_path, seed, 1 + (seed % 4 == 3), has_meetings=True, overlap_m=180 * (seed % 5 > 1))
    mode = "monitor" if seed % 7 == 0 else "auto"
    simulate(scenario, tmp_path / "run", seed, mode=mode, policy=POLICIES[seed % 3]).assert_clean()


def test_a_joiner_comes_up_to_the_home_signal_on_an_overlap_that_avoids_its_partner(tmp_path):
    long_overlap = table("control", route="entry:W>M.home-west1", overlap_m=300)
    result = run(tmp_path, TIMETABLES["join and go on"], long_overlap).assert_clean()
    assert commands(result, "call_on") == ["2"]
