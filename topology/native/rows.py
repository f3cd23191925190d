"""Reads and writes the timetable's CSV, as people and spreadsheets save it."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from blockpost.topology.errors import Findings, InputError, unknown
from blockpost.topology.files import read_text
from blockpost.topology.native.schema import MOST_ROWS, Row
from blockpost.topology.native.tables import convert, keys_of, values_of

_LINES_SEARCHED_FOR_HEADER = 50
_NUMBERS = ("dwell_s", "speed_kmh", "priority")
_KEYWORDS = ("action", "category")
_NOTES = ("note", "notes", "remark", "remarks", "comment", "comments")  # columns for people only
_FORMULA = re.compile(r"'*\s*[=+\-@]")


def as_cell(value: object) -> object:
    """Keeps a spreadsheet from taking text for a formula, by a leading apostrophe."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _from_cell(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def read_rows(path: Path, findings: Findings) -> list[Row]:
    rows, spoilt, links = [], [], defaultdict(list)
    train = ""
    for place, values in _records(path, findings):
        train = values.setdefault("train", train)  # a blank cell means "the same train"
        for key in values:
            if key in _NUMBERS:
                values[key] = re.sub(r"^(\d+),(\d{1,2})$", r"\1.\2", values[key])
            elif key in _KEYWORDS:
                values[key] = values[key].lower()
        if onward := values.get("continues_as"):
            links[train].append(onward)
            links[onward].append(train)
        if row := convert(Row, values, place, findings, strict=False):
            rows.append(row)
        else:
            spoilt.append(train)
    # With a row missing, one fault would show up as several, in every service of that physical train.
    left_out = set()
    while spoilt:
        left_out.add(train := spoilt.pop())
        spoilt += links.pop(train, [])
    return [row for row in rows if row.train not in left_out]


def _records(path: Path, findings: Findings) -> Iterator[tuple[str, dict[str, str]]]:
    lines = read_text(path).split("\n")
    if len(lines) > MOST_ROWS:
        raise InputError(f"{path}: has more rows than the limit of {MOST_ROWS}")
    skipped, delimiter = _find_header(path, lines)
    reader = csv.reader(lines[skipped:], delimiter=delimiter, skipinitialspace=True)
    try:
        columns = [_column(cell) for cell in next(reader)]
        _check_columns(f"{path}, line {skipped + 1}", columns)
        for cells in reader:
            place = f"{path}, line {skipped + reader.line_num}"
            filled = {index: _from_cell(text) for index, cell in enumerate(cells) if (text := cell.strip())}
            if stray := [text for index, text in filled.items() if not any(columns[index : index + 1])]:
                findings.error(place, f"{stray[0]!r} is in a column that has no name")
            elif values := {columns[index]: text for index, text in filled.items() if columns[index] not in _NOTES}:
                yield place, values
    except csv.Error as error:
        raise InputError(f"{path}, line {skipped + reader.line_num}: is not valid CSV: {error}") from None


def _column(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().strip('"').lower())


def _find_header(path: Path, lines: list[str]) -> tuple[int, str]:
    """Anything above the header, such as a title, is passed over."""
    for index, line in enumerate(lines[:_LINES_SEARCHED_FOR_HEADER]):
        for delimiter in ",;\t|":
            if len(set(map(_column, line.split(delimiter))).intersection(keys_of(Row))) >= 2:
                return index, delimiter
    raise InputError(f"{path}: has no header row; it needs at least the columns train and place")


def _check_columns(place: str, columns: list[str]) -> None:
    known = keys_of(Row)
    faults = [unknown("column", name, known) for name in columns if name and name not in (*known, *_NOTES)]
    faults += [f"column {name!r} appears twice" for name in known if columns.count(name) > 1]
    faults += [f"column {name!r} is missing" for name in ("train", "place") if name not in columns]
    if faults:
        raise InputError(*(f"{place}: {fault}" for fault in faults))


def format_rows(rows: list[Row]) -> str:
    records = [values_of(row) for row in rows]
    used = {"train", "place"}.union(*records)
    text = io.StringIO()
    writer = csv.DictWriter(text, [key for key in keys_of(Row) if key in used], lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: as_cell(value) for key, value in record.items()} for record in records)
    return text.getvalue()
