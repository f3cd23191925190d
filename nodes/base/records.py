"""How the rows of the journal and the truth are declared. Tables, the client feed and the manual follow from that.

A record type names its table, and its fields are the columns. Several types may share a table; each then has a `tag`,
which is stored in the column `kind`, and leaves the columns that it does not use empty.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter
from typing import Annotated, Any, ClassVar, Generic, TypeVar, get_args

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import astuple, fields

Row = tuple[Any, ...]  # a record's values as they are stored and sent, in the order of its table's columns
KIND_COLUMN = "kind"


def says(text: str) -> Meta:
    """Describes a field, for the manual."""
    return Meta(description=text)


class Record(Struct, frozen=True, array_like=True, gc=False):
    table: ClassVar[str]
    since: ClassVar[str] = "0.1.0"  # the first release that wrote this type
    at_ms: Annotated[int, says("Railway time")]


R = TypeVar("R", bound=Record)


class UnknownRecordError(ValueError):
    """A row is of no declared type, or has a value that its type does not allow."""


def tag_of(record_type: type[Record]) -> str | int | None:
    return record_type.__struct_config__.tag


class Table(Generic[R]):
    """The record types that are stored together. The columns are in the order in which the types first name them."""

    def __init__(self, types: Sequence[type[R]]) -> None:
        self.name, self.types = types[0].table, types
        self.is_later = all(record_type.since != Record.since for record_type in types)  # older files lack it
        self._is_tagged = tag_of(types[0]) is not None
        self.columns: dict[str, Any] = {"at_ms": int} | ({KIND_COLUMN: str} if self._is_tagged else {})
        for field in (field for record_type in types for field in fields(record_type)):
            self.columns.setdefault(field.encode_name, field.type)
        self._readers = {tag_of(record_type): (record_type, self._reader(record_type)) for record_type in types}

    def _reader(self, record_type: type[R]) -> Callable[[Row], Row]:
        names = [KIND_COLUMN] * self._is_tagged + list(record_type.__struct_encode_fields__)
        return itemgetter(*map([*self.columns].index, names))

    def writer(self, record_type: type[R]) -> Callable[[R], Row]:
        if not self._is_tagged:
            return astuple
        names, rest = [*record_type.__struct_encode_fields__, KIND_COLUMN], (tag_of(record_type), None)
        arrange = itemgetter(*(names.index(column) if column in names else -1 for column in self.columns))
        return lambda record: arrange(astuple(record) + rest)

    def record(self, row: Row) -> R:
        """Values beyond the known columns are ignored. Raises UnknownRecordError."""
        try:
            record_type, values = self._readers[row[1] if self._is_tagged else None]
            return msgspec.convert(values(row), record_type, strict=False)  # SQLite stores a bool as a number
        except KeyError:
            raise UnknownRecordError(f"a record of the unknown kind {row[1]!r:.40}") from None
        except (IndexError, msgspec.ValidationError) as error:
            raise UnknownRecordError(f"an unknown record {row!r:.200}: {error}") from None


class Schema(Generic[R]):
    """The tables of one database."""

    def __init__(self, union: Any) -> None:
        """Takes the union of the record types. Its order is that of the tables, and so part of the digest."""
        by_table: dict[str, list[type[R]]] = defaultdict(list)
        for record_type in get_args(union):
            by_table[record_type.table].append(record_type)
        self.tables = {name: Table(types) for name, types in by_table.items()}
        self._writers: dict[type[Record], Callable[[Any], Row]] = {
            record_type: table.writer(record_type) for table in self.tables.values() for record_type in table.types
        }

    def row(self, record: Record) -> Row:
        return self._writers[type(record)](record)

    def rows_by_table(self, records: Iterable[Record]) -> dict[str, list[Row]]:
        rows, writers = defaultdict(list), self._writers
        for record in records:
            rows[record.table].append(writers[type(record)](record))
        return rows
