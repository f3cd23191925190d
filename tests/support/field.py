"""Runs the field by itself, with no centre: much quicker, and a test can set the routes."""

from dataclasses import dataclass

from blockpost.analysis.scoring.safety import violations
from blockpost.nodes.base import truth
from blockpost.nodes.field.node import FieldNode
from blockpost.runtime.config import RunConfig
from blockpost.topology.formats.loading import load
from blockpost.topology.model.scenario import Scenario

from support.scenarios import write_scenario


@dataclass
class FieldRun:
    scenario: Scenario
    node: FieldNode

    def of(self, kind, **values):
        rows = (row for row in self.node.outbox.records if isinstance(row, kind))
        return [row for row in rows if all(getattr(row, name) == value for name, value in values.items())]

    def entered_ms(self, unit, section):
        return self.of(truth.SectionEntered, unit=unit, section=section)[0].at_ms

    @property
    def violations(self):
        return violations(self.scenario, self.of(truth.Event))


def run_field(folder, toml, rows, stock):
    """Until every train is done, safely."""
    scenario = load(write_scenario(folder, toml, rows, stock)).scenario
    run = FieldRun(scenario, FieldNode(RunConfig(scenario).for_field()))
    while (due_ms := run.node.due_ms()) < run.node.end_ms:
        run.node.wake(due_ms)
    assert (run.node.stuck, run.violations) == ([], [])
    return run
