"""The keypad, manual working, and a centre that only watches."""

from unittest.mock import ANY

import pytest

from blockpost.nodes.main.keypad import KeypadError, read_line
from blockpost.topology.formats.loading import load

from support.runs import simulate
from support.scenarios import at, corridor, table, typed

LOOP = {"length_m": 700, "loops_m": [700]}
LINE = corridor({"P": LOOP}, both_ways=False, head='[settings]\nstart = "05:50"')


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "unknown command ''"),
        ("MODE automatic", "unknown mode 'automatic'"),
        ("ROUET a b", "did you mean 'ROUTE'?"),
        ("ROUTE BEC.home-west1", "write ROUTE signal destination [AT time]"),
        ("ROUTE BEC.home-wst1 BEC.exit-east1", "did you mean 'BEC.home-west1'?"),
        ("ROUTE BEC.home-west1 CRO.exit-east1", "unknown destination from BEC.home-west1"),
        ("ROUTE BEC.home-west1 BEC.exit-east1 AT noon", "'noon' is not a time"),
        ("ROUTE AST-BEC.east2 AST-BEC.east3", "has no routes to set"),
        ("SHUNT BEC.home-west1 BEC.exit-east1", "that is no shunting route; use ROUTE"),
        ("POINTS BEC.west1-2 left", "write POINTS points N|R"),
        ('MOVE "101 BEC.1', "no closing quotation"),
        ("ERASE " + "9" * 400, "at most 400 characters"),
    ],
)
def test_a_line_that_makes_no_sense_is_refused_with_the_reason(line, cause):
    with pytest.raises(KeypadError) as caught:
        read_line(load("single-line").scenario.layout, line, 0)
    assert cause in str(caught.value)


def test_in_manual_mode_trains_move_only_by_the_dispatchers_routes(railway):
    result = railway(
        LINE
        + typed(
            "05:55:00 route p.home-west1 p.exit-east1",
            "05:56:00 POINTS P.west1-2 R",
            "05:56:10 ROUTE P.home-west1 P.exit-east2",
            "05:57:00 CANCEL P.home-west1",
            "05:58:00 ROUTE P.home-west1 P.exit-east2 AT 06:10",
            "06:15:00 CANCEL P.home-west1",
            "06:15:10 FLY",
            "06:20:00 ROUTE P.exit-east2 E",
        ),
        "A,W,,,06:00,,short",
        mode="manual",
    ).assert_clean()
    assert result.sections("A") == ["W-P.1", "P.west1", "P.2", "P.east1", "P-E.1"]
    assert at("06:10") < result.visit("A", "P.west1").enter_ms < at("06:10:10")
    assert [reason for _, reason in result.register] == [
        "",
        "points P.west1-2 locked by route P.home-west1>P.exit-east1",
        "signal P.home-west1 already has route P.home-west1>P.exit-east1",
        "",
        "",
        "route P.home-west1>P.exit-east2 has a train in it",
        ANY,
        "",
    ]
    assert result.register[6][1].startswith("unknown command 'FLY'; the choices are 'ROUTE', ")
    assert result.query("journal", "SELECT count(*) FROM commands WHERE issuer = 'main'") == [(0,)]


def test_with_nobody_at_the_keypad_a_manual_run_ends_stuck(railway):
    summary = railway(LINE, "A,W,,,06:00,,short", mode="manual").summary
    assert summary["problems"] == [
        "train A waits in section W-P.1 at signal P.home-west1 for a signal that has not cleared"
    ]


def test_main_takes_a_train_on_from_where_the_dispatcher_has_sent_it(railway):
    result = railway(
        LINE + typed("05:55:00 ROUTE P.home-west1 P.exit-east2"), "A,W,,,06:00,,short\nA,P,1,06:05,06:06\nA,E"
    )
    assert "P.2" in result.assert_clean().sections("A")


def test_a_command_that_is_not_carried_out_raises_an_alarm_that_is_acknowledged_and_cleared(railway):
    fault = table("event", kind="points-stuck", points="P.west1-2", until="05:56")
    lines = typed("05:51:00 POINTS P.west1-2 R", "05:54:00 ACK 7", "05:54:10 ACK 1", "05:57:00 POINTS P.west1-2 R")
    result = railway(LINE + fault + lines, "A,W,,,06:00,,short").assert_sound()
    assert result.query("journal", "SELECT id, state, text FROM alarms") == [
        (1, state, "points P.west1-2 have not gone reverse") for state in ("raised", "acknowledged", "cleared")
    ]
    assert ("acknowledge", "no alarm 7 is waiting to be acknowledged") in result.register


SIDING = (
    'boundaries = ["W"]\nbuffers = ["end"]\n'
    + table("station", id="SHED")
    + table("track", id="road", start="W", end="j", length_m=1000)
    + table("track", id="siding", start="j", end="end", length_m=1000, station="SHED")
    + table("signal", id="Tm1", at="j", protects="siding", kind="shunting")
)


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_a_shunting_signal_shows_its_own_aspect_and_its_route_is_run_slowly(railway, mode):
    lines = typed("06:00:10 SHUNT Tm1 end") if mode == "manual" else ""
    result = railway(SIDING + lines, "A,W,,,06:00,,short\nA,SHED,,06:10", mode=mode).assert_clean()
    entered_ms, v = result.visit("A", "siding").enter_ms, 25 / 3.6
    assert result.state("signal", "Tm1", entered_ms - 1) == "shunt"
    assert (result.called_ms("A", "SHED") - entered_ms) / 1000 == pytest.approx(1000 / v + v / 1.2, rel=0.005)


def yard(*lines):
    settings = '[settings]\nstart = "05:59"\npoints_information = "partial"\nanswer_after_s = 600'
    return corridor({"Y": LOOP | {"hand_worked": True}}, length_m=1000, head=settings) + typed(*lines)


def meeting(second_at):
    return f"A,W,,,06:00,,short\nA,Y,1,06:03,06:30\nA,E\nB,E,,,{second_at},,short\nB,Y,2,06:03,06:40\nB,W"


def test_over_unlocked_points_a_number_moves_when_one_neighbour_alone_can_have_it(railway):
    result = railway(yard(), meeting("06:05"), mode="monitor").assert_clean()
    (stepped_ms,) = result.query("journal", "SELECT at_ms FROM steps WHERE section = 'Y.1'")[0]
    assert stepped_ms == result.visit("A", "Y.west1").leave_ms
    assert result.query("journal", "SELECT DISTINCT state FROM states WHERE kind = 'points'") == [("undetected",)]
    assert result.query("journal", "SELECT count(*) FROM commands") == [(0,)]


def test_when_two_neighbours_can_have_it_the_tracker_asks_and_the_dispatcher_may_answer(railway):
    result = railway(
        yard("06:04:00 MOVE A Y.1", "06:04:10 HOLD Y.exit-east1"), meeting("06:00"), mode="monitor"
    ).assert_sound()
    questions = result.query("journal", "SELECT train, state, candidates, at_ms FROM questions ORDER BY train, at_ms")
    assert [(train, sorted(names.split())) for train, state, names, _ in questions if state == "asked"] == [
        ("A", ["Y.1", "Y.2"]),
        ("B", ["Y.1", "Y.2"]),
    ]
    assert at("06:04") < questions[1][3] < at("06:04:05")
    assert 600_000 <= questions[3][3] - questions[2][3] < 605_000
    assert result.register == [("move", ""), ("hold_signal", "in monitor mode the centre only watches")]


def test_a_wrong_answer_counts_as_a_wrong_step(railway):
    assert railway(yard("06:04:00 MOVE A Y.2"), meeting("06:00"), mode="monitor").summary["tracking"]["wrong"] > 0


def test_with_partial_information_points_show_only_while_clear_and_locked(railway):
    toml = corridor({"P": LOOP}, head='[settings]\npoints_information = "partial"')
    result = railway(toml, "A,W,,,06:00,,short\nA,P,2,06:05,06:06\nA,E", mode="monitor").assert_clean()
    entered_ms = result.visit("A", "P.west1").enter_ms
    shown = [result.state("points", "P.west1-2", at_ms) for at_ms in (at("06:00:30"), entered_ms - 1, entered_ms)]
    assert shown == ["undetected", "reverse", "undetected"]
    assert result.query("journal", "SELECT at_ms FROM steps WHERE section = 'P.2'") == [
        (result.visit("A", "P.2").enter_ms,)
    ]


@pytest.mark.parametrize(
    ("seed", "until"), [(1, "07:30"), *(pytest.param(seed, None, marks=pytest.mark.soak) for seed in range(1, 6))]
)
def test_warsaw_junction_is_tracked_all_day_and_asks_only_where_it_cannot_know(tmp_path, seed, until):
    result = simulate("warsaw-junction", tmp_path, seed, mode="monitor", until=until).assert_sound(bool(until))
    assert until or result.summary["trains"]["completed"] >= 400
    assert result.query("journal", "SELECT count(*) FROM commands") == [(0,)]
    questions = result.query("journal", "SELECT at_ms, train, candidates FROM questions WHERE state = 'asked'")
    assert 0 < len(questions) < 2 * 36, "some of the yard's moves are ambiguous, and not all"
    for asked_ms, train, names in questions:
        at_ms = asked_ms - 20  # when it happened in the field
        there = {
            row.train
            for row in result.occupancy
            if row.section in names.split() and row.enter_ms <= at_ms <= (row.leave_ms or at_ms)
        }
        assert train in there
        assert len(there) > 1, "another train stood in a section that this one could have entered"


def test_routes_are_set_by_whoever_the_mode_names_at_the_time(railway):
    rows = "\n".join(f"{n},W,,,0{n}:00,,short\n{n},E,,0{n}:10" for n in (6, 7, 8, 9))
    result = railway(LINE + typed("06:30:00 MODE monitor", "07:30:00 MODE manual", "08:20:00 mode Advise"), rows)
    result.assert_clean()
    assert [mode for (mode,) in result.query("journal", "SELECT mode FROM modes")] == [
        "auto",
        "monitor",
        "manual",
        "advise",
    ]
    assert result.query("journal", "SELECT DISTINCT train FROM commands WHERE train") == [("6",), ("8",), ("9",)]
    assert result.visit("7", "P.west1").enter_ms < at("07:10")
    assert at("08:20") < result.visit("8", "P.west1").enter_ms < at("08:21")


def test_main_keeps_to_a_route_that_was_set_before_it_took_over(railway):
    """The slow train has been given the single line, though main would have let the other go first."""
    line = corridor(dict.fromkeys("PQ", LOOP), head='[settings]\nstart = "05:50"')
    rows = "slow,P,1,05:55,06:30,,long,,1\nslow,E,,07:00\nfast,Q,2,05:55,06:10,,short,,9\nfast,W,,06:20"
    lines = typed("06:04:00 MODE manual", "06:04:20 ROUTE P.exit-east1 Q.home-west1", "06:05:00 MODE auto")
    result = railway(line + lines, rows).assert_clean()
    assert [row.unit for row in result.occupancy if row.section == "P-Q.1"] == ["slow", "fast"]
    assert result.query("journal", "SELECT at_ms FROM commands WHERE target LIKE 'Q.exit-west%'")[0][0] > at("06:30")


def test_control_is_not_passed_over_a_link_that_is_down(railway):
    outage = table("event", kind="link", outage=True, at="06:20", until="06:40")
    rows = "A,W,,,06:00,,short\nA,E\nB,W,,,07:00,,short\nB,E"
    lines = typed("06:20:10 MODE monitor", "06:20:20 MODE auto", "06:45:00 MODE advise")
    result = railway(LINE + outage + lines, rows).assert_sound()
    assert [reason for _, reason in result.register] == [
        "control has not been passed: the command has expired",
        "control is still being passed",
        "",
    ]
    assert ("monitor",) not in result.query("journal", "SELECT mode FROM modes")


def test_a_train_that_enters_as_its_route_is_set_is_not_taken_to_be_on_its_way_back(railway):
    toml = corridor({"T": {"length_m": 400, "terminus": "east"}}, east=None, block_m=2000)
    rows = "A,W,,,06:00,,short\nA,T,1,06:05,06:10,reverse\nA,W,,06:15"
    result = railway(toml + typed("06:07:00 MODE auto"), rows, mode="monitor").assert_clean()
    assert result.query("journal", "SELECT event FROM timings WHERE place = 'T'") == [("arrival",), ("departure",)]
