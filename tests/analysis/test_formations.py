"""Scores of trains that join, divide and share a platform, and the safety rules for them, proved by planted faults."""

import csv
from dataclasses import replace

import pytest

from blockpost.analysis.reports.report import write_report
from blockpost.analysis.run_folder.as_run import load_as_run
from blockpost.analysis.run_folder.databases import TRUTH, truth_events
from blockpost.analysis.scoring.safety import violations
from blockpost.nodes.field.trains import authority, coupling, targets
from blockpost.nodes.field.trains.accidents import AccidentWatch
from blockpost.nodes.field.trains.movement import Movement
from blockpost.nodes.field.truth import TruthRecorder

from support.associations import TIMETABLES, write
from support.runs import simulate
from support.scenarios import at, event, table

JOIN, DIVISION, SHARING = (TIMETABLES[name] for name in ("join and go on", "divide and both go on", "share a terminus"))


@pytest.fixture
def run(tmp_path):
    return lambda rows, until="07:00", **keys: simulate(write(tmp_path, rows, **keys), tmp_path / "run", until=until)


def found(result):
    return "\n".join(result.summary["problems"][: result.summary["safety_violations"]])


def documents(result):
    """The report, and a reader of its CSV files."""
    page = write_report(result.folder, load_as_run(result.folder).scenario).read_text()

    def rows(name):
        return list(csv.reader((result.folder / "documents" / f"{name}.csv").read_text().splitlines()))[1:]

    return page, rows


def test_a_train_that_joins_another_is_completed_and_timed_as_it_arrives(run):
    result = run(JOIN, extra=event("late-entry", train="2", seconds=600)).assert_whole()
    late_s = [(result.called_ms(*call) - at(due)) / 1000 for *call, due in (("2", "M", "6:08"), ("1", "T", "6:16"))]
    assert min(late_s) > 300
    assert result.summary["delay_s"]["total"] == pytest.approx(sum(late_s), abs=0.1)
    assert result.visit("2", "M.1").leave_ms == result.called_ms("2", "M") + 60_000
    page, rows = documents(result)
    ((*what, booked, seen, _),) = rows("associations")
    assert (what, booked) == (["join", "M", "1", "1", "2"], "06:08:00")
    assert at(seen) == pytest.approx(result.called_ms("2", "M"), abs=30_000)
    assert 'class="marker join seen"' in page
    assert "(2 joins 1)" in (result.folder / "documents" / "train-graph.txt").read_text()


def test_a_portion_that_was_never_detached_is_overdue_from_its_departure(run):
    result = run(DIVISION, until="06:30", extra=event("late-entry", train="1", seconds=3600))
    assert result.summary["overdue_s"] == {"1": 1800, "2": 1080}
    page, rows = documents(result)
    assert rows("associations")[0][5:7] == ["06:05:00", "not seen"]
    assert 'class="marker division booked"' in page


def test_the_report_shows_a_shared_platform_and_a_failed_crossing_for_as_long_as_they_last(run):
    extra = table("level_crossing", id="<road>", tracks=["W-M.2"])
    extra += event("crossing-failed", level_crossing="<road>", at="06:22", until="06:29")
    result = run(SHARING, extra=extra, block_m=1000).assert_sound()
    page, rows = documents(result)
    assert rows("associations")[0][-1] == "06:20:00"
    assert rows("crossing-failures") == [["<road>", "automatic", "06:22:00", "06:29:00", "7.0", "2"]]
    assert "<title>2 shares a platform with 1</title>" in page
    assert "<title>level crossing &lt;road&gt; has failed</title>" in page


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (JOIN, "train 2 joined train 1 without touching its front"),
        (DIVISION, "train 2 did not stand where train 1 had left it"),
    ],
    ids=["join", "division"],
)
def test_a_join_or_division_at_the_wrong_end_is_found(run, monkeypatch, rows, words):
    monkeypatch.setattr(coupling, "_end", lambda change: "front")
    assert words in found(run(rows))


@pytest.mark.parametrize("rows", [JOIN, DIVISION], ids=["join", "division"])
def test_a_train_that_keeps_its_old_length_is_found(run, monkeypatch, rows):
    monkeypatch.setattr(Movement, "change_formation", lambda *_: None)
    monkeypatch.setattr(AccidentWatch, "check", lambda *_: None)  # so that the checker has to find it by itself
    assert "train 1 left section M.1 when its recorded speeds put it 50 m" in found(run(rows))


@pytest.mark.parametrize(("rows", "words"), [(JOIN, "joined"), (DIVISION, "divided from")], ids=["join", "division"])
def test_a_join_or_division_on_the_move_is_found(run, monkeypatch, rows, words):
    speed = TruthRecorder.speed
    monkeypatch.setattr(TruthRecorder, "speed", lambda *given: speed(*given[:-1], given[-1] or 0.001))
    assert f"train 2 {words} train 1 without stopping" in found(run(rows))


def test_lengths_that_do_not_add_up_are_found(run):
    folder = run(DIVISION).assert_whole().folder
    scenario = load_as_run(folder).scenario
    parent, portion = scenario.units
    timetable = replace(scenario.timetable, units=(parent, replace(portion, stock=replace(portion.stock, length_m=40))))
    with TRUTH.open(folder) as connection:
        unsafe = violations(replace(scenario, timetable=timetable), truth_events(connection))
    assert "150 m less 40 m do not make 100 m" in unsafe[0]


def test_a_train_that_is_called_on_and_does_not_stop_short_is_found(run, monkeypatch):
    calls_on = authority.calls_on

    def too_far(layout, route, head_m, length_m, *others):
        return [
            (call, at_m + 20 * (length_m == 50)) for call, at_m in calls_on(layout, route, head_m, length_m, *others)
        ]

    monkeypatch.setattr(authority, "calls_on", too_far)
    monkeypatch.setattr(targets, "train_ahead", lambda *_: None)
    monkeypatch.setattr(AccidentWatch, "check", lambda *_: None)  # so that the checker has to find it by itself
    assert "trains 1 and 2 ran into each other in section T.1" in found(run(SHARING, until="06:15"))
