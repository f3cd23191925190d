"""Gives each node of a finished run its recorded input again, and compares what it does with what it did."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from sqlite3 import Connection
from typing import NamedTuple

from blockpost.nodes.node import Row
from blockpost.nodes.results.databases import DATABASES, Database
from blockpost.nodes.runtime.driver import DiffersError, Driver
from blockpost.nodes.runtime.recording import END, NOTES, Input, recordings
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
            raise DiffersError(f"it now records {row} in {table}, but {self._file} has {stored}")

    def finish(self, is_whole: bool) -> None:
        if self.missing and is_whole:
            raise DiffersError(self.missing)
        for table, rows in self._rows.items():
            if (extra := rows.fetchone()) is not None:
                raise DiffersError(f"{self._file} has {extra} in {table}, which it no longer records")


class _Replay:
    def __init__(self, driver: Driver, stored: _Stored | None) -> None:
        self._driver, self._stored = driver, stored
        self._inputs = self._messages = self._rows = 0
        self._is_whole = False

    def run(self, inputs: Iterator[Input]) -> Finding:
        difference, latest = None, None
        try:
            self._collect()
            for given in inputs:
                self._driver.replay(given)
                latest, self._is_whole = given, given.source == END
                self._inputs += not self._is_whole
                self._collect()
            if self._stored:
                self._stored.finish(self._is_whole)
        except InputError:
            raise
        except Exception as error:
            cause = str(error) if isinstance(error, DiffersError) else f"it crashes with {error!r}"
            moment = f"at {format_time(latest.now_ms)}, after input {self._inputs:,}" if latest else "at the start"
            difference = f"{moment}, {cause}"
        return Finding(self._driver.node.name, self._inputs, self._messages, self._rows, self._is_whole, difference)

    def _collect(self) -> None:
        outbox = self._driver.node.outbox
        self._messages += len(self._driver.take_messages())
        for table, row in outbox.records if self._stored else ():
            assert self._stored is not None
            self._stored.compare(table, row)
            self._rows += 1
        for listed in (outbox.records, outbox.logs, outbox.files):
            listed.clear()
