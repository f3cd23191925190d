"""The Python bench and its pytest fixture."""

import subprocess
import sys

import pytest

from blockpost.analysis.run_folder.as_run import load_as_run
from blockpost.nodes.bench import Alarm, Bench, InputError, RefusedError, TimedOutError
from blockpost.runtime.recovery.verification import verify

from support.runs import read_result
from support.scenarios import corridor, event, write_scenario

LINE = corridor({"P": {"loops_m": [700]}}, both_ways=False, head='[settings]\nstart = "06:00"')
ROWS = "1,P,1,06:00,06:01,,short\n1,E,,06:10\n2,W,,,17:00,,short\n2,E"


@pytest.mark.parametrize("options", [{}, {"speed": 200}], ids=["virtual", "paced"])
def test_a_train_is_worked_by_hand_and_the_display_and_the_truth_agree(start_bench, tmp_path, options):
    bench = start_bench(write_scenario(tmp_path, LINE, ROWS), mode="manual", **options)
    display, truth = bench.display, bench.truth
    assert (display.signal("P.exit-east1"), display.points("P.west1-2")) == ("stop", "normal")
    bench.wait_for(lambda: display.berths() == {"1": "P.1"} and truth.trains_in("P.1") == ["1"], within_s=3600)
    with pytest.raises(RefusedError, match="unknown signal"):
        bench.command("CANCEL P.nowhere")
    with pytest.raises(RefusedError, match="train 1 is already at its entry"):
        bench.inject("late-entry", train="1", seconds=60)

    fault = bench.inject("closure", section="P-E.1")
    alarm = Alarm("section-closed", "P-E.1", "section P-E.1 is closed")
    assert bench.wait_for(display.alarms, within_s=3600) == [alarm]
    bench.command("ROUTE P.exit-east1 E")
    bench.advance(120)
    assert (truth.sections("1"), truth.signal("P.exit-east1"), display.section("P-E.1")) == (["P.1"], "stop", "closed")
    bench.mend(fault)
    bench.wait_for(lambda: truth.is_done("1") and not display.alarms() and not display.berth("1"), within_s=3600)
    with pytest.raises(RefusedError, match="no fault 2 is waiting"):
        bench.mend(fault)
    assert bench.close()["trains"]["completed"] == 1
    assert [finding.difference for finding in verify(bench.folder, load_as_run(bench.folder).scenario)] == [None] * 3


def test_virtual_time_is_exact_and_outlasts_trains_that_are_stuck_or_done():
    with Bench("single-line", mode="manual") as bench:
        bench.advance_to("05:55:10")
        bench.advance(0.5)
        assert (bench.now, bench.now_s) == ("05:55:10", 21_310.5)
        bench.advance_to("14:00")
        bench.command("MODE monitor")
        bench.advance(86_400)
        assert bench.close()["trains"] == {"scheduled": 6, "completed": 6, "stuck": 0, "overdue": 0}
    assert not bench.folder.exists()


def test_mistakes_are_refused_at_once_and_a_wait_in_vain_shows_what_is_relevant():
    with pytest.raises(InputError, match="did you mean 'single-line'"):
        Bench("single-lime")
    with Bench("single-line") as bench:
        for mistake, cause in (
            (lambda: bench.display.signal("AST.home-wst1"), "did you mean 'AST.home-west1'"),
            (lambda: bench.truth.sections("10I"), "unknown train"),
            (lambda: bench.advance(-1), "negative"),
            (lambda: bench.advance_to("05:00"), "it is already 05:50"),
        ):
            with pytest.raises(ValueError, match=cause):
                mistake()
        bench.inject("link", outage=True, lasts_s=600)
        bench.advance(300)
        assert bench.display.section("AST.1") == "unknown"
        with pytest.raises(TimedOutError) as caught:
            bench.wait_for(lambda: bench.display.berth("101") == "nowhere", within_s=7200)
    assert "train 101 steps into CRO.1" in str(caught.value)
    assert "train 103 steps into BEC" not in str(caught.value)
    with pytest.raises(RuntimeError, match="closed"):
        bench.advance(1)


def test_a_bench_refuses_the_events_that_a_run_refuses(tmp_path):
    (events := tmp_path / "events.toml").write_text(event("kill", node="field", at="06:00", until="06:02"))
    with pytest.raises(InputError, match="the field cannot be killed while it holds real links"):
        Bench("single-line", link="tcp", events=events)


def test_a_script_that_fails_with_a_paced_bench_open_ends_and_so_does_its_run(tmp_path):
    script = "from blockpost.nodes.bench import Bench; bench = Bench('single-line', speed=10, out='run'); 1 / 0"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.stderr.endswith("ZeroDivisionError: division by zero\n")
    assert read_result(tmp_path / "run").summary["problems"] == []


FAILING = """
def test_plain(start_bench):
    bench = start_bench("single-line")
    bench.advance_to("06:12")
    assert bench.display.berth("101") == "DUN.1"

def test_wrong_step(start_bench, **options):
    bench = start_bench("single-line", **options)
    bench.wait_for(lambda: bench.display.berth("101") == "AST.1", within_s=3600)
    bench.inject("section-stuck", section="DUN.2")
    bench.advance(10)
    bench.command("MOVE 101 DUN.2")

def test_expected(start_bench):
    test_wrong_step(start_bench, expect_problems=True)
"""


def test_a_failing_test_shows_the_last_events_and_a_run_with_a_problem_fails_its_test(tmp_path):
    (tmp_path / "test_mine.py").write_text(FAILING)
    shown = subprocess.run([sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True, text=True).stdout
    assert "1 failed, 2 passed, 1 error" in shown
    assert "Blockpost at 06:12:00" in shown
    assert "train 101 steps into AST.1" in shown
    assert "the centre put train 101 in section DUN.2, where it was not" in shown
