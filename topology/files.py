"""The one place where users' files become text."""

import codecs
from pathlib import Path

from blockpost.topology.errors import InputError

LARGEST_FILE_BYTES = 64 * 2**20

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OTHER_FORMATS = {b"SQLite format 3": "an SQLite database", b"PK\x03\x04": "a zip archive or a workbook"}


def read_text(path: Path) -> str:
    """Reads UTF-8, or whatever a byte-order mark names, and makes all line ends alike."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > LARGEST_FILE_BYTES:
        raise InputError(f"{path}: is larger than the limit of {LARGEST_FILE_BYTES // 2**20} MiB")
    for magic, name in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"{path}: is {name}; Blockpost reads TOML, CSV and TS2 0.7 JSON as plain text")

    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte {data[error.start]:#04x} is not UTF-8; save the file as UTF-8"
        ) from None
    if "\0" in text:
        raise InputError(f"{path}: holds zero bytes, so it is not UTF-8 text; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
