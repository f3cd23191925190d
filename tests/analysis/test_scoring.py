"""The checkers, each fed the fault that it is there to find."""

import sqlite3
from contextlib import closing

import pytest
from msgspec.structs import replace

from blockpost.analysis.run_folder.databases import TRUTH, truth_events
from blockpost.analysis.scoring.safety import violations
from blockpost.analysis.scoring.summary import RunEnd, summarise
from blockpost.nodes.base.records import Record
from blockpost.nodes.base.truth import PointsMoved, SectionEntered, SectionLeft, SignalChanged, TrainChanged
from blockpost.nodes.field.interlocking.automatic_block import AutomaticBlock
from blockpost.runtime.config import RunConfig
from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load

from support.scenarios import corridor

LAYOUT = corridor({"P": {"length_m": 700, "loops_m": [700]}}, block_m=2000, both_ways=False)
ROWS = "A,W,,,06:00,,long\nA,P,2,06:08,06:09\nA,E\nB,W,,,06:01,,short\nB,E"


@pytest.fixture
def run(railway):
    result = railway(LAYOUT, ROWS).assert_clean()
    result.scenario = load(result.folder / "as-run").scenario
    with TRUTH.open(result.folder) as connection:
        result.events = list(truth_events(connection))
    return result


def place(events, kind, **fields):
    return next(
        index
        for index, event in enumerate(events)
        if isinstance(event, kind) and all(getattr(event, name) == value for name, value in fields.items())
    )


def is_in(event, unit, *sections):
    return isinstance(event, SectionEntered | SectionLeft) and event.unit == unit and event.section in sections


def found(run, words):
    return any(words in violation for violation in violations(run.scenario, run.events))


def test_two_trains_in_one_section_are_found(run):
    run.events.append(run.events.pop(place(run.events, SectionLeft, section="W-P.1", unit="A")))
    assert found(run, "train B entered section W-P.1, which train A occupied")


def test_points_moving_under_a_train_are_found(run):
    index = place(run.events, SectionEntered, section="P.west1", unit="A")
    run.events.insert(index + 1, run.events[place(run.events, PointsMoved, points="P.west1-2")])
    assert found(run, "points P.west1-2 moved under train A")


def test_running_through_points_is_found(run):
    del run.events[place(run.events, PointsMoved, points="P.east1-2", position="reverse")]
    assert found(run, "train A ran over points P.east1-2, which were not set for it")


def test_taking_the_wrong_leg_of_points_is_found(run):
    index = place(run.events, PointsMoved, points="P.west1-2", position="reverse")
    run.events[index] = replace(run.events[index], position="normal")
    assert found(run, "train A jumped to section P.2")


def test_passing_a_signal_at_stop_is_found(run):
    del run.events[place(run.events, SignalChanged, signal="P.home-west1", shows="proceed")]
    assert found(run, "train A passed signal P.home-west1 at stop")


def test_passing_a_signal_that_was_replaced_long_before_is_found(run):
    index = place(run.events, SignalChanged, signal="W-P.east3", shows="proceed")
    run.events[index] = replace(run.events[index], shows="replaced", at_ms=0)
    assert found(run, "train A passed signal W-P.east3 at stop")


def test_speeding_is_found(run):
    index = place(run.events, SectionEntered, section="P.2", unit="A")
    run.events[index] = replace(run.events[index], speed_mps=45 / 3.6)
    assert found(run, "train A entered section P.2 too fast")


def test_a_teleported_train_is_found(run):
    run.events = [event for event in run.events if not is_in(event, "A", "P.west1")]
    assert found(run, "train A jumped to section P.2")


def test_a_train_from_nowhere_and_a_removed_train_are_found(run):
    run.events = [event for event in run.events if not is_in(event, "B", "W-P.1", "P-E.3")]
    assert found(run, "train B appeared in section W-P.2")
    assert found(run, "train B vanished from section P-E.2")


def test_the_checker_fails_on_a_record_that_it_does_not_know(run):
    class BarrierLowered(Record, frozen=True):
        pass

    for unknown in (BarrierLowered(0), TrainChanged(0, "A", "derailed")):
        with pytest.raises(AssertionError):
            violations(run.scenario, [*run.events, unknown])


@pytest.mark.parametrize(
    ("change", "cause"),
    [("kind = 'barrier'", "the unknown kind 'barrier'"), ("value = 'derailed'", "Invalid enum value 'derailed'")],
)
def test_a_run_whose_truth_has_an_unknown_row_is_not_scored(run, change, cause):
    with closing(sqlite3.connect(run.folder / "truth.sqlite")) as truth, truth:
        truth.execute(f"UPDATE events SET {change} WHERE value = 'appeared'")
    with pytest.raises(InputError, match=f"truth.sqlite: cannot be read: its table events has .*{cause}"):
        summarise(RunConfig(run.scenario), run.folder, RunEnd(), 0)


def test_a_block_signal_that_ignores_trains_fails_the_run(railway, monkeypatch):
    why_at_stop = AutomaticBlock._why_at_stop

    def blind_on_the_last_block(blocks, block):
        return None if blocks._layout.routes[block].boundary else why_at_stop(blocks, block)

    monkeypatch.setattr(AutomaticBlock, "_why_at_stop", blind_on_the_last_block)
    summary = railway(corridor({}, block_m=3000, both_ways=False), "A,W,,,06:00,,long\nB,W,,,06:03,,short").summary
    assert summary["safety_violations"] > 0
    assert "which train A occupied" in summary["problems"][0]


@pytest.mark.parametrize(
    ("change", "wrong", "missed"),
    [
        ("UPDATE steps SET train = 'B' WHERE rowid = 1", 1, 1),
        ("UPDATE steps SET section = 'P.1' WHERE section = 'P.2' AND train = 'A'", 1, 1),
        ("UPDATE steps SET at_ms = at_ms + 600000 WHERE rowid = 2", 1, 1),
        ("INSERT INTO steps SELECT at_ms, 'C', section FROM steps WHERE rowid = 3", 1, 0),
        ("DELETE FROM steps WHERE rowid = 3", 0, 1),
    ],
)
def test_wrong_and_missed_tracking_steps_are_counted_and_change_the_digest(run, change, wrong, missed):
    with closing(sqlite3.connect(run.folder / "journal.sqlite")) as journal, journal:
        journal.execute(change)
    summary = summarise(RunConfig(run.scenario), run.folder, RunEnd(), 0)
    assert (summary["tracking"]["wrong"], summary["tracking"]["missed"]) == (wrong, missed)
    assert summary["digest"] != run.summary["digest"]
