"""Finds the table in a CSV file, however a spreadsheet has saved it, or hands a workbook on."""

import csv
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from blockpost.topology.errors import Diagnostics, InputError
from blockpost.topology.formats.code_pages import guess_code_page
from blockpost.topology.formats.files import as_text, encoding_of, read_bytes
from blockpost.topology.formats.native.columns import ROWS_SEARCHED_FOR_HEADER, Columns, Record
from blockpost.topology.formats.native.schema import MOST_ROWS

LONGEST_LINE = 20_000  # a spreadsheet may pad a row to its 16,384 columns
MOST_CELLS = 16_000_000

_DELIMITERS = ",;\t|"
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")


def read_records(
    path: Path, columns: Columns, is_name: Callable[[str], bool], diagnostics: Diagnostics
) -> Iterator[Record]:
    """`is_name` tells the names that the file may hold, and so its code page. Raises InputError."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        from blockpost.topology.formats.native.workbook import read_workbook

        yield from read_workbook(path, data, columns, diagnostics)
        return
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an .xls workbook, or has a password; save it as .xlsx, without a password")
    lines = _lines(path, _text(path, data, is_name, diagnostics))
    named = {
        (index, delimiter): columns.named_in(line.split(delimiter))
        for index, line in enumerate(lines[:ROWS_SEARCHED_FOR_HEADER])
        for delimiter in _DELIMITERS
        if delimiter in line
    }
    if (header := columns.header_among(named)) is None:
        raise InputError(f"{path}: {columns.no_header}")
    skipped, delimiter = header
    for place, values in columns.records(_rows(path, lines, skipped, delimiter), diagnostics):
        for column in columns.numbers if delimiter == ";" else ():  # semicolons go with decimal commas
            if _THOUSANDS.fullmatch(text := values.get(column, "")):
                diagnostics.error(place, f"{column}: the point in {text} may mark thousands or decimals; leave it out")
        yield place, values


def _text(path: Path, data: bytes, is_name: Callable[[str], bool], diagnostics: Diagnostics) -> str:
    if encoding_of(data) != "utf-8" or not (guess := guess_code_page(data, is_name)):
        return as_text(path, data)
    codec, name, example = guess
    cause = f"is not UTF-8, so it is read as {name}, which gives {example!r:.60}"
    diagnostics.warn(str(path), f'{cause}; to leave no doubt, save it as "CSV UTF-8"')
    return as_text(path, data, codec)


def _lines(path: Path, text: str) -> list[str]:
    if text.count("\n") > MOST_ROWS:
        raise InputError(f"{path}: has more rows than the limit of {MOST_ROWS:,}")
    if max(map(text.count, _DELIMITERS)) > MOST_CELLS:
        raise InputError(f"{path}: has more cells than the limit of {MOST_CELLS:,}")
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if len(line) > LONGEST_LINE:
            raise InputError(f"{path}, line {number}: is longer than the limit of {LONGEST_LINE:,} characters")
    return lines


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
