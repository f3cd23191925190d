"""Gives each node of a finished run its recorded input again, and compares what it does with what it did."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from blockpost.nodes.base.records import Record
from blockpost.runtime.recovery.node_runner import DiffersError, NodeRunner
from blockpost.runtime.recovery.recording import END, NOTES, Input, recordings
from blockpost.runtime.recovery.stored_rows import StoredRows, stored_rows
from blockpost.runtime.release import is_earlier
from blockpost.topology.errors import InputError
from blockpost.topology.model.railway_time import format_time
from blockpost.topology.model.scenario import Scenario


class NodeVerification(NamedTuple):
    node: str
    inputs: int
    messages: int
    rows: int
    is_whole: bool  # False if the node was killed, so that its recording stops short
    difference: str | None  # the first
    release: str  # that made the recording


def verify(folder: Path, scenario: Scenario) -> Iterator[NodeVerification]:
    """Raises InputError."""
    for name, recording in recordings(folder, scenario.layout).items():
        header = recording.header
        with stored_rows(folder, name, header.origin) as stored:
            runner = NodeRunner(name, header.run_config(scenario), header.origin, lambda _: None)
            yield _Replay(runner, stored).run(given for given in recording.read() if not given.source.startswith(NOTES))


class _Replay:
    def __init__(self, runner: NodeRunner, stored: StoredRows) -> None:
        self._runner, self._stored = runner, stored
        self._inputs = self._messages = self._rows = 0
        self._is_whole = False
        self._unsaved: Record | None = None  # which is no difference, if the node was killed before it could save

    def run(self, inputs: Iterator[Input]) -> NodeVerification:
        difference, latest = None, None
        try:
            self._collect()
            for given in inputs:
                self._runner.replay(given)
                latest, self._is_whole = given, given.source == END
                self._inputs += not self._is_whole
                self._collect()
            if self._unsaved and self._is_whole:
                raise DiffersError(f"it now records {self._unsaved}, which {self._stored.file} lacks")
            self._stored.check_all_are_read()
        except InputError:
            raise
        except Exception as error:
            cause = str(error) if isinstance(error, DiffersError) else f"it crashes with {error!r}"
            moment = f"at {format_time(latest.now_ms)}, after input {self._inputs:,}" if latest else "at the start"
            difference = f"{moment}, {cause}"
        return NodeVerification(
            self._runner.node.name,
            self._inputs,
            self._messages,
            self._rows,
            self._is_whole,
            difference,
            self._runner.origin.release,
        )

    def _collect(self) -> None:
        outbox = self._runner.node.outbox
        self._messages += len(self._runner.take_messages())
        for record in outbox.records:
            if is_earlier(self._runner.origin.release, record.since):
                continue  # the release that made the run did not record this
            if not self._stored.has(record):
                self._unsaved = self._unsaved or record
            self._rows += 1
        for listed in (outbox.records, outbox.logs, outbox.files):
            listed.clear()
