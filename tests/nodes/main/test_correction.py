"""The main computer: policies, ways round faults, deviations, forecasts, conflicts and proposals."""

import json

import pytest

from blockpost.analysis.displib.files import read_problem
from blockpost.topology.model.railway_time import format_time

from support.commands import blockpost
from support.runs import simulate
from support.scenarios import at, corridor, event, typed, write_scenario

LOOP = {"length_m": 700, "loops_m": [700]}
START = '[settings]\nstart = "05:50"'
DOUBLE = corridor(dict.fromkeys("PQR", LOOP | {"mains": 2}), tracks=2, both_ways=True, block_m=2000, head=START)
ONE_WAY = corridor(dict.fromkeys("PQR", LOOP), length_m=9000, both_ways=False, block_m=1500, head=START)

# The express is timetabled first. Eleven minutes late, it enters behind the goods train and soon catches it up.
EXPRESS_AND_GOODS = """
    express,W,,,06:00,,short,,5,120
    express,P,1,,06:05
    express,Q,1,,06:10
    express,R,1,,06:15
    express,E,,06:20
    goods,W,,,06:04,,long,,1,60
    goods,P,1,,06:14
    goods,Q,1,,06:24
    goods,R,1,,06:34
    goods,E,,06:44
"""
LATE = event("late-entry", train="express", seconds=660)

# They are timetabled to meet at Q. With the eastbound train late, the other could go on to P.
SINGLE = corridor(dict.fromkeys("PQ", LOOP), head=START)
MEETING = """
    east,W,,,06:00,,short
    east,P,1,06:04:30,06:05
    east,Q,1,06:09:30,06:10
    east,E,,06:15
    west,E,,,06:04,,short
    west,Q,2,06:08:30,06:11
    west,P,2,06:15:30,06:16
    west,W,,06:21
"""


def order(result, section):
    return [row.unit for row in result.occupancy if row.section == section]


@pytest.mark.parametrize(("policy", "first"), [("optimise", "express"), ("timetable", "express"), ("fcfs", "goods")])
def test_only_first_come_first_served_leaves_a_late_express_behind_a_goods_train(railway, policy, first):
    result = railway(ONE_WAY + LATE, EXPRESS_AND_GOODS, policy=policy).assert_clean()
    assert (order(result, "W-P.1")[0], order(result, "R-E.1")[0]) == ("goods", first)


@pytest.mark.parametrize(("policy", "first"), [("optimise", "west"), ("timetable", "east"), ("fcfs", "west")])
def test_only_the_timetables_order_keeps_a_train_waiting_for_one_that_is_very_late(railway, policy, first):
    result = railway(SINGLE + event("late-entry", train="east", seconds=1800), MEETING, policy=policy).assert_clean()
    assert order(result, "P-Q.1")[0] == first


@pytest.mark.parametrize("policy", ["optimise", "timetable", "fcfs"])
def test_no_policy_delays_a_timetable_that_works(railway, policy):
    assert railway(SINGLE, MEETING, policy=policy).assert_clean().summary["delay_s"]["max"] == 0


BOTH_WAYS = "\n".join(
    f"E{n},W,,,06:{n}0,,short\nE{n},Q,1,,06:{n}7\nE{n},E,,06:{n + 1}5\nW{n},E,,,06:{n}0,,short\nW{n},W,,06:{n + 1}5"
    for n in range(3)
)


@pytest.mark.parametrize(
    ("fault", "avoided"),
    [
        (event("closure", section="P-Q.1.2"), "P-Q.1.2"),
        (event("closure", section="Q.1"), "Q.1"),
        (event("section-stuck", section="P-Q.1.3"), "P-Q.1.2"),
        (event("hold", signal="P-Q.1.east2"), "P-Q.1.1"),
    ],
)
@pytest.mark.parametrize("policy", ["optimise", "fcfs"])
def test_trains_go_round_what_is_out_of_use_for_good(railway, fault, avoided, policy):
    result = railway(DOUBLE + fault, BOTH_WAYS, policy=policy).assert_sound()
    assert order(result, avoided) == []
    assert result.summary["delay_s"]["max"] < 600


def test_local_operators_go_round_a_closure_too(railway):
    result = railway(DOUBLE + event("closure", section="P-Q.1.2"), BOTH_WAYS, mode="monitor").assert_sound()
    assert sorted(order(result, "P-Q.2.2")) == ["E0", "E1", "E2", "W0", "W1", "W2"]


def test_a_route_that_is_already_set_towards_a_closure_is_taken_back(railway):
    rows = "A,W,,,06:00,,short\nA,P,1,06:04,06:10\nA,E,,06:25"
    dwell = event("long-dwell", train="A", place="P", seconds=300)
    result = railway(DOUBLE + dwell + event("closure", section="P-Q.1.3", at="06:11"), rows).assert_sound()
    assert "P-Q.2.2" in result.sections("A")
    assert result.query("journal", "SELECT count(*) FROM commands WHERE verb = 'cancel_route'") == [(1,)]


STOPPING = "\n".join(f"{n},W,,,06:{n}0,,short\n{n},P,2,06:{n}6,06:{n}7\n{n},E,,07:30" for n in range(2))


@pytest.mark.parametrize("information", ["full", "partial"])
def test_points_that_will_not_move_are_used_as_they_lie(railway, information):
    layout = corridor({"P": LOOP}, both_ways=False, head=f'{START}\npoints_information = "{information}"')
    result = railway(layout + event("points-stuck", points="P.west1-2"), STOPPING).assert_sound()
    assert order(result, "P.1") == ["0", "1"]
    assert set(result.alarms) == {("command-failed", "P.home-west1")}


def test_points_without_detection_are_avoided_until_they_are_mended(railway):
    fault = event("points-undetected", points="Q.west1-3", until="06:12")
    result = railway(DOUBLE + fault, BOTH_WAYS).assert_sound()
    assert ("Q.1" in result.sections("E0"), "Q.1" in result.sections("E2")) == (False, True)
    assert result.called_ms("E0", "Q") < at("06:12")


@pytest.mark.parametrize(("speed_kmh", "avoiding"), [(10, ["B"]), (110, [])])
def test_a_restriction_is_timed_and_then_avoided_if_that_is_quicker(railway, speed_kmh, avoiding):
    rows = "A,W,,,06:00,,long\nA,E,,06:20\nB,W,,,07:00,,short\nB,E,,07:10"
    result = railway(DOUBLE + event("restriction", section="P-Q.1.2", speed_kmh=speed_kmh), rows).assert_sound()
    assert order(result, "P-Q.2.2") == avoiding


def test_a_train_that_has_failed_is_passed_on_the_other_track(railway):
    rows = "A,W,,,06:00,,short\nA,E,,06:15\nB,W,,,06:15,,short\nB,E,,06:30"
    result = railway(DOUBLE + event("failed-train", train="A", at="06:04:30", until="07:30"), rows).assert_sound()
    assert result.called_ms("B", "E") < at("06:35")


def test_the_centres_timings_match_the_truth_and_each_deviation_is_recorded(railway):
    result = railway(SINGLE + event("long-dwell", train="east", place="Q", seconds=300), MEETING).assert_clean()
    timings = result.query("journal", "SELECT train, place, at_ms FROM timings WHERE event != 'departure'")
    assert len(timings) == 6
    assert all(abs(at_ms - result.called_ms(train, place)) < 10_000 for train, place, at_ms in timings)
    (place, late_s), *_ = result.query("journal", "SELECT place, late_s FROM deviations WHERE late_s > 0")
    assert (place, late_s) == ("Q", pytest.approx(300, abs=5))


def test_a_call_is_forecast_a_quarter_of_an_hour_ahead(railway):
    result = railway(ONE_WAY, EXPRESS_AND_GOODS).assert_clean()
    for place in "QRE":
        sql = "SELECT at_ms, expected_ms FROM forecasts WHERE train = 'goods' AND place = ?"
        (made_ms, expected_ms), *_ = result.query("journal", sql, place)
        assert 14 * 60_000 < expected_ms - made_ms <= 15 * 60_000
        assert abs(expected_ms - result.called_ms("goods", place)) < 20_000
    assert result.query("journal", "SELECT * FROM conflicts") == []


@pytest.mark.parametrize("mode", ["auto", "manual", "monitor"])
def test_a_conflict_is_named_before_it_happens_in_every_mode(railway, mode):
    rows = "east,W,,,06:00,,short,,1,120\neast,E,,06:14\nwest,E,,,06:00:30,,short,,1,120\nwest,W,,06:14"
    result = railway(SINGLE, rows, mode=mode)
    at_ms, *conflict, expected_ms = result.query("journal", "SELECT * FROM conflicts")[0]
    assert conflict == ["foreseen", "east", "west", "P-Q.1"]
    assert at_ms < at("05:55") < at("06:03") < expected_ms < at("06:05")


def advised(railway, *lines):
    result = railway(ONE_WAY + LATE + typed(*lines), EXPRESS_AND_GOODS, mode="advise").assert_clean()
    return result, result.query("journal", "SELECT id, state FROM proposals")


def test_an_accepted_proposal_does_what_it_says_and_saves_what_it_says(railway):
    ignored, _ = advised(railway)
    result, proposals = advised(railway, "06:11:30 ACCEPT 1")
    assert (result.register, proposals) == ([("accept", "")], [(1, "proposed"), (1, "accepted")])
    ((minutes, weighted, changes),) = result.query(
        "journal", "SELECT minutes_saved, weighted_minutes_saved, changes FROM proposals WHERE state = 'proposed'"
    )
    assert "train express goes before train goods at P" in changes
    assert "track 2 at P instead of track 1 at P" in changes
    assert (order(ignored, "R-E.1")[0], order(result, "P-Q.1")[0]) == ("goods", "express")
    saved = {
        key: (ignored.summary["delay_s"][key] - result.summary["delay_s"][key]) / 60 for key in ("total", "weighted")
    }
    assert (minutes, weighted) == (pytest.approx(saved["total"], abs=2), pytest.approx(saved["weighted"], rel=0.15))


def test_a_rejected_proposal_is_not_carried_out_or_made_again(railway):
    result, proposals = advised(railway, "06:11:30 REJECT 1", "06:11:31 ACCEPT 1", "06:11:32 ACCEPT 7")
    assert [reason for _, reason in result.register] == [
        "",
        "proposal 1 is stale, or has been answered",
        "there is no proposal 7",
    ]
    assert (proposals[:2], order(result, "P-Q.1")[0]) == ([(1, "proposed"), (1, "rejected")], "goods")
    texts = result.query("journal", "SELECT changes FROM proposals WHERE state = 'proposed'")
    assert len(set(texts)) == len(texts)


def test_a_proposal_cannot_be_accepted_once_a_route_has_been_set_against_it(railway):
    """It is accepted a second after that route is commanded, before any new plan has noticed."""
    ignored, _ = advised(railway)
    sql = "SELECT at_ms FROM commands WHERE train = 'goods' AND target LIKE 'P.exit%'"
    ((set_ms,),) = ignored.query("journal", sql)
    result, proposals = advised(railway, f"{format_time(set_ms // 1000 * 1000 + 2000)} ACCEPT 1")
    assert "stale" in result.register[0][1]
    assert (proposals[1], result.occupancy) == ((1, "stale"), ignored.occupancy)


def test_a_live_situation_can_be_saved_and_solved(tmp_path):
    scenario = write_scenario(tmp_path, ONE_WAY + LATE + typed("06:12:00 SAVE"), EXPRESS_AND_GOODS)
    options = ["--until", "06:20", "--save-situation", "06:20", "--save-situation", "23:00"]
    finished = blockpost("run", scenario, "--out", "run", *options, cwd=tmp_path)
    assert (finished.returncode, "ended before 23:00" in finished.stderr) == (0, True)
    saved = sorted((tmp_path / "run" / "situations").iterdir())
    assert [path.name for path in saved] == ["06-12-00.json", "06-20-00.json"]
    problem = read_problem(saved[0])
    assert [train[0].start_lb for train in problem.trains] == [at("06:12") // 1000] * 2
    assert "W-P.2" in {use.resource for use in problem.trains[0][0].resources}
    solved = blockpost("solve", saved[0], "--out", "solution.json", "--time-limit", 2, "--json", cwd=tmp_path)
    assert json.loads(solved.stdout)["objective_value"] > 0


@pytest.mark.soak
def test_cmk_disturbed_works_one_track_both_ways_and_optimising_pays(tmp_path):
    best, fair = (simulate("cmk-disturbed", tmp_path / p, 1, policy=p).assert_sound() for p in ("optimise", "fcfs"))
    during = [row for row in best.occupancy if at("13:10") < row.enter_ms < at("15:00")]
    assert not [row for row in during if row.section == "IDZ-OPO.1.3"]
    assert {int(row.unit) % 2 for row in during if row.section == "IDZ-OPO.2.3"} == {0, 1}
    assert ("train-slow", "444016") in best.alarms
    assert best.summary["delay_s"]["weighted"] < 0.75 * fair.summary["delay_s"]["weighted"]


def test_among_many_trains_one_that_comes_as_planned_calls_for_no_plan(railway, monkeypatch):
    monkeypatch.setattr("blockpost.nodes.dispatching.dispatcher.MANY_TRAINS", 0)
    line = corridor({"P": {"loops_m": [700]}}, head='[settings]\nstart = "05:50"')
    rows = "A,W,,,06:00,,short\nA,E,,06:10\nB,E,,,06:01,,short\nB,W,,06:15\nC,W,,,06:20,,short\nC,E,,06:40"
    result = railway(line + event("late-entry", train="C", seconds=120), rows).assert_clean()
    reasons = result.query("journal", "SELECT DISTINCT reason FROM plans WHERE reason LIKE 'train %' ORDER BY reason")
    assert reasons == [("train C announced",), ("train C is overdue",)]
    assert result.called_ms("A", "E") < at("06:10")
