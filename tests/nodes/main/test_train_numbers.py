"""No correction gives two trains one number, and those that a dispatcher needs still work."""

import pytest

from support.runs import simulate
from support.scenarios import corridor, event, typed, write_scenario

STATIONS = {"P": {"loops_m": [700], "area": "west"}, "Q": {"loops_m": [700], "area": "east"}}
LINE = corridor(STATIONS, block_m=2000, both_ways=False) + event("section-stuck", section="Q.2", at="06:09:50")
# At 06:10 A stands in Q.1 and B in P.1. A will go on as A2.
ROWS = """
A,W,,,05:55,,short,A2
A,Q,1,06:06
A2,Q,1,,06:20
A2,E,,06:25
B,W,,,06:03,,short
B,P,1,06:08,06:20
B,E,,06:30
"""


def reasons(result):
    return [reason for _, reason in result.register]


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("RENUMBER A2 B", "there is already a train B: it is in section P.1 of area west"),
        ("RENUMBER B A", "number A belongs to the train that runs as A2, which is in section Q.1 of area east"),
        ("INTERPOSE B Q.2", "train B is in section P.1 of area west; if that is wrong, erase it and then interpose it"),
        ("MOVE B Q.2", "train B is in section P.1 of area west; if that is wrong, erase it and then interpose it"),
    ],
)
def test_a_number_that_is_elsewhere_is_refused_and_no_train_suffers(railway, line, reason):
    result = railway(LINE + typed(f"06:10:00 {line}"), ROWS).assert_whole()
    assert reasons(result) == [reason]
    assert result.alarms == [("section-false", "Q.2")]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["RENUMBER A2 X", "RENUMBER B X"], ["", "there is already a train X: it is in section Q.1 of area east"]),
        (["INTERPOSE X Q.2", "RENUMBER B X"], ["", "there is already a train X: it is in section Q.2 of area east"]),
        (["INTERPOSE X Q.west1", "RENUMBER B X"], ["section Q.west1 is clear", ""]),
        (["RENUMBER A2 X", "RENUMBER B A2", "RENUMBER X B"], ["", "", ""]),
        (["ERASE B", "INTERPOSE B Q.2"], ["", ""]),
        (["ERASE B", "INTERPOSE B P.1", "RENUMBER A2 A"], ["", "", ""]),
    ],
)
def test_corrections_in_one_cycle_are_judged_in_turn(tmp_path, lines, expected):
    assert reasons(until(tmp_path, LINE + typed(*(f"06:10:00 {line}" for line in lines)), ROWS)) == expected


def until(folder, toml, rows, time="06:11"):
    return simulate(write_scenario(folder, toml, rows), folder / "run", until=time)


def test_a_number_that_waits_at_an_entry_is_refused(tmp_path):
    line = corridor(STATIONS, block_m=2000) + typed("06:02:00 MODE manual", "06:10:00 RENUMBER A C")
    rows = "A,W,,,05:55,,short\nA,P,1,06:00,06:30\nA,E,,06:40\nC,E,,,06:05,,short\nC,W,,06:50"
    *_, reason = reasons(until(tmp_path, line, rows))
    assert reason == "there is already a train C: it is waiting to enter area east at entry:E"


def test_a_number_under_question_can_be_placed_but_not_given_to_another_train(tmp_path):
    line = corridor(STATIONS, block_m=2000, both_ways=False, head="[settings]\nanswer_after_s = 3000")
    faults = event("section-blind", section="P.1", at="06:08:30") + event("section-stuck", section="P.2", at="06:13")
    lines = typed("06:15:00 RENUMBER A2 B", "06:15:10 MOVE B P.2")
    result = until(tmp_path, line + faults + lines, ROWS, "06:16")
    assert result.query("journal", "SELECT train FROM questions WHERE state = 'asked'") == [("B",)]
    assert [reason.split(":")[0] for reason in reasons(result)] == ["there is already a train B", ""]


def test_after_a_wipe_the_dispatcher_names_the_trains_again(tmp_path):
    outage = event("kill", node="comms-west", at="06:09", until="06:09:30", wipe=True)
    lines = typed("06:10:00 INTERPOSE A2 P.1", "06:10:05 INTERPOSE B P.1")
    first, second = reasons(until(tmp_path, LINE + outage + lines, ROWS))
    assert (first.split(";")[0], second) == ("train A2 is in section Q.1 of area east", "")
