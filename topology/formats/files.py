"""The one place where users' files become text, and a safe way to replace one."""

import codecs
import gzip
import os
import zlib
from pathlib import Path

from blockpost.topology.errors import InputError

LARGEST_FILE_BYTES = 64 * 2**20

_GZIP = b"\x1f\x8b"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OTHER_FORMATS = {
    b"SQLite format 3": "an SQLite database",
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook or a Word document",
    b"{\\rtf": "rich text",
}
_SAVE_AGAIN = 'save the file as UTF-8, which a spreadsheet calls "CSV UTF-8"'


def read_text(path: Path, largest_bytes: int = LARGEST_FILE_BYTES) -> str:
    """Reads UTF-8, UTF-16 or whatever a byte-order mark names, gzipped or not, and makes all line ends alike."""
    return as_text(path, read_bytes(path, largest_bytes))


def read_bytes(path: Path, largest_bytes: int = LARGEST_FILE_BYTES) -> bytes:
    """Gzipped or not."""
    try:
        with path.open("rb") as file:
            is_packed = file.peek(2).startswith(_GZIP)
            data = (gzip.GzipFile(fileobj=file) if is_packed else file).read(largest_bytes + 1)
    except (OSError, ValueError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > largest_bytes:
        raise InputError(f"{path}: is larger than the limit of {largest_bytes // 2**20} MiB")
    return data


def as_text(path: Path, data: bytes, encoding: str | None = None) -> str:
    for magic, name in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"{path}: is {name}; Blockpost reads TOML, CSV and JSON as plain text")

    encoding = encoding or encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        cause = f"byte {data[error.start]:#04x} is not {encoding[:6].rstrip('-').upper()}"
        if encoding == "utf-8":
            cause += ", and a code page such as Windows-1250 cannot be told from another"
        raise InputError(f"{path}, line {line}: {cause}; {_SAVE_AGAIN}") from None
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise InputError(f"{path}, line {line}: holds a zero byte, so it is not text; {_SAVE_AGAIN}")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(data: bytes) -> str:
    """Without a mark, UTF-16 shows by the zero in every other byte of its Latin letters."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    for length, share in ((400, 4), (8000, 16)):  # the second look is for text that is mostly in another alphabet
        even, odd = (data[first:length:2].count(0) for first in (0, 1))
        if abs(even - odd) > min(len(data), length) / share:
            return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def write_whole(path: Path, data: bytes) -> None:
    """A file is replaced in one step, so that it is never seen half written. A device or pipe is written to."""
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{os.getpid()}.partial")
        try:
            partial.write_bytes(data)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
