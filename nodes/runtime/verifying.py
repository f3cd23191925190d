"""Gives each node of a finished run its recorded input again, and compares what it does with what it did."""

from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from sqlite3 import Connection
from typing import Any, NamedTuple

import msgspec

from blockpost.nodes.interventions import Intervention
from blockpost.nodes.node import Job, Row
from blockpost.nodes.results.databases import DATABASES, Database
from blockpost.nodes.runtime.driver import Driver
from blockpost.nodes.runtime.recording import END, JOB, NOTES, PERSON, TIMER, Input, recordings
from blockpost.topology.clock import format_time
from blockpost.topology.errors import InputError
from blockpost.topology.scenario import Scenario


class Finding(NamedTuple):
    node: str
    inputs: int
    messages: int
    rows: int
    is_whole: bool  # False if the node was killed, so that its recording stops short
    difference: str | None  # the first


class _DiffersError(Exception):
    pass


def verify(folder: Path, scenario: Scenario) -> Iterator[Finding]:
    """Raises InputError."""
    for name, recording in recordings(folder, scenario.layout).items():
        with ExitStack() as stack:
            database = DATABASES.get(name)
            stored = _Stored(database, stack.enter_context(database.open(folder))) if database else None
            driver = Driver(name, recording.header.setup(scenario), lambda _: None)
            yield _Replay(driver, stored).run(given for given in recording.read() if not given.source.startswith(NOTES))


class _Stored:
    """A database, read table by table in step with the replay."""

    def __init__(self, database: Database, connection: Connection) -> None:
        self._file = database.file
        self._rows = {table: connection.execute(f"SELECT * FROM {table} ORDER BY rowid") for table in database.tables}
        self.missing: str | None = None  # which is no difference, if the node was killed before it could save

    def compare(self, table: str, row: Row) -> None:
        stored = self._rows[table].fetchone()
        if stored is None:
            self.missing = self.missing or f"it now records {row} in {table}, which {self._file} lacks"
        elif stored != row:
            raise _DiffersError(f"it now records {row} in {table}, but {self._file} has {stored}")

    def finish(self, is_whole: bool) -> None:
        if self.missing and is_whole:
            raise _DiffersError(self.missing)
        for table, rows in self._rows.items():
            if (extra := rows.fetchone()) is not None:
                raise _DiffersError(f"{self._file} has {extra} in {table}, which it no longer records")


class _Replay:
    def __init__(self, driver: Driver, stored: _Stored | None) -> None:
        self._driver, self._stored = driver, stored
        self._jobs: deque[tuple[Job, Any]] = deque()
        self._inputs = self._messages = self._rows = 0
        self._is_whole = False

    def run(self, inputs: Iterator[Input]) -> Finding:
        difference, latest = None, None
        try:
            self._collect()
            for given in inputs:
                if given.sent_crc != self._driver.sent_crc:
                    raise _DiffersError("it now sends other messages")
                self._give(latest := given)
                self._collect()
            if self._stored:
                self._stored.finish(self._is_whole)
        except InputError:
            raise
        except Exception as error:
            cause = str(error) if isinstance(error, _DiffersError) else f"it crashes with {error!r}"
            moment = f"at {format_time(latest.now_ms)}, after input {self._inputs:,}" if latest else "at the start"
            difference = f"{moment}, {cause}"
        return Finding(self._driver.node.name, self._inputs, self._messages, self._rows, self._is_whole, difference)

    def _give(self, given: Input) -> None:
        _, now_ms, source, data = given
        self._inputs += source != END
        if source == TIMER:
            self._driver.wake(now_ms)
        elif source == JOB:
            if not self._jobs:
                raise _DiffersError("it no longer makes a plan")
            self._driver.finish(*self._jobs.popleft())
        elif source == PERSON:
            self._driver.intervene(now_ms, msgspec.msgpack.decode(data, type=Intervention))
        elif source == END:
            self._is_whole = True
        else:
            self._driver.receive(now_ms, source, data)

    def _collect(self) -> None:
        outbox = self._driver.node.outbox
        self._messages += len(self._driver.take_messages())
        self._jobs += [(job, job.work()) for job in outbox.jobs]
        for table, row in outbox.records if self._stored else ():
            assert self._stored is not None
            self._stored.compare(table, row)
            self._rows += 1
        for listed in (outbox.jobs, outbox.records, outbox.logs, outbox.files):
            listed.clear()
