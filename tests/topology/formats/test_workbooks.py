"""A timetable means the same in a workbook or a code page as in plain CSV."""

import re
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pytest
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import CoveredTableCell, Table, TableCell, TableRow
from odf.text import P

from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load
from blockpost.topology.formats.native.rows import format_rows

from support.scenarios import corridor, table

HEADER = ["Train", "Place", "Track", "Arrival", "Departure"]
CSV = """\
train,place,track,arrival,departure
101,W,,,23:50:00
101,{},2,24:00:00,24:05:00
101,E,,25:10:00,
"""
MINUTES = (1430, 1440, 1445, 1510)
TIMES = {
    "duration": lambda minutes: timedelta(minutes=minutes),
    "fraction of a day": lambda minutes: minutes / 1440,
    "date and time": lambda minutes: datetime(2024, 2, 29) + timedelta(minutes=minutes),
    "serial number": lambda minutes: 45000 + minutes / 1440,
    "time of day": lambda minutes: time(*divmod(minutes, 60)) if minutes < 1440 else timedelta(minutes=minutes),
}


def meaning(folder, station="Mała"):
    """The file has no suffix, so its content must tell its kind. The names are in the scenario's base."""
    stock = table("stock", id="emu", length_m=45, speed_kmh=100, acceleration_mps2=0.7, braking_mps2=0.7)
    (folder / "base.toml").write_text("format = 1\n" + corridor({station: {"loops_m": [400]}}) + stock)
    (folder / "scenario.toml").write_text('format = 1\nbased_on = "base.toml"\ntimetable = "times"\n')
    found = load(folder)
    return format_rows(found.draft.rows), "\n".join(found.warnings)


def rows(as_time=TIMES["duration"]):
    a, b, c, d = map(as_time, MINUTES)
    return [HEADER, [101.0, "W", None, None, a], [101, "Mała", 2.0, b, c], [101, "E", None, d, None]]


def xlsx(folder, sheets, change=lambda book: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, own in sheets.items():
        sheet = book.create_sheet(name)
        for row in own:
            sheet.append(row)
    change(book)
    book.save(folder / "times")


def ods_cell(value):
    if isinstance(value, timedelta):
        return TableCell(
            valuetype="time", timevalue="PT{}H{:02}M00S".format(*divmod(value // timedelta(minutes=1), 60))
        )
    if isinstance(value, time):
        return TableCell(valuetype="time", timevalue=f"PT{value:%HH%MM}00S")
    if isinstance(value, datetime):
        return TableCell(valuetype="date", datevalue=value.isoformat())
    if isinstance(value, int | float):
        return TableCell(valuetype="float", value=value)
    if isinstance(value, str):
        (cell := TableCell(valuetype="string")).addElement(P(text=value))
        return cell
    return value or TableCell()


def ods(folder, sheets, last_row_times=1):
    book = OpenDocumentSpreadsheet()
    for name, own in sheets.items():
        book.spreadsheet.addElement(sheet := Table(name=name))
        for values in own:
            sheet.addElement(row := TableRow(numberrowsrepeated=last_row_times if values is own[-1] else 1))
            for cell in [*map(ods_cell, values), TableCell(numbercolumnsrepeated=1000)]:
                row.addElement(cell)
        sheet.addElement(padding := TableRow(numberrowsrepeated=1_048_000))
        padding.addElement(TableCell(numbercolumnsrepeated=1024))
    book.save(str(folder / "times"))


def edit_sheet(folder, old, new):
    with zipfile.ZipFile(folder / "times") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(folder / "times", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, part in parts.items():
            archive.writestr(name, re.sub(old, new, part) if "sheet1" in name else part)


CLEAN = CSV.format("Mała"), ""


@pytest.mark.parametrize("save", [xlsx, ods])
@pytest.mark.parametrize("kind", TIMES)
def test_every_kind_of_time_below_a_title_and_behind_a_cover_sheet(tmp_path, save, kind):
    own = [["Winter timetable"], [], *([None, *row] for row in rows(TIMES[kind]))]
    save(tmp_path, {"Cover": [["Train", "Driver"]], "Winter": own})
    assert meaning(tmp_path) == CLEAN


def test_a_time_past_midnight_that_is_shown_as_a_time_of_day(tmp_path):
    def show(book):
        for name in ("E2", "D3", "E3", "D4"):
            book["a"][name].number_format = "h:mm"

    xlsx(tmp_path, {"a": rows(TIMES["fraction of a day"])}, show)
    assert meaning(tmp_path) == CLEAN


def test_merged_cells_count_in_each_row_and_a_merged_heading_in_none(tmp_path):
    header, *own = rows()
    expected = CLEAN[0].replace("24:05", "24:00"), ""
    merges = ("A2:E2", "A3:A5", "D4:E4")
    xlsx(tmp_path, {"a": [header, ["Night"], *own]}, lambda book: [*map(book["a"].merge_cells, merges)])
    assert meaning(tmp_path) == expected
    (heading := ods_cell("Night")).setAttribute("numbercolumnsspanned", 5)
    own[1][3:] = ods_cell(own[1][3]), CoveredTableCell()
    own[1][3].setAttribute("numbercolumnsspanned", 2)
    ods(tmp_path, {"a": [header, [heading], *own]})
    assert meaning(tmp_path) == expected


def test_a_formula_gives_its_saved_result_and_is_never_taken_for_a_blank(tmp_path):
    (own := rows())[2][2] = "=1+1"
    xlsx(tmp_path, {"a": own})
    with pytest.raises(InputError, match="times, sheet 'a', row 3: track: holds a formula with no saved result"):
        meaning(tmp_path)
    edit_sheet(tmp_path, rb"</f><v ?(/>|></v>)", b"</f><v>2</v>")
    assert meaning(tmp_path) == CLEAN


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        (3, "#REF!", "arrival: holds a formula that gives an error"),
        (3, 7.3, "arrival: the number 7.3 is not a time"),
        (2, datetime(2024, 2, 1), "track: a spreadsheet has made a date"),
        (1, "Mala", "unknown place 'Mala'"),
    ],
)
def test_a_fault_is_told_with_its_sheet_and_row(tmp_path, column, value, message):
    (own := rows())[2][column] = value
    xlsx(tmp_path, {"a": [[], *own]})
    with pytest.raises(InputError, match=f"times, sheet 'a', row 4: {message}"):
        meaning(tmp_path)


def test_of_two_timetables_neither_is_chosen_in_silence(tmp_path):
    xlsx(tmp_path, {"Old": rows()[:2], "New": rows()})
    with pytest.raises(InputError, match=r"sheets 'Old', 'New' each have .* name the one to run 'timetable'"):
        meaning(tmp_path)
    xlsx(tmp_path, {"Old": rows()[:2], "New": rows()}, lambda book: setattr(book["Old"], "sheet_state", "hidden"))
    assert meaning(tmp_path) == CLEAN
    ods(tmp_path, {"Old": rows()[:2], "Timetable": rows()})
    text, warning = meaning(tmp_path)
    assert text == CLEAN[0]
    assert "only sheet 'Timetable' is read, and not 'Old'" in warning


def test_small_workbooks_beyond_the_limits_or_damaged(tmp_path):
    ods(tmp_path, {"a": rows()}, last_row_times=1_000_000)
    with pytest.raises(InputError, match="sheet 'a', row 4: has more rows than the limit of 500,000"):
        meaning(tmp_path)
    xlsx(tmp_path, {"a": rows()}, lambda book: book["a"].cell(400_000, 16_000, "x"))
    with pytest.raises(InputError, match=r"row 400000: .*limit of 4,000,000 cells"):
        meaning(tmp_path)
    edit_sheet(tmp_path, b"<sheetData>", b"<sheetData>" + b" " * 2**26)
    with pytest.raises(InputError, match="unpacks to more than the limit of 64 MiB"):
        meaning(tmp_path)
    (tmp_path / "times").write_bytes((tmp_path / "times").read_bytes()[:900])
    with pytest.raises(InputError, match="is a damaged workbook"):
        meaning(tmp_path)


@pytest.mark.parametrize(("page", "station"), [(1252, "Århus"), (1250, "Łódź"), (1251, "Тверь"), (932, "東京")])
def test_the_code_page_is_the_one_that_gives_the_stations_their_names(tmp_path, page, station):
    (tmp_path / "times").write_bytes(CSV.format(station).encode(f"cp{page}"))
    text, warning = meaning(tmp_path, station)
    assert text == CSV.format(station)
    assert f"read as Windows-{page}, which gives {station!r}" in warning


def test_a_stray_byte_does_not_make_a_code_page_of_utf_8(tmp_path):
    (tmp_path / "times").write_bytes(CLEAN[0].encode() + b"\xe9")
    with pytest.raises(InputError, match="line 5: byte 0xe9 is not UTF-8"):
        meaning(tmp_path)


@pytest.mark.parametrize("code", ["utf-16", "utf-16-le", "utf-16-be"])
def test_unicode_text_under_a_long_title_in_another_alphabet(tmp_path, code):
    (tmp_path / "times").write_bytes(("Расписание " * 20 + "\r\n" + CLEAN[0].replace(",", "\t")).encode(code))
    assert meaning(tmp_path) == CLEAN
