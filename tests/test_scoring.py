"""The checkers, each fed the fault that it is there to find."""

import sqlite3
from contextlib import closing

import pytest

from blockpost.nodes.field.block import Block
from blockpost.nodes.node import Setup
from blockpost.nodes.results.safety import Event, violations
from blockpost.nodes.results.summary import Ending, summarise
from blockpost.topology.loading import load

from support import corridor

LAYOUT = corridor({"P": {"length_m": 700, "loops_m": [700]}}, block_m=2000, both_ways=False)
ROWS = "A,W,,,06:00,,long\nA,P,2,06:08,06:09\nA,E\nB,W,,,06:01,,short\nB,E"


@pytest.fixture
def run(railway):
    result = railway(LAYOUT, ROWS).assert_clean()
    result.scenario = load(result.folder / "as-run").scenario
    result.events = list(map(Event._make, result.query("truth", "SELECT * FROM events ORDER BY rowid")))
    return result


def place(events, kind, subject, unit=None, value=None):
    return next(
        index
        for index, event in enumerate(events)
        if (event.kind, event.subject) == (kind, subject)
        and unit in (None, event.unit)
        and value in (None, event.value)
    )


def found(run, words):
    return any(words in violation for violation in violations(run.scenario, run.events))


def test_two_trains_in_one_section_are_found(run):
    run.events.append(run.events.pop(place(run.events, "leave", "W-P.1", "A")))
    assert found(run, "train B entered section W-P.1, which train A occupied")


def test_points_moving_under_a_train_are_found(run):
    index = place(run.events, "enter", "P.west1", "A")
    run.events.insert(index + 1, run.events[place(run.events, "points", "P.west1-2")])
    assert found(run, "points P.west1-2 moved under train A")


def test_running_through_points_is_found(run):
    del run.events[place(run.events, "points", "P.east1-2", value="reverse")]
    assert found(run, "train A ran over points P.east1-2, which were not set for it")


def test_taking_the_wrong_leg_of_points_is_found(run):
    index = place(run.events, "points", "P.west1-2", value="reverse")
    run.events[index] = run.events[index]._replace(value="normal")
    assert found(run, "train A jumped to section P.2")


def test_passing_a_signal_at_stop_is_found(run):
    del run.events[place(run.events, "signal", "P.home-west1", value="proceed")]
    assert found(run, "train A passed signal P.home-west1 at stop")


def test_passing_a_signal_that_was_replaced_long_before_is_found(run):
    index = place(run.events, "signal", "W-P.east3", value="proceed")
    run.events[index] = run.events[index]._replace(value="replaced", at_ms=0)
    assert found(run, "train A passed signal W-P.east3 at stop")


def test_speeding_is_found(run):
    index = place(run.events, "enter", "P.2", "A")
    run.events[index] = run.events[index]._replace(speed_mps=45 / 3.6)
    assert found(run, "train A entered section P.2 too fast")


def test_a_teleported_train_is_found(run):
    run.events = [event for event in run.events if (event.subject, event.unit) != ("P.west1", "A")]
    assert found(run, "train A jumped to section P.2")


def test_a_train_from_nowhere_and_a_removed_train_are_found(run):
    run.events = [event for event in run.events if event.unit != "B" or event.subject not in ("W-P.1", "P-E.3")]
    assert found(run, "train B appeared in section W-P.2")
    assert found(run, "train B vanished from section P-E.2")


def test_a_block_signal_that_ignores_trains_fails_the_run(railway, monkeypatch):
    is_free = Block.is_free
    monkeypatch.setattr(Block, "is_free", lambda block, route: route.boundary is not None or is_free(block, route))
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
    summary = summarise(Setup(run.scenario), run.folder, Ending(), 0)
    assert (summary["tracking"]["wrong"], summary["tracking"]["missed"]) == (wrong, missed)
    assert summary["digest"] != run.summary["digest"]
