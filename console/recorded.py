"""Any moment of a recorded run, from its journal."""

import asyncio
import sqlite3
from contextlib import closing
from heapq import merge
from operator import attrgetter
from pathlib import Path

from blockpost.analysis.run_folder.databases import JOURNAL, last_ms
from blockpost.analysis.scoring.listed_violations import first_violation
from blockpost.console.source import Moment
from blockpost.nodes.base.journal import JournalRecord
from blockpost.nodes.main.journal_snapshot import JournalSnapshot
from blockpost.runtime.control.controls import Request
from blockpost.topology.model.railway_time import HOUR_MS
from blockpost.topology.model.scenario import Scenario

MOST_BOOKMARKS = 100
_TIME = attrgetter("at_ms")
_NO_COMMANDS = "this is a replay; it takes no commands"


class Recorded:
    """It goes forward from the last moment asked for, or from the nearest bookmark."""

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        """Raises InputError."""
        self._journal = sqlite3.connect("")  # a temporary copy, since the run's own is not to be given indexes
        with JOURNAL.open(folder) as journal:
            journal.backup(self._journal)
            JOURNAL.add_later_tables(self._journal)
            for table in JOURNAL.schema.tables:
                self._journal.execute(f"CREATE INDEX IF NOT EXISTS {table}_by_time ON {table} (at_ms)")
            self._start_ms, self._end_ms = scenario.start_ms, max(last_ms(journal), scenario.start_ms)
        self.span_ms: tuple[int, int] | None = (self._start_ms, self._end_ms)
        self.violation = first_violation(folder)
        self._apart_ms = max(HOUR_MS // 2, (self._end_ms - self._start_ms) // MOST_BOOKMARKS)
        self._bookmarks = [self._advance(JournalSnapshot(scenario.layout), -1, self._start_ms)]
        self._last = (self._start_ms, self._bookmarks[0].copy())

    def moment(self, at_ms: int | None) -> Moment:
        at_ms = min(max(at_ms or 0, self._start_ms), self._end_ms)
        index = (at_ms - self._start_ms) // self._apart_ms
        while len(self._bookmarks) <= index:
            from_ms = self._start_ms + (len(self._bookmarks) - 1) * self._apart_ms
            self._bookmarks.append(self._advance(self._bookmarks[-1].copy(), from_ms, from_ms + self._apart_ms))
        (from_ms, snapshot), marked_ms = self._last, self._start_ms + index * self._apart_ms
        if not marked_ms <= from_ms <= at_ms:
            from_ms, snapshot = marked_ms, self._bookmarks[index].copy()
        self._last = (at_ms, self._advance(snapshot, from_ms, at_ms))
        return Moment(snapshot, at_ms)

    def _advance(self, snapshot: JournalSnapshot, from_ms: int, to_ms: int) -> JournalSnapshot:
        for record in merge(*(self._between(table, from_ms, to_ms) for table in JOURNAL.schema.tables), key=_TIME):
            snapshot.take(record)
        return snapshot

    def _between(self, table: str, from_ms: int, to_ms: int) -> list[JournalRecord]:
        return sorted(JOURNAL.read_table(self._journal, table, "at_ms > ? AND at_ms <= ?", from_ms, to_ms), key=_TIME)

    async def follow(self) -> None:
        with closing(self._journal):
            await asyncio.Future()

    async def type_line(self, text: str) -> str | None:
        return _NO_COMMANDS

    async def ask_bench(self, request: Request) -> str | None:
        return _NO_COMMANDS
