"""Reads the timetable's rows as people and spreadsheets save them, and writes them as CSV."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from blockpost.topology.errors import Diagnostics
from blockpost.topology.formats.native.columns import Columns
from blockpost.topology.formats.native.repeats import REPEAT_COLUMNS, Repeats
from blockpost.topology.formats.native.schema import Row
from blockpost.topology.formats.native.sheet import read_records
from blockpost.topology.formats.native.spelling import OTHER_TRAINS, loosely
from blockpost.topology.formats.native.tables import convert, keys_of, values_of

_NUMBERS = ("dwell_s", "speed_kmh", "priority")
_COLUMNS = Columns([*keys_of(Row), *REPEAT_COLUMNS], ("train", "place"), _NUMBERS, ("arrival", "departure"))
_LABELS = ("train", "track", *OTHER_TRAINS)
_FULL_WIDTH = {code + 0xFEE0: code for code in b"0123456789.,"}  # as East Asian keyboards type them
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_KEPT_AS_TEXT = re.compile(r"""="([^"]+)"|'(\d+)""")  # the ways to keep a spreadsheet from dropping zeros
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d+", re.IGNORECASE)


def as_cell(value: object) -> object:
    """Keeps a spreadsheet from taking text for a formula, by a leading apostrophe."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _from_cell(column: str, text: str) -> str:
    if column in _NUMBERS:
        return re.sub(r"^(\d+),(\d{1,2})$", r"\1.\2", text.translate(_FULL_WIDTH))
    if column in _LABELS and (match := _KEPT_AS_TEXT.fullmatch(text)):
        return match[1] or match[2]
    if column == "track" and text.endswith(".0") and text[:-2].isdigit():
        return text[:-2]
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def read_rows(path: Path, is_name: Callable[[str], bool], diagnostics: Diagnostics) -> list[Row]:
    """With the copies of repeating trains after the rows that are written."""
    rows, spoilt, links = [], [], defaultdict(list)
    train, repeats = "", Repeats(diagnostics)
    for place, cells in read_records(path, _COLUMNS, is_name, diagnostics):
        values = {column: _from_cell(column, text) for column, text in cells.items()}
        if values.get("train", train) != train:
            _check_number(values["train"], train, place, diagnostics)
            train = values["train"]
        elif train:  # a blank cell means "the same train"
            values["train"] = train
        for column in REPEAT_COLUMNS:
            if column in values:
                repeats.note(train, column, values.pop(column), place)
        for onward in filter(None, map(values.get, OTHER_TRAINS)):
            links[train].append(onward)
            links[onward].append(train)
        if row := convert(Row, values, place, diagnostics, strict=False):
            rows.append(row)
        else:
            spoilt.append(train)
    # With a row missing, one fault would show up as several, in every service of that physical train.
    left_out = set()
    while spoilt:
        left_out.add(train := spoilt.pop())
        spoilt += links.pop(train, [])
    return repeats.spell_out([row for row in rows if row.train not in left_out])


def _check_number(train: str, above: str, place: str, diagnostics: Diagnostics) -> None:
    """Any text can be a train's number, so these can only be doubted."""
    if _ROUNDED.fullmatch(train):
        diagnostics.error(place, f"a spreadsheet has made a number of train {train!r}; format its column as text")
    elif loosely(train) == loosely(above):
        diagnostics.warn(place, f"{train!r} is taken for another train than {above!r} above; if not, spell them alike")
    elif train.startswith("#"):
        diagnostics.warn(place, f"{train!r} is taken for a train, since CSV has no comments; if not, delete its rows")


def format_rows(rows: list[Row]) -> str:
    records = [values_of(row) for row in rows]
    used = {"train", "place"}.union(*records)
    text = io.StringIO()
    writer = csv.DictWriter(text, [key for key in keys_of(Row) if key in used], lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: as_cell(value) for key, value in record.items()} for record in records)
    return text.getvalue()
