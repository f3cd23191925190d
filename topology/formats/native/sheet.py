"""Finds the table in a CSV file, however a spreadsheet has saved it."""

import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from blockpost.topology.errors import Diagnostics, InputError, unknown
from blockpost.topology.formats.files import read_text
from blockpost.topology.formats.native.schema import MOST_ROWS
from blockpost.topology.formats.native.spelling import as_key, tidy

LONGEST_LINE = 20_000  # a spreadsheet may pad a row to its 16,384 columns
MOST_CELLS = 16_000_000

_DELIMITERS = ",;\t|"
_LINES_SEARCHED_FOR_HEADER = 50
_NOTES = ("note", "notes", "remark", "remarks", "comment", "comments")  # columns for people only
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")


def read_records(
    path: Path, known: Sequence[str], required: Sequence[str], numbers: Sequence[str], diagnostics: Diagnostics
) -> Iterator[tuple[str, dict[str, str]]]:
    """Each row's place, and its filled cells by column. Raises InputError."""
    lines = _lines(path)
    skipped, delimiter = _find_header(path, lines, known, required)
    rows = _rows(path, lines, skipped, delimiter)
    place, header = next(rows)
    columns = [as_key(cell) for cell in header]
    _check_columns(place, columns, known, required)
    for place, cells in rows:
        filled = {index: text for index, cell in enumerate(cells) if cell and (text := tidy(cell).strip())}
        if cells == header:  # again, at the top of a page
            continue
        if stray := [text for index, text in filled.items() if not any(columns[index : index + 1])]:
            diagnostics.error(place, f"{stray[0]!r:.60} is in a column that has no name; name it note, or delete it")
        elif values := {columns[index]: text for index, text in filled.items() if columns[index] not in _NOTES}:
            for column in numbers if delimiter == ";" else ():  # semicolons go with decimal commas
                if _THOUSANDS.fullmatch(text := values.get(column, "")):
                    diagnostics.error(
                        place, f"{column}: the point in {text} may mark thousands or decimals; leave it out"
                    )
            yield place, values


def _lines(path: Path) -> list[str]:
    text = read_text(path)
    if text.count("\n") > MOST_ROWS:
        raise InputError(f"{path}: has more rows than the limit of {MOST_ROWS:,}")
    if max(map(text.count, _DELIMITERS)) > MOST_CELLS:
        raise InputError(f"{path}: has more cells than the limit of {MOST_CELLS:,}")
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if len(line) > LONGEST_LINE:
            raise InputError(f"{path}, line {number}: is longer than the limit of {LONGEST_LINE:,} characters")
    return lines


def _find_header(path: Path, lines: list[str], known: Sequence[str], required: Sequence[str]) -> tuple[int, str]:
    """The first line that names the most columns. Anything above it, such as a title, is passed over."""
    named = {
        (index, delimiter): len({as_key(cell) for cell in line.split(delimiter)}.intersection(known))
        for index, line in enumerate(lines[:_LINES_SEARCHED_FOR_HEADER])
        for delimiter in _DELIMITERS
        if delimiter in line
    }
    if not any(named.values()):
        raise InputError(f"{path}: has no header row; it needs at least the columns {' and '.join(required)}")
    best = max(named, key=named.__getitem__)
    # A later header with more columns starts a second table, and must not make a title of the first.
    return next((key for key, count in named.items() if count > len(required)), best)


def _rows(path: Path, lines: list[str], skipped: int, delimiter: str) -> Iterator[tuple[str, list[str]]]:
    ended = (f"{line}\n" for line in [*lines[skipped:], ""])
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    first = skipped + 1
    try:
        for cells in reader:
            place, last = f"{path}, line {first}", skipped + reader.line_num
            if last > first and (last > len(lines) or _hides_rows(cells, delimiter)):
                raise InputError(f'{place}: a quotation mark is not closed on its line; delete it, or write ""')
            yield place, cells
            first = last + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {first}: is not valid CSV ({error}); is a quotation mark not closed?") from None


def _hides_rows(cells: list[str], delimiter: str) -> bool:
    """A note may have several lines, but not one with a cell for every column before it."""
    return any(
        line.count(delimiter) >= max(index, 1) for index, cell in enumerate(cells) for line in cell.split("\n")[1:]
    )


def _check_columns(place: str, columns: list[str], known: Sequence[str], required: Sequence[str]) -> None:
    diagnostics = Diagnostics()
    for name in filter(None, columns):
        if name not in (*known, *_NOTES):
            diagnostics.error(place, unknown("column", name, [*known, _NOTES[0]]))
        elif name in known and columns.count(name) > 1:
            diagnostics.error(place, f"column {name!r} appears twice")
    for name in required:
        if name not in columns:
            diagnostics.error(place, f"column {name!r} is missing")
    diagnostics.raise_errors()
