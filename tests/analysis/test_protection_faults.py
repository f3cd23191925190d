"""The safety checker's rules on protection, each proved by a fault that is put into the field."""

from dataclasses import replace

import pytest

from blockpost.nodes.field.interlocking import routes
from blockpost.nodes.field.interlocking.points import PointsControl
from blockpost.nodes.field.node import FieldNode
from blockpost.nodes.field.trackside import crossings
from blockpost.runtime.config import RunConfig
from blockpost.topology.formats.loading import load
from blockpost.topology.model.control_table import Path
from blockpost.topology.model.layout import indices

from support.field import FieldRun
from support.made_truth import FLANK, OVERLAP, junction
from support.scenarios import event, table, write_scenario

FROM_THE_WEST, FROM_THE_NORTH = "A,W,,,06:00,,short\nA,E", "B,N,,,06:00,,short\nB,E"


def run(scenario, requests):
    """The field alone, for half an hour. A request is a number of seconds and a route."""
    field = FieldRun(scenario, FieldNode(RunConfig(scenario).for_field()))
    for after_s, route in (*requests, (1800, None)):
        now_ms = scenario.start_ms + after_s * 1000
        while (due_ms := field.node.due_ms()) <= now_ms:
            field.node.wake(due_ms)
        field.node.wake(now_ms)
        if route:
            field.node.railway.interlocking.set_route(indices(scenario.layout.routes)[route])
    return "\n".join(field.violations)


def with_rows(scenario, change):
    table = tuple(map(change, scenario.infrastructure.control_table))
    return replace(scenario, infrastructure=replace(scenario.infrastructure, control_table=table))


def without(**locks):
    return lambda row: replace(row, path=Path(tuple(replace(one, **locks) for one in row.path.locks)))


CROSSING = table("level_crossing", id="road", tracks=["out"], kind="controlled")
TABLE_FAULTS = {
    "no overlap": (
        junction(OVERLAP),
        [(0, "H>X"), (10, "B>Y")],
        lambda row: replace(row, overlaps=()),
        "the path from signal B ran across or against the overlap beyond signal X",
    ),
    "an overlap that is released at once": (
        junction(OVERLAP),
        [(0, "H>X"), (10, "B>Y")],
        lambda row: replace(row, overlap_release_ms=0),
        "points join were not set for the overlap beyond signal X",
    ),
    "no flank points": (
        junction(FLANK),
        [(0, "B>Y"), (0, "Y>E"), (200, "X>Y")],
        without(flank_points=()),
        "points guard did not protect the flank of the path from signal X",
    ),
    "no trap points": (
        junction(trap=True) + event("points-stuck", points="guard", at="06:00:30", until="07:00"),
        [(0, "B>Y"), (0, "Y>E"), (200, "X>Y")],
        without(flank_points=()),
        "trap points guard did not protect the path from signal X",
    ),
    "no crossing": (
        junction(extra=CROSSING),
        [(0, "X>Y")],
        without(crossings=()),
        "signal X showed proceed while level crossing road was not closed",
    ),
}


@pytest.mark.parametrize("name", TABLE_FAULTS)
def test_a_lock_that_is_missing_from_the_control_table_is_found(tmp_path, name):
    toml, requests, change, words = TABLE_FAULTS[name]
    rows = FROM_THE_WEST if "overlap" in name else FROM_THE_NORTH
    scenario = load(write_scenario(tmp_path, toml, rows)).scenario
    assert run(scenario, requests) == ""
    assert words in run(with_rows(scenario, change), requests)


@pytest.fixture
def plant(monkeypatch):
    """Runs a railway, which must be sound, and again with the fault. Returns what is found then."""

    def run_twice(path, requests, *fault):
        scenario = load(path).scenario
        assert run(scenario, requests) == ""
        monkeypatch.setattr(*fault)
        return run(scenario, requests)

    return run_twice


def test_an_interlocking_that_throws_one_end_of_a_pair_is_found(tmp_path, plant):
    path, throw = write_scenario(tmp_path, junction(paired_with="join"), FROM_THE_NORTH), PointsControl.throw
    found = plant(path, [(0, "B>Y")], PointsControl, "throw", lambda control, lies: throw(control, lies[:1]))
    assert "paired points join and guard moved apart" in found


def test_an_interlocking_that_does_not_wait_for_the_barriers_is_found(tmp_path, plant):
    toml = junction(extra=CROSSING)
    found = plant(write_scenario(tmp_path, toml, FROM_THE_NORTH), [(0, "X>Y")], routes, "is_proved", lambda *_: True)
    assert "signal X showed proceed while level crossing road was not closed" in found


def test_an_automatic_crossing_that_closes_too_soon_after_its_warning_is_found(tmp_path, plant):
    toml = junction(extra=table("level_crossing", id="road", tracks=["out"]))
    requests = [(0, "H>X"), (0, "X>Y"), (0, "Y>E")]
    begin = crossings.LevelCrossings.__init__

    def hasty(self, layout, *others):
        brief = [replace(one, closing_ms=1000) for one in layout.level_crossings]
        begin(self, replace(layout, level_crossings=brief), *others)

    found = plant(write_scenario(tmp_path, toml, FROM_THE_WEST), requests, crossings.LevelCrossings, "__init__", hasty)
    assert "train A entered level crossing road after only" in found
