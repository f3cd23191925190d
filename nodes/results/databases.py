"""A run's two SQLite files: main's journal, and the field's truth. Rows are in the order they happened."""

import hashlib
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import msgpack

from blockpost.nodes.node import Row
from blockpost.nodes.wiring import FIELD, MAIN
from blockpost.topology.errors import InputError

FORMAT = 1
_ROWS_AT_ONCE = 50  # in one statement, which halves the cost of each


@dataclass(frozen=True)
class Database:
    file: str
    tables: dict[str, str]

    def create(self, folder: Path) -> None:
        with closing(sqlite3.connect(folder / self.file)) as connection:
            statements = [f"CREATE TABLE {table} ({columns})" for table, columns in self.tables.items()]
            connection.executescript(";".join(["BEGIN", f"PRAGMA user_version = {FORMAT}", *statements, "COMMIT"]))

    @contextmanager
    def open(self, folder: Path) -> Iterator[sqlite3.Connection]:
        """For reading. Raises InputError."""
        path = folder / self.file
        if not path.is_file():
            raise InputError(f"{folder}: is not the folder of a run; it has no {self.file}")
        try:
            with closing(sqlite3.connect(path)) as connection:
                (version,) = connection.execute("PRAGMA user_version").fetchone()
                if version != FORMAT:
                    raise InputError(f"{path}: has format {version}, but this Blockpost reads format {FORMAT}")
                yield connection
        except sqlite3.Error as error:
            raise InputError(f"{path}: cannot be read: {error}") from None

    def digest(self, folder: Path) -> str:
        """SHA-256 of every row, which does not depend on how the rows were batched."""
        digest, packer = hashlib.sha256(), msgpack.Packer()
        with self.open(folder) as connection:
            for table in self.tables:
                digest.update(packer.pack(table))
                rows = connection.execute(f"SELECT * FROM {table} ORDER BY rowid")
                while batch := rows.fetchmany(4096):
                    digest.update(packer.pack(batch))
        return digest.hexdigest()


JOURNAL = Database(
    "journal.sqlite",
    {
        "offers": "at_ms INTEGER, train TEXT, signal TEXT",
        "steps": "at_ms INTEGER, train TEXT, section TEXT",
        "states": "at_ms INTEGER, kind TEXT, element TEXT, state TEXT",
        "commands": "at_ms INTEGER, id INTEGER, issuer TEXT, verb TEXT, target TEXT, value TEXT, train TEXT",
        "outcomes": "at_ms INTEGER, id INTEGER, accepted INTEGER, reason TEXT",
        "alarms": "at_ms INTEGER, id INTEGER, state TEXT, source TEXT, kind TEXT, subject TEXT, text TEXT",
        "questions": "at_ms INTEGER, area TEXT, id INTEGER, state TEXT, train TEXT, candidates TEXT, text TEXT",
        "display": "at_ms INTEGER, operation TEXT, train TEXT, berth TEXT",
        "modes": "at_ms INTEGER, mode TEXT",
        "plans": "at_ms INTEGER, reason TEXT, trains INTEGER, unplanned INTEGER",
        "timings": "at_ms INTEGER, train TEXT, place TEXT, track TEXT, event TEXT, due_ms INTEGER",
        "deviations": "at_ms INTEGER, train TEXT, place TEXT, late_s INTEGER",
        "forecasts": "at_ms INTEGER, train TEXT, place TEXT, track TEXT, expected_ms INTEGER, due_ms INTEGER",
        "conflicts": "at_ms INTEGER, state TEXT, first TEXT, second TEXT, section TEXT, expected_ms INTEGER",
        "proposals": "at_ms INTEGER, id INTEGER, state TEXT, minutes_saved REAL, weighted_minutes_saved REAL, "
        "answer_by_ms INTEGER, changes TEXT",
    },
)
TRUTH = Database(
    "truth.sqlite",
    {
        "events": "at_ms INTEGER, kind TEXT, subject TEXT, unit TEXT, value TEXT, "
        "element TEXT, towards TEXT, speed_mps REAL",
        "calls": "at_ms INTEGER, unit TEXT, train TEXT, priority INTEGER, place TEXT, track TEXT, action TEXT, "
        "due_ms INTEGER, ends_service INTEGER",
    },
)
DATABASES = {FIELD: TRUTH, MAIN: JOURNAL}  # by the node that writes it


def last_ms(journal: sqlite3.Connection) -> int:
    """The time of the latest row. Timings are left out, since they may be worked out ahead."""
    tables = [table for table in JOURNAL.tables if table not in ("timings", "deviations")]
    return max(int(journal.execute(f"SELECT max(at_ms) FROM {table}").fetchone()[0] or 0) for table in tables)


class Writer:
    """Each batch is one transaction, so a file that is cut off at any moment still opens."""

    def __init__(self, database: Database, folder: Path) -> None:
        self._connection = sqlite3.connect(folder / database.file)
        self._connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
        self._blanks = {
            table: f"({', '.join('?' * (columns.count(',') + 1))})" for table, columns in database.tables.items()
        }

    def counts(self) -> Counter[str]:
        """Of each table's rows."""
        count = self._connection.execute
        return Counter({table: count(f"SELECT count(*) FROM {table}").fetchone()[0] for table in self._blanks})

    def write(self, records: Iterable[tuple[str, Row]]) -> None:
        rows = defaultdict(list)
        for table, row in records:
            rows[table].append(row)
        with self._connection:
            for table, batch in rows.items():
                blanks, whole = self._blanks[table], len(batch) - len(batch) % _ROWS_AT_ONCE
                many = (batch[first : first + _ROWS_AT_ONCE] for first in range(0, whole, _ROWS_AT_ONCE))
                insert = f"INSERT INTO {table} VALUES {', '.join([blanks] * _ROWS_AT_ONCE)}"
                self._connection.executemany(insert, ([*chain.from_iterable(some)] for some in many))
                self._connection.executemany(f"INSERT INTO {table} VALUES {blanks}", batch[whole:])

    def close(self) -> None:
        """Leaves one file, which can be read from read-only storage too, unless a reader is in the way."""
        with closing(self._connection), suppress(sqlite3.OperationalError):
            self._connection.execute("PRAGMA journal_mode = DELETE")
