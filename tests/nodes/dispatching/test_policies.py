"""Every policy keeps a timetable that works, each baseline keeps to its rule, and optimising beats both."""

from collections import defaultdict
from random import Random

import pytest

from blockpost.topology.formats.loading import load

from support.conflict_free import conflict_free_railway
from support.marks import some_in_soak
from support.runs import simulate
from support.scenarios import at, corridor, event, table

POLICIES = ["optimise", "fcfs", "timetable"]
LOOP = {"length_m": 700, "loops_m": [700]}
START = '[settings]\nstart = "05:50"'


def orders(result):
    """The trains that used each section, in order."""
    found = defaultdict(list)
    for row in result.occupancy:
        found[row.section].append(row.unit)
    return found


def with_events(scenario, events):
    scenario.write_text(scenario.read_text() + events)
    return scenario


@pytest.mark.parametrize("seed", some_in_soak(range(2), range(2, 400)))
def test_no_policy_delays_a_random_timetable_that_is_free_of_conflicts(tmp_path, seed):
    scenario = conflict_free_railway(tmp_path, seed, 1 + seed % 2, most_trains=8 if seed < 2 else 16)
    summaries = {
        policy: simulate(scenario, tmp_path / policy, policy=policy).assert_clean().summary for policy in POLICIES
    }
    assert {policy: summary["delay_s"]["max"] for policy, summary in summaries.items()} == dict.fromkeys(POLICIES, 0)


@pytest.mark.soak
@pytest.mark.parametrize("policy", POLICIES)
def test_no_policy_delays_cmk(tmp_path, policy):
    assert simulate("cmk", tmp_path, policy=policy).assert_clean().summary["delay_s"]["max"] == 0


@pytest.mark.parametrize("seed", some_in_soak(range(1), range(1, 200)))
def test_late_trains_keep_the_timetables_order_and_tracks(tmp_path, seed):
    scenario, random = conflict_free_railway(tmp_path, seed, 1 + seed % 2, most_trains=10), Random(seed)
    punctual = simulate(scenario, tmp_path / "punctual", policy="timetable")
    slow = random.sample(load(scenario).scenario.units, 3)
    with_events(
        scenario, "".join(event("slow-train", train=unit.id, speed_kmh=random.randint(20, 35)) for unit in slow)
    )
    late = simulate(scenario, tmp_path / "late", policy="timetable").assert_sound()
    assert late.summary["delay_s"]["max"] > 120
    assert orders(late) == orders(punctual)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_train_with_time_in_hand_does_not_take_the_line_from_one_that_is_booked_first(railway, policy):
    rows = """
        early,W,,,06:00,,short,,1,120
        early,P,1,,06:11
        early,E,,06:24
        tight,E,,,06:00,,short
        tight,Q,1,06:04:30,06:05
        tight,P,2,06:10,06:11:30
        tight,W,,06:15:30
    """
    result = railway(corridor(dict.fromkeys("PQ", LOOP), head=START), rows, policy=policy).assert_clean()
    assert (orders(result)["P-Q.1"], result.summary["delay_s"]["max"]) == (["tight", "early"], 0)


@pytest.mark.parametrize("policy", ["fcfs", "timetable"])
def test_a_baseline_keeps_a_booked_loop_though_the_main_track_is_quicker(railway, policy):
    rows = "A,W,,,06:00,,short,,1,120\nA,P,2,,06:04\nA,E,,06:09"
    assert "P.2" in railway(corridor({"P": LOOP}, head=START), rows, policy=policy).sections("A")


def halt_between_loops(west_m, east_m):
    text = 'boundaries = ["W", "E"]\n'
    text += table("stock", id="unit", length_m=100, speed_kmh=72, acceleration_mps2=0.5, braking_mps2=0.5)
    text += table("station", id="A", loops_m=[400]) + table("station", id="R", length_m=300)
    text += table("station", id="B", loops_m=[400])
    for start, end, length_m in (("W", "A", 2000), ("A", "R", west_m), ("R", "B", east_m), ("B", "E", 2000)):
        text += table("line", start=start, end=end, length_m=length_m, block_m=2000)
    return text


def halt_trains(turn_enters):
    return f"""
        turn,W,,,{turn_enters},,unit,,1
        turn,R,,06:07,06:12,reverse
        turn,W,,06:19
        through,E,,,06:00,,unit,,5
        through,R,,,06:07,pass
        through,W,,06:13
    """


@pytest.mark.parametrize(
    ("west_m", "east_m", "turn_enters", "first"),
    [
        (4000, 4000, "06:00", "through"),
        (4000, 4000, "05:59", "turn"),
        (8000, 4000, "05:58", "through"),
        (4000, 8000, "06:02", "turn"),
    ],
)
def test_the_train_that_would_reach_a_one_track_halt_first_goes_first(railway, west_m, east_m, turn_enters, first):
    result = railway(halt_between_loops(west_m, east_m), halt_trains(turn_enters), policy="fcfs").assert_clean()
    assert orders(result)["R.1"][0] == first
    assert result.visit("turn", "W-A.1").enter_ms < at(turn_enters) + 30_000  # so it waits, if at all, at A
    if first == "through":
        assert result.visit("through", "R.1").leave_ms < at("06:07")


@pytest.mark.parametrize("lead_s", some_in_soak([20], [40, 60, 80, 100]))
def test_the_train_that_would_enter_a_single_line_first_goes_first_wherever_they_would_meet(railway, lead_s):
    rows = (
        "west,E,,,06:00,,short,,1,120\nwest,W,,06:09\n"
        + f"east,W,,,06:0{lead_s // 60}:{lead_s % 60:02},,short,,5,120\neast,E,,06:10"
    )
    layout = corridor(dict.fromkeys("PQ", LOOP), block_m=1500, head=START)
    assert orders(railway(layout, rows, policy="fcfs").assert_clean())["P-Q.1"] == ["west", "east"]


def test_an_order_that_a_train_has_waited_for_stands_at_a_routine_replan(railway):
    """Both wait at P for the line to clear, so each new plan finds them equally ready to go."""
    rows = """
        opposing,E,,,05:57,,long,,1,60
        opposing,W,,06:30
        goods,W,,,06:00,,long,,1,60
        goods,E,,06:40
        express,W,,,06:02,,short,,5,120
        express,E,,06:40
    """
    layout = 'boundaries = ["W", "E"]\n' + table("station", id="P", length_m=700, loops_m=[700, 700])
    layout += table("line", start="W", end="P", length_m=3000, block_m=1000)
    layout += table("line", start="P", end="E", length_m=20_000, block_m=2000)
    result = railway(layout, rows, policy="fcfs").assert_clean()
    assert orders(result)["P-E.1"] == ["opposing", "goods", "express"]


def test_a_train_stops_waiting_for_one_that_has_failed(railway):
    failure = event("failed-train", train="through", at="06:04", until="06:40")
    result = railway(halt_between_loops(4000, 4000) + failure, halt_trains("06:00"), policy="fcfs").assert_sound()
    assert orders(result)["R.1"] == ["turn", "through"]


def test_optimising_beats_both_baselines_on_a_disturbed_day(tmp_path):
    scenario = conflict_free_railway(tmp_path, 0, 1, most_trains=10)
    late = load(scenario).scenario.units[::3]
    with_events(scenario, "".join(event("late-entry", train=unit.id, seconds=600) for unit in late))
    best, *baselines = (
        simulate(scenario, tmp_path / policy, policy=policy).assert_sound().summary["delay_s"]["weighted"]
        for policy in POLICIES
    )
    assert 0 < best < 0.8 * min(baselines)
