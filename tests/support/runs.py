"""Real runs, and what they leave."""

import json
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from threading import Event

from blockpost.analysis.run_folder.as_run import load_as_run
from blockpost.analysis.run_folder.creation import prepare_folder
from blockpost.analysis.scoring import movements
from blockpost.harness.campaign.telephone_budget import CALLS_PER_DOUBT, telephone_budget
from blockpost.nodes.base.options import Mode, Policy
from blockpost.runtime.config import RunConfig
from blockpost.runtime.run import run
from blockpost.topology.formats.loading import load

from support.scenarios import at


@dataclass
class Result:
    folder: Path
    summary: dict

    @cached_property
    def occupancy(self):
        return movements.occupancy(self.folder)

    def query(self, database, sql, *arguments):
        with closing(sqlite3.connect(self.folder / f"{database}.sqlite")) as connection:
            return connection.execute(sql, arguments).fetchall()

    def visit(self, unit, section, nth=0):
        return [row for row in self.occupancy if row.unit == unit and row.section == section][nth]

    def sections(self, unit):
        return [row.section for row in self.occupancy if row.unit == unit]

    def called_ms(self, train, place):
        return self.query("truth", "SELECT at_ms FROM calls WHERE train = ? AND place = ?", train, place)[0][0]

    def state(self, kind, element, at_ms):
        """As the centre's journal has it."""
        sql = "SELECT state FROM states WHERE kind = ? AND element = ? AND at_ms <= ? ORDER BY rowid DESC LIMIT 1"
        return self.query("journal", sql, kind, element, at_ms)[0][0]

    @property
    def alarms(self):
        return self.query("journal", "SELECT kind, subject FROM alarms WHERE state = 'raised'")

    @property
    def register(self):
        """What the dispatcher typed, and the reason if it was refused."""
        sql = "SELECT verb, reason FROM commands JOIN outcomes USING (id) WHERE issuer = 'dispatcher' ORDER BY id"
        return self.query("journal", sql)

    def assert_sound(self, is_part=False, bench_doubts=0):
        """Every train is done, or some if it `is_part` of a day, with no violation and no wrong step.

        The dispatcher's telephone calls keep to their budget. That follows from the scenario's own events, so
        `bench_doubts` counts the faults of detection that were injected from the bench.
        """
        trains = self.summary["trains"]
        assert self.summary["problems"] == []
        assert 0 < trains["completed"] == trains["scheduled"] or (is_part and trains["completed"])
        if calls := self.summary["tracking"]["calls"]:
            budget = telephone_budget(load_as_run(self.folder).scenario, self.summary)
            assert calls <= budget + CALLS_PER_DOUBT * bench_doubts, "too many calls"
        return self

    def assert_whole(self, is_part=False):
        """And with every movement in the journal exactly once."""
        tracking = self.assert_sound(is_part).summary["tracking"]
        assert (tracking["wrong"], tracking["missed"], tracking["repeated"]) == (0, 0, 0)
        assert tracking["steps"] == len(self.occupancy)
        return self

    def assert_clean(self, is_part=False):
        """And with nothing asked, no telephone call, and no alarm but for late running."""
        summary = self.assert_whole(is_part).summary
        assert [alarm for alarm in self.alarms if not alarm[0].startswith("train-")] == []
        assert summary["tracking"]["asked"] == 0
        assert summary["tracking"]["calls"] == 0
        assert summary["telegrams"]["rejected"] == 0
        return self


def simulate(
    scenario, folder, seed=0, in_process=True, mode="auto", events=None, policy="optimise", speed=None, until=None
):
    loaded = load(scenario, events)
    folder = prepare_folder(folder, loaded.draft)
    config = RunConfig(loaded.scenario, seed, until and at(until), speed, mode=Mode(mode), policy=Policy(policy))
    return Result(folder, run(config, folder, in_process, lambda *_: None, Event()))


def read_result(folder):
    return Result(folder, json.loads((folder / "summary.json").read_text()))
