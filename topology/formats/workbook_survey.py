"""Checks a workbook against the limits before calamine reads it, and notes what calamine does not report.

Calamine allocates each sheet's whole rectangle at once, gives no merged cells for .ods, and reads a formula that has
failed, or has no saved result, as an empty cell.
"""

import io
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from blockpost.topology.errors import InputError
from blockpost.topology.formats.containers import MOST_MEMBERS
from blockpost.topology.formats.files import LARGEST_FILE_BYTES

MOST_WORKBOOK_CELLS = 4_000_000
DEEPEST_XML = 64

_CELL_NAME = re.compile(r"\$?([A-Z]{1,3})\$?(\d+)", re.IGNORECASE)
_NO_RESULT = "a formula with no saved result; open the workbook in a spreadsheet and save it"
_FAILED = "a formula that gives an error; correct it"
_TOO_LARGE = f"the limit of {LARGEST_FILE_BYTES // 2**20} MiB"

Attributes = dict[str, str]


@dataclass
class SheetSurvey:
    """Rows and columns count from 0. `height` and `width` reach from A1 to the last cell with a value."""

    name: str
    height: int = 0
    width: int = 0
    merges: list[tuple[range, range]] = field(default_factory=list)  # rows and columns
    faults: dict[tuple[int, int], str] = field(default_factory=dict)


class Survey:
    """Raises InputError. `archive` is the workbook again, with only the parts that have been checked."""

    def __init__(self, path: Path, data: bytes, most_rows: int) -> None:
        self._path, self._most_rows = path, most_rows
        self._cells = self._merged = self._characters = 0
        self.sheets: dict[str, SheetSurvey] = {}
        try:
            self._parts = self._unpack(data)
            self.is_ods = "content.xml" in self._parts
            if self.is_ods:
                reader = _OdsReader(self)
                self._parse("content.xml", reader.start, reader.end, reader.text)
            elif "xl/workbook.xml" in self._parts:
                self._read_xlsx()
            else:
                raise InputError(f"{path}: is a zip archive, but no .xlsx or .ods workbook; save it as one, or as CSV")
        except (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, ValueError, LookupError, RuntimeError) as e:
            raise InputError(f"{path}: is a damaged workbook: {str(e)[:200]}") from None
        self.archive = io.BytesIO()
        with zipfile.ZipFile(self.archive, "w") as archive:
            for name, part in self._parts.items():
                archive.writestr(name, part)
        self.archive.seek(0)
        self._parts = {}

    def fill(self, sheet: SheetSurvey, rows: range, columns: range, characters: int) -> None:
        height, width = max(sheet.height, rows.stop), max(sheet.width, columns.stop)
        self._cells += height * width - sheet.height * sheet.width
        self._characters += characters * (rows.stop - rows.start) * (columns.stop - columns.start)
        sheet.height, sheet.width = height, width
        if height > self._most_rows:
            cause = f"has more rows than the limit of {self._most_rows:,}"
        elif self._cells > MOST_WORKBOOK_CELLS:
            cause = f"takes the workbook past the limit of {MOST_WORKBOOK_CELLS:,} cells, counted from A1"
        elif self._characters > LARGEST_FILE_BYTES:
            cause = f"takes the workbook's text past {_TOO_LARGE}"
        else:
            return
        raise InputError(f"{self._path}, sheet {sheet.name!r:.60}, row {rows.start + 1}: {cause}")

    def merge(self, sheet: SheetSurvey, rows: range, columns: range) -> None:
        self._merged += max(1, min(rows.stop, self._most_rows) - rows.start)
        if self._merged > MOST_WORKBOOK_CELLS:
            raise InputError(f"{self._path}: has more merged cells than the limit of {MOST_WORKBOOK_CELLS:,}")
        sheet.merges.append((rows, columns))

    def _unpack(self, data: bytes) -> dict[str, bytes]:
        if data.count(b"PK\x01\x02") > MOST_MEMBERS:
            raise InputError(f"{self._path}: is a zip archive of more files than the limit of {MOST_MEMBERS}")
        archive = zipfile.ZipFile(io.BytesIO(data))
        members = [each for each in archive.infolist() if each.filename.endswith((".xml", ".rels", "mimetype"))]
        if sum(member.file_size for member in members) > LARGEST_FILE_BYTES:
            raise InputError(f"{self._path}: unpacks to more than {_TOO_LARGE}")
        if "encrypted-package" in archive.namelist() or any(member.flag_bits & 1 for member in members):
            raise InputError(f"{self._path}: has a password; save it without one")
        parts = {}
        for member in members:
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError(f"it is packed by zip method {member.compress_type}")
            with archive.open(member) as file:
                parts[member.filename.replace("\\", "/")] = file.read(member.file_size)
        if b"encryption-data" in parts.get("META-INF/manifest.xml", b""):
            raise InputError(f"{self._path}: has a password; save it without one")
        return parts

    def _parse(
        self,
        part: str,
        start: Callable[[str, Attributes], object],
        end: Callable[[str], None] | None = None,
        text: Callable[[str], None] | None = None,
    ) -> None:
        """Tags lose their prefixes."""
        depth = 0

        def on_start(tag: str, attributes: Attributes) -> None:
            nonlocal depth
            if (depth := depth + 1) > DEEPEST_XML:
                raise InputError(f"{self._path}: is nested deeper than the limit of {DEEPEST_XML}")
            start(tag.rpartition(":")[2], attributes)

        def on_end(tag: str) -> None:
            nonlocal depth
            depth -= 1
            if end:
                end(tag.rpartition(":")[2])

        def on_doctype(*_: object) -> None:
            raise ValueError(f"{part} declares a document type")

        if part not in self._parts:
            raise ValueError(f"{part} is missing")
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = on_start, on_end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text, on_doctype
        parser.Parse(self._parts[part], True)

    def _elements(self, part: str, wanted: str) -> list[Attributes]:
        found: list[Attributes] = []
        self._parse(part, lambda tag, attributes: found.append(attributes) if tag == wanted else None)
        return found

    def _read_xlsx(self) -> None:
        lengths = [0]  # of the shared strings, from index 1

        def add_text(text: str) -> None:
            lengths[-1] += len(text)

        for part in self._parts:
            if part.lower() == "xl/sharedstrings.xml":
                self._parse(part, lambda tag, _: lengths.append(0) if tag == "si" else None, text=add_text)
        targets = {each["Id"]: each["Target"] for each in self._elements("xl/_rels/workbook.xml.rels", "Relationship")}
        for listed in self._elements("xl/workbook.xml", "sheet"):
            if key := next((value for name, value in listed.items() if name.endswith(":id")), ""):
                sheet = self.sheets[listed["name"]] = SheetSurvey(listed["name"])
                reader = _XlsxReader(self, sheet, lengths)
                part = "xl/" + targets.pop(key).removeprefix("/").removeprefix("xl/")
                self._parse(part, reader.start, reader.end, reader.text)


def _position(cell_name: str) -> tuple[int, int]:
    if not (match := _CELL_NAME.fullmatch(cell_name)):
        raise ValueError(f"{cell_name!r} is not the name of a cell")
    column = 0
    for letter in match[1].upper():
        column = column * 26 + ord(letter) - ord("A") + 1
    return int(match[2]) - 1, column - 1


class _XlsxReader:
    def __init__(self, survey: Survey, sheet: SheetSurvey, lengths: list[int]) -> None:
        self._survey, self._sheet, self._lengths = survey, sheet, lengths
        self._row = self._column = -1
        self._kind = self._value = self._tag = ""
        self._has_formula = self._has_text = False

    def start(self, tag: str, attributes: Attributes) -> None:
        self._tag = tag
        if tag == "c":
            name = attributes.get("r")
            self._row, self._column = _position(name) if name else (self._row, self._column + 1)
            self._kind, self._value = attributes.get("t", "n"), ""
            self._has_formula = self._has_text = False
        elif tag == "f":
            self._has_formula = True
        elif tag == "is" or (tag == "v" and self._kind == "str"):
            self._has_text = True
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
        elif tag == "mergeCell":
            corners = attributes["ref"].split(":")
            (top, left), (bottom, right) = _position(corners[0]), _position(corners[-1])
            self._survey.merge(self._sheet, range(top, bottom + 1), range(left, right + 1))

    def text(self, text: str) -> None:
        if self._tag == "v":
            self._value = (self._value + text)[:100]

    def end(self, tag: str) -> None:
        self._tag = ""
        if tag != "c" or not (self._value or self._has_text or self._has_formula):
            return
        row, column = self._row, self._column
        characters = self._lengths[int(self._value) + 1] if self._kind == "s" and self._value else 0
        self._survey.fill(self._sheet, range(row, row + 1), range(column, column + 1), characters)
        if self._kind == "e":
            self._sheet.faults[row, column] = _FAILED
        elif not (self._value or self._has_text):
            self._sheet.faults[row, column] = _NO_RESULT


class _OdsReader:
    """A row or a cell may stand for any number of like ones. Empty ones at the end are only padding."""

    def __init__(self, survey: Survey) -> None:
        self._survey, self._sheet = survey, SheetSurvey("")
        self._rows = self._columns = range(0)
        self._is_filled = False
        self._unsaved: tuple[int, int] | None = None  # a formula that has shown no result so far

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "table":
            name = attributes.get("table:name", "")
            self._sheet = self._survey.sheets[name] = SheetSurvey(name)
            self._rows = range(0)
        elif tag == "table-row":
            self._rows, self._columns = _after(self._rows.stop, attributes, "table:number-rows-repeated"), range(0)
        elif tag in ("table-cell", "covered-table-cell"):
            self._cell(attributes)
        elif tag == "s":  # a run of spaces
            self._add(_after(0, attributes, "text:c").stop)

    def _cell(self, attributes: Attributes) -> None:
        self._columns = _after(self._columns.stop, attributes, "table:number-columns-repeated")
        has_value = any(name.startswith("office:") and "value" in name for name in attributes)
        self._is_filled = has_value or "table:formula" in attributes
        self._add(sum(len(attributes.get(name, "")) for name in ("office:string-value", "table:formula")))
        row, column = self._rows.start, self._columns.start
        if attributes.get("calcext:value-type") == "error":
            self._sheet.faults[row, column] = _FAILED
        elif self._is_filled and not has_value:  # an empty paragraph may follow, for a result of ""
            self._unsaved = row, column
        rows = _after(row, attributes, "table:number-rows-spanned")
        columns = _after(column, attributes, "table:number-columns-spanned")
        if rows[1:] or columns[1:]:
            self._survey.merge(self._sheet, rows, columns)

    def text(self, text: str) -> None:
        self._add(len(text))

    def _add(self, characters: int) -> None:
        if self._is_filled:
            self._survey.fill(self._sheet, self._rows, self._columns, characters)

    def end(self, tag: str) -> None:
        if tag == "p":
            self._unsaved = None
        elif tag in ("table-cell", "covered-table-cell"):
            if self._unsaved:
                self._sheet.faults[self._unsaved] = _NO_RESULT
            self._is_filled, self._unsaved = False, None


def _after(first: int, attributes: Attributes, count: str) -> range:
    return range(first, first + max(1, int(attributes.get(count, 1))))
