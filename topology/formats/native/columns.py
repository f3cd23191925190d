"""The columns of a table, and its rows as values by column, whatever kind of file holds them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from blockpost.topology.errors import Diagnostics, unknown
from blockpost.topology.formats.native.spelling import as_key, tidy

ROWS_SEARCHED_FOR_HEADER = 50
NOTES = ("note", "notes", "remark", "remarks", "comment", "comments")  # columns for people only

Record = tuple[str, dict[str, str]]  # a row's place, and its filled cells by column
K = TypeVar("K")


@dataclass(frozen=True)
class Columns:
    known: Sequence[str]
    required: Sequence[str]
    numbers: Sequence[str]
    times: Sequence[str]

    def named_in(self, cells: Iterable[str]) -> set[str]:
        return {as_key(cell) for cell in cells}.intersection(self.known)

    def header_among(self, named: Mapping[K, set[str]]) -> K | None:
        """The first row that names the most columns. Anything above it, such as a title, is passed over."""
        if not any(named.values()):
            return None
        best = max(named, key=lambda key: len(named[key]))
        # A later header with more columns starts a second table, and must not make a title of the first.
        return next((key for key, names in named.items() if len(names) > len(self.required)), best)

    @property
    def no_header(self) -> str:
        return f"has no header row; it needs at least the columns {' and '.join(self.required)}"

    def records(self, rows: Iterator[tuple[str, list[str]]], diagnostics: Diagnostics) -> Iterator[Record]:
        """`rows` starts with the header. Raises InputError."""
        place, header = next(rows)
        columns = [as_key(cell) for cell in header]
        self._check(place, columns)
        for place, cells in rows:
            filled = {index: text for index, cell in enumerate(cells) if cell and (text := tidy(cell).strip())}
            if cells == header:  # again, at the top of a page
                continue
            if stray := [text for index, text in filled.items() if not any(columns[index : index + 1])]:
                cause = f"{stray[0]!r:.60} is in a column that has no name; name it note, or delete it"
                diagnostics.error(place, cause)
            elif values := {columns[index]: text for index, text in filled.items() if columns[index] not in NOTES}:
                yield place, values

    def _check(self, place: str, columns: list[str]) -> None:
        diagnostics = Diagnostics()
        for name in filter(None, columns):
            if name not in (*self.known, *NOTES):
                diagnostics.error(place, unknown("column", name, [*self.known, NOTES[0]]))
            elif name in self.known and columns.count(name) > 1:
                diagnostics.error(place, f"column {name!r} appears twice")
        for name in self.required:
            if name not in columns:
                diagnostics.error(place, f"column {name!r} is missing")
        diagnostics.raise_errors()
