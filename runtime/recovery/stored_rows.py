"""Compares the records that a node makes during a replay with the rows that it stored the first time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from sqlite3 import Cursor
from typing import Any

from blockpost.analysis.run_folder.databases import DATABASES, Database
from blockpost.nodes.base.records import Record, Row
from blockpost.runtime.recovery.node_runner import DiffersError
from blockpost.runtime.recovery.recording import Origin


def _as_stored(row: Row, stored: Row) -> Row:
    """A column that several types share may be of text, and SQLite then stores a whole number as its digits."""
    is_text = [isinstance(value, str) for value in stored] + [False] * len(row)
    return tuple(str(value) if isinstance(value, int) and is_text[n] else value for n, value in enumerate(row))


class StoredRows:
    def __init__(self, database: Database[Any] | None, cursors: dict[str, Cursor]) -> None:
        self._database, self._cursors = database, cursors
        self.file = database.file if database else ""

    def has(self, record: Record) -> bool:
        """False if its table has no more rows, as after a kill. Raises DiffersError if the next row is another."""
        assert self._database is not None
        stored, row = self._cursors[record.table].fetchone(), self._database.schema.row(record)
        if stored not in (None, row) and stored != _as_stored(row, stored):
            raise DiffersError(f"it now records {row} in {record.table}, but {self.file} has {stored}")
        return stored is not None

    def check_all_are_read(self) -> None:
        """Raises DiffersError."""
        for table, cursor in self._cursors.items():
            if (extra := cursor.fetchone()) is not None:
                raise DiffersError(f"{self.file} has {extra} in {table}, which it no longer records")


@contextmanager
def stored_rows(folder: Path, node: str, origin: Origin) -> Iterator[StoredRows]:
    """Those that have been written since the recording began. Raises InputError."""
    if (database := DATABASES.get(node)) is None:
        yield StoredRows(None, {})
        return
    with database.open(folder) as connection:
        query, earlier = "SELECT * FROM {} ORDER BY rowid LIMIT -1 OFFSET ?", origin.earlier_rows
        cursors = {
            name: connection.execute(query.format(name), [earlier.get(name, 0)]) for name in database.schema.tables
        }
        yield StoredRows(database, cursors)
