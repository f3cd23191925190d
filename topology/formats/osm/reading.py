"""Tells from its content whether a file is a map, unpacks it within limits, and hands it to its format's reader."""

import bz2
import gzip
import json
import re
import zlib
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path
from tempfile import TemporaryDirectory

from blockpost.topology.errors import InputError
from blockpost.topology.formats.osm.extract import CUT_IT, Extract, Progress
from blockpost.topology.formats.osm.overpass import LARGEST_JSON_BYTES, read_overpass
from blockpost.topology.formats.osm.pbf import read_pbf
from blockpost.topology.formats.osm.xml_file import read_xml

LARGEST_MAP_BYTES = 2**30
MOST_EXPANSION = 100  # real maps expand about twentyfold
_ANY_EXPANSION_BYTES = 16 * 2**20
_PIECE = 2**18
_GZIP, _BZIP2 = b"\x1f\x8b", b"BZh"
_XML_ROOT = re.compile(r"<!--.*?(?:-->|\Z)|<!DOCTYPE\s+(\w+)|<(\w+)", re.DOTALL)
_OVERPASS = re.compile(r'\A\{[^{\[]*"(elements"\s*:\s*\[|osm3s")|"type"\s*:\s*"(node|way)"\s*,\s*"id"')
_UNREADABLE = (OSError, EOFError, ValueError, zlib.error)


def is_map(path: Path) -> bool:
    """A file that is only named like one counts too, so that its fault is told in a map's terms."""
    return _format(path) is not None or (path.suffix.lower() in (".pbf", ".osm", ".o5m", ".bz2") and path.is_file())


def read_map(path: Path, progress: Progress) -> Extract:
    """Raises InputError."""
    extract, kind = Extract(path), _format(path)
    try:
        if path.stat().st_size > LARGEST_MAP_BYTES:
            raise _too_large(path, LARGEST_MAP_BYTES)
        if kind == "xml":
            read_xml(extract, lambda number: _pieces(path, LARGEST_MAP_BYTES, progress, number / 2, 0.5))
        elif kind == "json":
            read_overpass(extract, b"".join(_pieces(path, LARGEST_JSON_BYTES, progress)))
        elif kind is None:
            raise InputError(f"{path}: is not a map in PBF, OSM XML or Overpass JSON")
        elif not _is_packed(path):
            read_pbf(extract, path, progress)
        else:
            with TemporaryDirectory() as folder:
                with (unpacked := Path(folder, "map")).open("wb") as file:
                    file.writelines(_pieces(path, LARGEST_MAP_BYTES, progress, 0, 0.1))
                read_pbf(extract, unpacked, progress)
    except _UNREADABLE as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    return extract


def _format(path: Path) -> str | None:
    try:
        if not path.is_file():  # a pipe can be read only once
            return None
        with path.open("rb") as file:
            head = _unpacking(file).read(2**14)
    except _UNREADABLE:
        return None
    if head[4:15] == b"\n\tOSMHeader":
        return "pbf"
    text = head.decode(json.detect_encoding(head), errors="ignore").lstrip()
    if text.startswith("<"):
        root = next(filter(None, (match[1] or match[2] for match in _XML_ROOT.finditer(text))), "")
        return "xml" if root == "osm" else None
    return "json" if text.startswith("{") and _OVERPASS.search(text) else None


def _is_packed(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(3).startswith((_GZIP, _BZIP2))


def _unpacking(file: BufferedIOBase) -> BufferedIOBase:
    magic = file.read(3)
    file.seek(0)
    if magic.startswith(_GZIP):
        return gzip.GzipFile(fileobj=file)
    return bz2.BZ2File(file) if magic == _BZIP2 else file


def _pieces(path: Path, largest: int, progress: Progress, done: float = 0, share: float = 1) -> Iterator[bytes]:
    packed, unpacked = path.stat().st_size, 0
    if packed > largest:
        raise _too_large(path, largest)
    with path.open("rb") as file:
        stream = _unpacking(file)
        while piece := stream.read(_PIECE):
            unpacked += len(piece)
            if unpacked > largest:
                raise _too_large(path, largest)
            if unpacked > max(_ANY_EXPANSION_BYTES, MOST_EXPANSION * file.tell()):
                raise InputError(f"{path}: unpacks to more than the limit of {MOST_EXPANSION} times its size")
            progress("Reading the map", done + share * file.tell() / packed)
            yield piece


def _too_large(path: Path, largest: int) -> InputError:
    return InputError(f"{path}: is larger than the limit of {largest // 2**20:,} MiB, packed or unpacked; {CUT_IT}")
