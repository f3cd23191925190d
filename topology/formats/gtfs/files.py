"""A feed's files, in a zip archive or a folder, read a row at a time and within limits."""

import codecs
import csv
import json
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path, PurePosixPath
from typing import IO

from blockpost.topology.errors import InputError, some
from blockpost.topology.formats.import_report import ImportReport
from blockpost.topology.formats.native.spelling import as_key

LARGEST_ARCHIVE_BYTES = 2**30
LARGEST_UNPACKED_BYTES = 4 * 2**30
MOST_MEMBERS = 1000
MOST_PACKING = 100  # unpacked size to packed size, of a file that is larger than `_SMALL_BYTES`
MOST_ROWS = 5_000_000
MOST_STOP_TIMES = 60_000_000
MOST_FAULTY_ROWS = 200_000
LONGEST_LINE = 100_000
DEEPEST_FOLDER = 3

_NEEDED = ("stops", "routes", "trips", "stop_times")
_READ = (*_NEEDED, "calendar", "calendar_dates", "frequencies", "transfers", "agency", "feed_info", "attributions")
_SMALL_BYTES = 32 * 2**20
_CHUNK_BYTES = 2**18
_HEADER_LINES = 10
_ENCRYPTED = 1
_CUT_IT = "use a feed of the region, or of its trains alone"

Progress = Callable[[str, float], None]  # what is being done, and the share of it that is done


@dataclass(frozen=True)
class _File:
    path: PurePosixPath
    size: int
    open: Callable[[], IO[bytes]]
    member: zipfile.ZipInfo | None = None


class FeedFiles:
    """A table is named without its `.txt`."""

    def __init__(self, path: Path, files: list[_File], report: ImportReport, progress: Progress) -> None:
        self.path, self.report, self._progress = path, report, progress
        self._files, self._faults, self.first_fault = self._tables(files), 0, ""
        self._total_bytes, self._read_bytes = sum(file.size for file in self._files.values()), 0
        if self._total_bytes > LARGEST_UNPACKED_BYTES:
            raise InputError(f"{path}: holds more than the limit of {LARGEST_UNPACKED_BYTES // 2**30} GiB; {_CUT_IT}")
        for file in self._files.values():
            if file.member:
                _check_member(f"{path}, {file.path.name}", file.member)

    def _tables(self, files: list[_File]) -> dict[str, _File]:
        files = [file for file in files if "__MACOSX" not in file.path.parts and not file.path.name.startswith(".")]
        texts = [file for file in files if file.path.suffix.lower() in (".txt", ".csv")]
        texts.sort(key=lambda file: file.path.suffix.lower())  # so that .txt replaces .csv
        folders = {file.path.parent for file in texts if file.path.stem.lower() == "stop_times"}
        if not folders:
            held = some(repr(str(file.path)[:60]) for file in files) or "nothing"
            hint = "; unpack it, and name the archive inside" if any(f.path.suffix == ".zip" for f in files) else ""
            raise InputError(f"{self.path}: is not a GTFS feed, since it has no stop_times.txt; it holds {held}{hint}")
        folder, *others = sorted(folders, key=lambda folder: (len(folder.parts), folder))
        if others and len(others[0].parts) == len(folder.parts):
            listed = some(repr(str(folder)) for folder in sorted(folders))
            raise InputError(f"{self.path}: holds several feeds, in {listed}; name the folder of one")
        tables = {f.path.stem.lower(): f for f in texts if f.path.parent == folder and f.path.stem.lower() in _READ}
        if missing := [f"{table}.txt" for table in _NEEDED if table not in tables]:
            raise InputError(f"{self.path}: has no {' or '.join(missing)}, which every GTFS feed needs")
        for file in files:
            if tables.get(file.path.stem.lower()) is not file:
                self.report.add("dropped", "feed files", str(file.path), "The import has no use for it.")
        return tables

    def has(self, table: str) -> bool:
        return table in self._files

    def drop(self, table: str, line: int, sentence: str) -> None:
        """Reports a faulty row. Raises InputError if there are too many."""
        self.report.add("dropped", "feed rows", source(table, line), sentence)
        self._faults += 1
        self.first_fault = self.first_fault or f". The first fault is in {source(table, line)}: {sentence}"
        if self._faults > MOST_FAULTY_ROWS:
            raise InputError(
                f"{self.path}: has more faulty rows than the limit of {MOST_FAULTY_ROWS:,}{self.first_fault}"
            )

    def rows(self, table: str, needed: Sequence[str], others: Sequence[str]) -> Iterator[tuple[int, tuple[str, ...]]]:
        """Each row's line, and its cells in these columns, of which there are at least two. Raises InputError."""
        if table not in self._files:
            return
        place, lines = f"{self.path}, {table}.txt", self._lines(table)
        head = list(islice(lines, _HEADER_LINES))
        line, most = 0, MOST_STOP_TIMES if table == "stop_times" else MOST_ROWS
        try:
            if not any(text.strip() for text in head):
                return
            skipped, delimiter, header = _header(place, head, needed)
            width, line = len(header), skipped
            pick = itemgetter(*(header.index(name) if name in header else width for name in (*needed, *others)))
            reader = csv.reader(chain(head[skipped:], lines), delimiter=delimiter, skipinitialspace=True)
            for cells in reader:
                first, line = line + 1, skipped + reader.line_num
                if line > most:
                    raise InputError(f"{place}: has more rows than the limit of {most:,}; {_CUT_IT}")
                if line > first and any(cell.count(delimiter) >= width - 1 and "\n" in cell for cell in cells):
                    raise InputError(f"{place}, line {first}: a quotation mark is not closed until line {line}")
                if len(cells) != width:
                    if "".join(cells[width:]).strip():
                        sentence = f"It has more cells than the header; put quotes round text that holds {delimiter!r}."
                        self.drop(table, first, sentence)
                        continue
                    cells = cells[:width] + [""] * (width - len(cells))
                cells.append("")
                picked = tuple(map(str.strip, pick(cells)))
                if any(picked) and picked[0] != (needed or others)[0]:  # joined files repeat the header
                    yield first, picked
        except csv.Error as error:
            raise InputError(f"{place}, line {line + 1}: is not CSV ({error}); is a quotation mark open?") from None

    def _lines(self, table: str) -> Iterator[str]:
        place, rest = f"{self.path}, {table}.txt", ""
        for text in self._texts(table):
            whole = rest + text
            held = "\r" * whole.endswith("\r")  # its line feed may be in the next chunk
            *lines, rest = whole.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n").split("\n")
            rest += held
            if len(rest) > LONGEST_LINE or max(map(len, lines), default=0) > LONGEST_LINE:
                raise InputError(f"{place}: has a line longer than the limit of {LONGEST_LINE:,} characters")
            if "\0" in text:
                raise InputError(f"{place}: holds a zero byte, so it is not text")
            yield from (f"{line}\n" for line in lines)
        yield rest.removesuffix("\x1a")

    def _texts(self, table: str) -> Iterator[str]:
        decoder: codecs.IncrementalDecoder | None = None
        try:
            with self._files[table].open() as file:
                while data := file.read(_CHUNK_BYTES):
                    decoder = decoder or codecs.getincrementaldecoder(json.detect_encoding(data))()
                    try:
                        text = decoder.decode(data)
                    except UnicodeDecodeError:
                        sentence = "It is not UTF-8, so it is read as Windows-1252. Accented letters may be wrong."
                        self.report.add("guessed", "feed files", f"{table}.txt", sentence)
                        decoder = codecs.getincrementaldecoder("cp1252")("replace")
                        text = decoder.decode(data.removeprefix(codecs.BOM_UTF8))
                    self._read_bytes += len(data)
                    self._progress("Reading the feed", min(1.0, self._read_bytes / max(self._total_bytes, 1)))
                    yield text.replace("\ufeff", "")
        except (OSError, EOFError, ValueError, NotImplementedError, zlib.error, zipfile.BadZipFile) as error:
            raise InputError(f"{self.path}, {table}.txt: is damaged or cannot be read: {error}") from None


def source(table: str, line: int) -> str:
    return f"{table}.txt, line {line}"


@contextmanager
def open_feed(path: Path, report: ImportReport, progress: Progress) -> Iterator[FeedFiles]:
    """Raises InputError."""
    archive = None
    try:
        if path.is_dir():
            files = _in_folder(path)
        elif path.stat().st_size > LARGEST_ARCHIVE_BYTES:
            raise InputError(f"{path}: is larger than the limit of {LARGEST_ARCHIVE_BYTES // 2**30} GiB; {_CUT_IT}")
        else:
            archive = zipfile.ZipFile(path)
            files = [
                _File(PurePosixPath(own.filename.replace("\\", "/")), own.file_size, partial(archive.open, own), own)
                for own in archive.infolist()[: 2 * MOST_MEMBERS]
                if not own.filename.endswith("/")
            ]
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        cause = "is not a zip archive, or is cut short; give a GTFS feed's zip file, or the folder of its text files"
        raise InputError(f"{path}: {cause}") from None
    try:
        if len(files) > MOST_MEMBERS:
            raise InputError(f"{path}: holds more files than the limit of {MOST_MEMBERS:,}")
        yield FeedFiles(path, files, report, progress)
    finally:
        if archive:
            archive.close()


def _in_folder(folder: Path) -> list[_File]:
    """Looks no deeper than the first level that has a feed."""
    found: list[Path] = []
    for depth in range(DEEPEST_FOLDER + 1):
        found += islice(filter(Path.is_file, folder.glob("*/" * depth + "*")), MOST_MEMBERS + 1)
        if len(found) > MOST_MEMBERS or any(path.stem.lower() == "stop_times" for path in found):
            break
    return [_File(PurePosixPath(p.relative_to(folder)), p.stat().st_size, partial(_open, p)) for p in found]


def _open(path: Path) -> IO[bytes]:
    return path.open("rb")


def _check_member(place: str, member: zipfile.ZipInfo) -> None:
    """`zipfile` gives no more than the size that a member claims, so the claim can be trusted."""
    if member.flag_bits & _ENCRYPTED:
        raise InputError(f"{place}: is encrypted; unpack the archive, and name the folder")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{place}: is packed by zip method {member.compress_type}; unpack it, and name the folder")
    if member.file_size > max(_SMALL_BYTES, MOST_PACKING * member.compress_size):
        raise InputError(f"{place}: unpacks to more than the limit of {MOST_PACKING} times its packed size")


def _header(place: str, head: list[str], needed: Sequence[str]) -> tuple[int, str, list[str]]:
    """The header's line, the delimiter, and the columns. A spreadsheet may have put a title above it."""
    found = [
        (line, delimiter, [as_key(cell) for cell in next(csv.reader([text], delimiter=delimiter))])
        for line, text in enumerate(head, 1)
        for delimiter in ",;\t|"
        if text.strip()
    ]
    best = max(found, key=lambda one: (sum(name in one[2] for name in needed), sum("_" in name for name in one[2])))
    if missing := [name for name in needed if name not in best[2]]:
        raise InputError(f"{place}: has no column {some(missing)}; its header has {some(f'{n:.40}' for n in best[2])}")
    if twice := [name for name in needed if best[2].count(name) > 1]:
        raise InputError(f"{place}: has the column {twice[0]} twice; delete one")
    return best
