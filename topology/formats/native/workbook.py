"""Finds the table in an .xlsx or .ods workbook, and writes its cells as the text that a CSV file would hold."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from blockpost.topology.errors import Diagnostics, InputError, some
from blockpost.topology.formats.native.columns import NOTES, ROWS_SEARCHED_FOR_HEADER, Columns, Record
from blockpost.topology.formats.native.schema import MOST_ROWS
from blockpost.topology.formats.native.spelling import as_key
from blockpost.topology.formats.workbook_survey import SheetSurvey, Survey
from blockpost.topology.model.railway_time import DAY_MS, LATEST_MS, SECOND_MS, format_time

PREFERRED_SHEET = "timetable"

_DAY_ZERO = datetime(1899, 12, 30)  # of spreadsheets' serial numbers
_FIRST_REAL_DATE = datetime(1905, 1, 1)  # an earlier one is a time past 24:00 that is shown as a date
_SERIAL_DATES = (20_000, 80_000)  # 1954 to 2119
_ISO_DURATION = re.compile(r"P(?:(\d{1,4})D)?T(?:(\d{1,4})H)?(?:(\d{1,6})M)?(?:(\d{1,8}(?:\.\d+)?)S)?")

Cell = int | float | str | bool | time | date | datetime | timedelta


@dataclass
class _Sheet:
    survey: SheetSurvey
    rows: list[list[Cell]]
    header: int
    has_required: bool
    is_visible: bool


def read_workbook(path: Path, data: bytes, columns: Columns, diagnostics: Diagnostics) -> Iterator[Record]:
    """Raises InputError."""
    survey = Survey(path, data, MOST_ROWS)
    sheet = _choose(path, _sheets(path, survey, columns), columns, diagnostics)
    return columns.records(_texts(path, sheet, columns, survey.is_ods, diagnostics), diagnostics)


def _sheets(path: Path, survey: Survey, columns: Columns) -> list[_Sheet]:
    """Those with something like a header."""
    try:
        with CalamineWorkbook.from_filelike(survey.archive) as book:
            contents = [
                (each, book.get_sheet_by_name(each.name).to_python(skip_empty_area=False))
                for each in book.sheets_metadata
                if each.typ == SheetTypeEnum.WorkSheet and each.name in survey.sheets
            ]
    except BaseException as error:  # a panic in Rust is not an Exception
        if isinstance(error, CalamineError | ValueError | OverflowError) or type(error).__name__ == "PanicException":
            raise InputError(f"{path}: is a damaged workbook: {str(error)[:200]}") from None
        raise
    sheets = []
    for each, rows in contents:
        named = {
            index: columns.named_in(cell for cell in row if cell and isinstance(cell, str))
            for index, row in enumerate(rows[:ROWS_SEARCHED_FOR_HEADER])
        }
        if (header := columns.header_among(named)) is not None:
            has_required, is_visible = named[header] >= {*columns.required}, each.visible == SheetVisibleEnum.Visible
            sheets.append(_Sheet(survey.sheets[each.name], rows, header, has_required, is_visible))
    if not sheets:
        names = some(f"{name!r:.60}" for name in survey.sheets)
        raise InputError(f"{path}: {columns.no_header}, in the first {ROWS_SEARCHED_FOR_HEADER} rows of {names}")
    return sheets


def _choose(path: Path, sheets: list[_Sheet], columns: Columns, diagnostics: Diagnostics) -> _Sheet:
    whole = [sheet for sheet in sheets if sheet.has_required]
    filled = [sheet for sheet in whole if sheet.rows[sheet.header + 1 :]] or whole
    found = [sheet for sheet in filled if sheet.is_visible] or filled
    named = [sheet for sheet in found or sheets if as_key(sheet.survey.name) == PREFERRED_SHEET]
    if len(found) <= 1:
        return (found or named or sheets)[0]  # without the columns, it will be refused for those that it lacks
    others = some(f"{sheet.survey.name!r:.60}" for sheet in found if not named or sheet is not named[0])
    if not named:
        cause = f"sheets {others} each have the columns {' and '.join(columns.required)}"
        raise InputError(f"{path}: {cause}; name the one to run {PREFERRED_SHEET!r}, or hide the others")
    diagnostics.warn(str(path), f"only sheet {named[0].survey.name!r} is read, and not {others}; hide what is not used")
    return named[0]


def _texts(
    path: Path, sheet: _Sheet, columns: Columns, is_ods: bool, diagnostics: Diagnostics
) -> Iterator[tuple[str, list[str]]]:
    """The header and the rows below it."""
    rows, first, where = sheet.rows, sheet.header + 1, f"{path}, sheet {sheet.survey.name!r:.60}, row"
    header = [_plain(cell) for cell in rows[sheet.header]]
    yield f"{where} {first}", header
    keys = [as_key(cell) for cell in header]
    for (down, column), fault in sheet.survey.faults.items():
        if down >= first and column < len(keys) and keys[column] not in ("", *NOTES):
            diagnostics.error(f"{where} {down + 1}", f"{keys[column]}: holds {fault}")
    _spread_merged(sheet, keys, columns)
    times = [index for index, key in enumerate(keys) if key in columns.times]
    dates = (moment for row in rows[first:] for index in times if (moment := _moment(row[index])))
    first_day = _midnight(min((moment for moment in dates if moment >= _FIRST_REAL_DATE), default=_DAY_ZERO))
    for number, row in enumerate(rows[first:], first + 1):
        place, texts = f"{where} {number}", [_plain(cell) for cell in row]
        for index, cell in enumerate(row):
            if index in times:
                try:
                    texts[index] = _time(cell, first_day, is_ods)
                except ValueError as error:
                    diagnostics.error(place, f"{keys[index]}: {error}")
                    texts[index] = ""
            elif not isinstance(cell, str | int | float) and keys[index] in columns.known:
                cause = f"a spreadsheet has made a date or a time of it, {texts[index]}; format its column as text"
                diagnostics.error(place, f"{keys[index]}: {cause}")
        yield place, texts


def _spread_merged(sheet: _Sheet, keys: list[str], columns: Columns) -> None:
    """A merged cell counts in each of its rows, and for both times. One across the required columns is a heading."""
    for rows, across in sheet.survey.merges:
        if not (sheet.header < rows.start < len(sheet.rows) and 0 <= across.start < len(keys)):
            continue
        covered, top = keys[across.start : across.stop], sheet.rows[rows.start]
        value = "" if {*covered} >= {*columns.required} else top[across.start]
        width = len(covered) if {*covered} <= {*columns.times} else 1
        for row in sheet.rows[rows.start : rows.stop]:
            if row is top or row.count("") < len(row):
                row[across.start : across.start + width] = [value] * width


def _plain(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _midnight(moment: date) -> datetime:
    return datetime(moment.year, moment.month, moment.day)


def _moment(cell: Cell) -> datetime | None:
    if isinstance(cell, date):
        return cell.replace(tzinfo=None) if isinstance(cell, datetime) else _midnight(cell)
    if isinstance(cell, int | float) and _SERIAL_DATES[0] < cell < _SERIAL_DATES[1]:
        return _DAY_ZERO + timedelta(seconds=round(cell * DAY_MS / SECOND_MS))
    return None


def _time(cell: Cell, first_day: datetime, is_ods: bool) -> str:
    """Raises ValueError."""
    if isinstance(cell, str) and (match := _ISO_DURATION.fullmatch(cell)):  # .ods, past 24:00
        days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
        since = timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    elif isinstance(cell, str | bool):
        return str(cell)
    elif moment := _moment(cell):
        since = moment - (first_day if moment >= _FIRST_REAL_DATE else _day_zero(moment, is_ods))
    elif isinstance(cell, time):
        since = datetime.combine(_DAY_ZERO, cell, None) - _DAY_ZERO
    elif isinstance(cell, timedelta):
        since = cell
    elif isinstance(cell, int | float) and (0 <= cell < 2 or (0 < cell < 1000 and round(cell, 2) != round(cell, 9))):
        since = timedelta(days=cell)
    else:  # 7.3 may be 07:30, 07:18, or a week later
        raise ValueError(f"the number {_plain(cell)} is not a time; write it with a colon, as in 07:30")
    at_ms = round(since.total_seconds()) * SECOND_MS
    if not 0 <= at_ms <= LATEST_MS:
        raise ValueError(f"{_plain(cell)} is not within the limit of {LATEST_MS // DAY_MS} days from the first day")
    return format_time(at_ms)


def _day_zero(moment: datetime, is_ods: bool) -> datetime:
    """Excel's day 1 is 1 January 1900, or 2 January 1904 in its other date system. LibreOffice's is a day earlier."""
    if moment.year == 1904:
        return datetime(1904, 1, 1)
    return _DAY_ZERO if is_ods or moment.year < 1900 else _DAY_ZERO + timedelta(days=1)
