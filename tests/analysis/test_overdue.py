"""Trains that the end of a run leaves late and unfinished."""

import pytest

from blockpost.analysis.reports.report import write_report
from blockpost.cli import printing
from blockpost.nodes.bench import Bench
from blockpost.topology.formats.loading import load

from support.runs import simulate
from support.scenarios import corridor, event, write_scenario

LINE = corridor({"S": {"loops_m": [400]}}, length_m=3000)
FAILED = LINE + event("failed-train", train="1", at="06:01", until="12:00")
TWO = "1,W,,,06:00,,short\n1,S,,06:03,06:04\n1,E,,06:07\n2,W,,,06:10,,short,,3\n2,S,,06:13,06:14\n2,E,,06:17"
RETURN = "1,W,,,06:00,,short,3\n1,S,,06:03,,reverse\n3,S,,,06:20\n3,W,,06:24"


def run(folder, toml, rows, until):
    return simulate(write_scenario(folder, toml, rows), folder / "run", until=until).summary


def test_stranded_trains_count_in_the_delay_and_are_named(tmp_path, capsys):
    summary = run(tmp_path, FAILED, TWO, "10:00")
    assert summary["trains"] == {"scheduled": 2, "completed": 0, "stuck": 0, "overdue": 2}
    assert summary["overdue_s"] == {"1": 14_220, "2": 13_800}  # since it was due at S, and since it was due to enter
    assert (summary["delay_s"]["max"], summary["delay_s"]["mean"]) == (14_220, 14_010)
    printing.summary(summary, tmp_path, None)
    printed = capsys.readouterr().out
    assert "1 by 14,220 s, 2 by 13,800 s" in printed
    assert "telephone" not in printed
    page = write_report(tmp_path / "run", load(tmp_path / "scenario.toml").scenario).read_text()
    assert "train 1 by 237.0 min" in page

    summary["tracking"]["calls"] = 3
    printing.summary(summary, tmp_path, None)
    assert "0 questions, 3 telephone calls" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("toml", "rows", "until", "overdue_s"),
    [
        (LINE, TWO, "06:05", {}),
        (FAILED, TWO, "06:06", {}),  # three minutes behind, and not yet due at its end
        (FAILED, TWO, "06:09", {"1": 360}),
        (FAILED, TWO.replace("06:07", "09:00"), "06:09", {"1": 360}),
        (FAILED, RETURN, "06:15", {"1": 720}),
        (FAILED, RETURN, "07:00", {"1": 3420, "3": 2160}),
        (LINE + event("failed-train", train="1", at="06:10", until="12:00"), RETURN, "07:00", {"3": 2400}),
        (LINE + event("late-entry", train="2", seconds=7200), TWO, "07:00", {"2": 3000}),
    ],
)
def test_a_train_is_overdue_from_the_first_booked_time_that_it_has_missed(tmp_path, toml, rows, until, overdue_s):
    summary = run(tmp_path, toml, rows, until)
    assert summary["overdue_s"] == overdue_s
    assert summary["trains"]["overdue"] == bool(overdue_s)
    assert summary["delay_s"]["total"] == sum(overdue_s.values())


def test_a_stuck_run_and_a_closed_bench_count_their_overdue_trains(tmp_path):
    path = write_scenario(tmp_path, LINE, TWO)
    stuck = simulate(path, tmp_path / "run", mode="manual").summary
    assert (stuck["outcome"], stuck["trains"]["overdue"]) == ("stuck", 2)
    with Bench(path, mode="manual") as bench:
        bench.advance_to("06:12")
    assert bench.close()["overdue_s"] == {"1": 720}
