"""Tells from its first bytes what a scenario's file is, whatever its name, and unpacks TS2's zip container."""

import bz2
import io
import json
import re
import struct
import zipfile
import zlib
from pathlib import Path

from blockpost.topology.errors import InputError, some
from blockpost.topology.formats.files import LARGEST_FILE_BYTES, read_text

MOST_MEMBERS = 1000
SIMULATION = "simulation.json"

_SNIFFED = 2**16
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_DIRECTORY_ENTRY = b"PK\x01\x02"
_LOCAL_HEADER = struct.Struct("<26xHH")  # ends in the lengths of the name and the extra field
_ENCRYPTED = 1
_XML_ROOT = re.compile(r"<!--.*?(?:-->|\Z)|<(?:[\w.-]+:)?([\w.-]+)", re.DOTALL)
_READABLE = "Blockpost reads its own TOML, OpenStreetMap, RailJSON, and TS2 from 0.6 on"
_TOO_LARGE = f"the limit of {LARGEST_FILE_BYTES // 2**20} MiB"


def read_source(path: Path) -> str:
    """The text of a scenario or of a file to import. Raises InputError, naming any format that is not read."""
    try:
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                head = file.read(_SNIFFED)
                if head.startswith(_ZIP):
                    file.seek(0)
                    return _unzip(path, file.read(LARGEST_FILE_BYTES + 1))
            _refuse_other_formats(path, head)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    text = read_text(path)
    _refuse_other_formats(path, text[:_SNIFFED].encode(errors="ignore"))
    return text


def _refuse_other_formats(path: Path, head: bytes) -> None:
    if head.startswith(b"SQLite format 3\0"):
        raise InputError(f"{path}: is an SQLite database, the format of TS2 0.5 and older; {_READABLE}")
    text = head.decode(json.detect_encoding(head), errors="ignore").lstrip()
    if text.startswith("<"):
        root = next(filter(None, (match[1] for match in _XML_ROOT.finditer(text))), "")
        raise InputError(f"{path}: is {'railML' if root.lower() == 'railml' else 'XML'}; {_READABLE}")


def _unzip(path: Path, archive: bytes) -> str:
    if len(archive) > LARGEST_FILE_BYTES:
        raise InputError(f"{path}: is larger than {_TOO_LARGE}")
    if archive.count(_DIRECTORY_ENTRY) > MOST_MEMBERS:
        raise InputError(f"{path}: is a zip archive of more files than the limit of {MOST_MEMBERS}")
    try:
        member = _member(path, zipfile.ZipFile(io.BytesIO(archive)).infolist())
        data = _expand(path, archive, member)
    except (zipfile.BadZipFile, zlib.error, struct.error, OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"{path}: is a damaged zip archive: {error}") from None
    _refuse_other_formats(path, data[:_SNIFFED])
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        raise InputError(f"{path}, {member.filename!r}: byte {error.start} is not UTF-8") from None


def _member(path: Path, members: list[zipfile.ZipInfo]) -> zipfile.ZipInfo:
    """TS2's own name if it is there, and otherwise the one file that may be a layout."""
    files = [member for member in members if not member.filename.endswith("/") and "__MACOSX/" not in member.filename]
    for endings in ((SIMULATION,), (".json", ".railjson"), (".railml",), ("",)):
        if len(found := [member for member in files if member.filename.lower().endswith(endings)]) == 1:
            return found[0]
    held = some(f"{member.filename!r:.60}" for member in files) or "nothing"
    raise InputError(f"{path}: is a zip archive or a workbook without one {SIMULATION}; it holds {held}")


def _expand(path: Path, archive: bytes, member: zipfile.ZipInfo) -> bytes:
    """Not left to `zipfile`, which expands each piece of bzip2 in full before it looks at the size."""
    place = f"{path}, {member.filename!r}"
    if member.flag_bits & _ENCRYPTED:
        raise InputError(f"{place}: is encrypted")
    if not 0 <= member.header_offset < len(archive):
        raise zipfile.BadZipFile("its directory points outside it")
    start = member.header_offset + _LOCAL_HEADER.size + sum(_LOCAL_HEADER.unpack_from(archive, member.header_offset))
    packed = memoryview(archive)[start : start + member.compress_size]
    if member.compress_type == zipfile.ZIP_BZIP2:
        data = bz2.BZ2Decompressor().decompress(packed, LARGEST_FILE_BYTES + 1)
    elif member.compress_type == zipfile.ZIP_DEFLATED:
        data = zlib.decompressobj(-zlib.MAX_WBITS).decompress(packed, LARGEST_FILE_BYTES + 1)
    elif member.compress_type == zipfile.ZIP_STORED:
        data = bytes(packed)
    else:
        raise InputError(f"{place}: is packed by zip method {member.compress_type}; use bzip2 or deflate")
    if len(data) > LARGEST_FILE_BYTES:
        raise InputError(f"{place}: expands to more than {_TOO_LARGE}")
    if zlib.crc32(data) != member.CRC:
        raise zipfile.BadZipFile(f"{member.filename!r} fails its checksum")
    return data
