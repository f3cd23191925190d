"""Any moment of a recorded run, from its journal."""

import asyncio
import sqlite3
from contextlib import closing
from heapq import merge
from itertools import repeat
from pathlib import Path

from blockpost.nodes.console.source import Moment
from blockpost.nodes.picture import Picture
from blockpost.nodes.results.databases import JOURNAL, last_ms
from blockpost.nodes.runtime.controls import Request
from blockpost.topology.clock import HOUR_MS
from blockpost.topology.scenario import Scenario

MOST_BOOKMARKS = 100
_NO_COMMANDS = "this is a replay; it takes no commands"


class Recorded:
    """It goes forward from the last moment asked for, or from the nearest bookmark."""

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        """Raises InputError."""
        self._journal = sqlite3.connect("")  # a temporary copy, since the run's own is not to be given indexes
        with JOURNAL.open(folder) as journal:
            journal.backup(self._journal)
            for table in JOURNAL.tables:
                self._journal.execute(f"CREATE INDEX IF NOT EXISTS {table}_by_time ON {table} (at_ms)")
            self._start_ms, self._end_ms = scenario.start_ms, max(last_ms(journal), scenario.start_ms)
        self.span_ms: tuple[int, int] | None = (self._start_ms, self._end_ms)
        self._apart_ms = max(HOUR_MS // 2, (self._end_ms - self._start_ms) // MOST_BOOKMARKS)
        self._bookmarks = [self._advance(Picture(scenario.layout), -1, self._start_ms)]
        self._last = (self._start_ms, self._bookmarks[0].copy())

    def moment(self, at_ms: int | None) -> Moment:
        at_ms = min(max(at_ms or 0, self._start_ms), self._end_ms)
        index = (at_ms - self._start_ms) // self._apart_ms
        while len(self._bookmarks) <= index:
            from_ms = self._start_ms + (len(self._bookmarks) - 1) * self._apart_ms
            self._bookmarks.append(self._advance(self._bookmarks[-1].copy(), from_ms, from_ms + self._apart_ms))
        (from_ms, picture), marked_ms = self._last, self._start_ms + index * self._apart_ms
        if not marked_ms <= from_ms <= at_ms:
            from_ms, picture = marked_ms, self._bookmarks[index].copy()
        self._last = (at_ms, self._advance(picture, from_ms, at_ms))
        return Moment(picture, at_ms)

    def _advance(self, picture: Picture, from_ms: int, to_ms: int) -> Picture:
        query = "SELECT * FROM {} WHERE at_ms > ? AND at_ms <= ? ORDER BY at_ms, rowid"
        tables = [zip(repeat(t), self._journal.execute(query.format(t), (from_ms, to_ms))) for t in JOURNAL.tables]
        for table, row in merge(*tables, key=lambda entry: entry[1][0]):
            picture.take(table, row)
        return picture

    async def follow(self) -> None:
        with closing(self._journal):
            await asyncio.Future()

    async def type_line(self, text: str) -> str | None:
        return _NO_COMMANDS

    async def ask_bench(self, request: Request) -> str | None:
        return _NO_COMMANDS
