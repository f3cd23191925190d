"""A run's two SQLite files: main's journal, and the field's truth. Rows are in the order in which they happened."""

import hashlib
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import msgpack
from msgspec import inspect

from blockpost.nodes.base import journal, truth
from blockpost.nodes.base.records import KIND_COLUMN, Record, Schema, Table, UnknownRecordError, tag_of
from blockpost.nodes.base.wiring import FIELD, MAIN
from blockpost.topology.errors import InputError

FORMAT = 1
_ROWS_AT_ONCE = 50  # in one statement, which halves the cost of each

R = TypeVar("R", bound=Record)
T = TypeVar("T", bound=Record)


@dataclass(frozen=True)
class Database(Generic[R]):
    file: str
    schema: Schema[R]

    def create(self, folder: Path) -> None:
        with closing(sqlite3.connect(folder / self.file)) as connection:
            statements = map(_create_statement, self.schema.tables.values())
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
                self.add_later_tables(connection, "TEMP TABLE")
                yield connection
        except (sqlite3.Error, UnknownRecordError) as error:
            raise InputError(f"{path}: cannot be read: {error}") from None

    def add_later_tables(self, connection: sqlite3.Connection, kind: str = "TABLE") -> None:
        """Gives a file of an earlier release the tables that it lacks. A temporary one leaves the file as it is."""
        present = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
        for table in self.schema.tables.values():
            if table.is_later and table.name not in present:
                connection.execute(_create_statement(table, kind))

    def read(self, connection: sqlite3.Connection, *types: type[T]) -> Iterator[T]:
        """The records of these types, which share a table. Raises UnknownRecordError."""
        tags = [tag for record_type in types if (tag := tag_of(record_type))]
        condition = f"{KIND_COLUMN} IN ({', '.join('?' * len(tags))})" if tags else "TRUE"
        return cast(Iterator[T], self.read_table(connection, types[0].table, condition, *tags))

    def read_table(
        self, connection: sqlite3.Connection, name: str, condition: str = "TRUE", *values: object
    ) -> Iterator[R]:
        """`condition` is SQL, with a `?` for each of the values. Raises UnknownRecordError."""
        table = self.schema.tables[name]
        try:
            yield from map(
                table.record, connection.execute(f"SELECT * FROM {name} WHERE {condition} ORDER BY rowid", values)
            )
        except UnknownRecordError as error:
            raise UnknownRecordError(f"its table {name} has {error}") from None

    def counts(self, connection: sqlite3.Connection) -> Counter[str]:
        """The number of rows in each table."""
        count = connection.execute
        return Counter({table: count(f"SELECT count(*) FROM {table}").fetchone()[0] for table in self.schema.tables})

    def digest(self, folder: Path) -> str:
        """SHA-256 of every row, which does not depend on how the rows were batched."""
        digest, packer = hashlib.sha256(), msgpack.Packer()
        with self.open(folder) as connection:
            for table, declared in self.schema.tables.items():
                if declared.is_later and not connection.execute(f"SELECT 1 FROM {table}").fetchone():
                    continue  # so that a run which has no use for it keeps its digest
                digest.update(packer.pack(table))
                rows = connection.execute(f"SELECT * FROM {table} ORDER BY rowid")
                while batch := rows.fetchmany(4096):
                    digest.update(packer.pack(batch))
        return digest.hexdigest()


def _create_statement(table: Table[Any], kind: str = "TABLE") -> str:
    columns = (f"{name} {column_type(inspect.type_info(hint))}" for name, hint in table.columns.items())
    return f"CREATE {kind} {table.name} ({', '.join(columns)})"


def column_type(info: inspect.Type) -> str:
    """SQLite's type for a field."""
    match info:
        case inspect.Metadata():
            return column_type(info.type)
        case inspect.UnionType():
            return column_type(info.types[0])  # the other is None
        case inspect.IntType() | inspect.BoolType():
            return "INTEGER"
        case inspect.FloatType():
            return "REAL"
        case inspect.StrType() | inspect.LiteralType():
            return "TEXT"
    raise TypeError(f"no column can hold {info}")


JOURNAL = Database("journal.sqlite", journal.SCHEMA)
TRUTH = Database("truth.sqlite", truth.SCHEMA)
DATABASES: dict[str, Database[Any]] = {FIELD: TRUTH, MAIN: JOURNAL}  # by the node that writes it


def truth_events(connection: sqlite3.Connection, after: int = 0) -> Iterator[truth.Event]:
    """All events, or those after the first so many. Raises UnknownRecordError, and never skips a row."""
    return cast(Iterator[truth.Event], TRUTH.read_table(connection, truth.SectionEntered.table, "rowid > ?", after))


def last_ms(connection: sqlite3.Connection) -> int:
    """The time of the journal's latest row. Timings are left out, since they may be worked out ahead."""
    tables = JOURNAL.schema.tables.keys() - {journal.Timing.table, journal.Deviation.table}
    return max(int(connection.execute(f"SELECT max(at_ms) FROM {table}").fetchone()[0] or 0) for table in tables)


class Writer:
    """Each batch is one transaction, so a file that is cut off at any moment still opens."""

    def __init__(self, database: Database[Any], folder: Path) -> None:
        self._connection, self._schema = sqlite3.connect(folder / database.file), database.schema
        self._connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
        database.add_later_tables(self._connection)
        self._blanks = {name: f"({', '.join('?' * len(table.columns))})" for name, table in self._schema.tables.items()}

    def write(self, records: Iterable[Record]) -> None:
        with self._connection:
            for table, batch in self._schema.rows_by_table(records).items():
                blanks, whole = self._blanks[table], len(batch) - len(batch) % _ROWS_AT_ONCE
                many = (batch[first : first + _ROWS_AT_ONCE] for first in range(0, whole, _ROWS_AT_ONCE))
                insert = f"INSERT INTO {table} VALUES {', '.join([blanks] * _ROWS_AT_ONCE)}"
                self._connection.executemany(insert, ([*chain.from_iterable(some)] for some in many))
                self._connection.executemany(f"INSERT INTO {table} VALUES {blanks}", batch[whole:])

    def close(self) -> None:
        """Leaves one file, which can be read from read-only storage too, unless a reader is in the way."""
        with closing(self._connection), suppress(sqlite3.OperationalError):
            self._connection.execute("PRAGMA journal_mode = DELETE")
