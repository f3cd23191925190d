"""Reads the JSON of an Overpass answer, with the nodes apart (`out body`) or inside the ways (`out geom`)."""

import json
import re
from collections.abc import Iterator

import msgspec

from blockpost.topology.errors import InputError
from blockpost.topology.formats.osm.extract import DEEPEST_NESTING, Extract, Position, Way, is_wanted, node_at

LARGEST_JSON_BYTES = 128 * 2**20
MOST_JSON_ITEMS = 20_000_000

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_AS_BRACKETS = bytes.maketrans(b"{}", b"[]")
_NOT_BRACKETS = bytes(set(range(256)) - set(b'[]{}"'))


class _Point(msgspec.Struct, gc=False):
    lat: float | None = None
    lon: float | None = None

    def position(self) -> Position | None:
        return None if self.lat is None or self.lon is None else (self.lat, self.lon)


class _Element(_Point, kw_only=True, gc=False):
    type: str
    id: int = 0
    tags: dict[str, str | int | float] = {}
    nodes: list[int] = []
    geometry: list[_Point | None] = []


class _Answer(msgspec.Struct):
    elements: list[msgspec.Raw]
    remark: str = ""


def read_overpass(extract: Extract, data: bytes) -> None:
    path = extract.path
    if (encoding := json.detect_encoding(data)) != "utf-8":
        data = data.decode(encoding).encode()
    if sum(map(data.count, b",:[{")) > MOST_JSON_ITEMS:
        raise InputError(f"{path}: has more keys and values than the limit of {MOST_JSON_ITEMS:,}; use PBF")
    if _is_too_deep(data):
        raise InputError(f"{path}: is nested too deeply; the limit is {DEEPEST_NESTING} levels")
    try:
        answer = msgspec.json.decode(data, type=_Answer)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not a valid Overpass answer: {error}") from None
    if answer.remark:
        extract.remark = f"Overpass remarks {answer.remark[:200]!r}, so the file may be incomplete."
    for element in _elements(extract, answer):
        tags = {key: str(value) for key, value in element.tags.items()}
        if element.type == "node":
            extract.add_node(element.id, element.position(), tags)
        elif element.type == "way" and is_wanted(tags):
            positions = [point.position() if point else None for point in element.geometry]
            nodes = element.nodes or [node_at(position) if position else 0 for position in positions]
            extract.add_way(Way(element.id, nodes, tags))
            for node, position in zip(nodes, positions, strict=False):
                extract.place(node, position)
    if wanted := extract.unplaced():
        for element in _elements(extract, answer):
            if element.type == "node" and element.id in wanted:
                extract.place(element.id, element.position())


def _elements(extract: Extract, answer: _Answer) -> Iterator[_Element]:
    decoder = msgspec.json.Decoder(_Element, strict=False)
    for number, raw in enumerate(answer.elements, 1):
        try:
            yield decoder.decode(raw)
        except msgspec.DecodeError as error:
            raise InputError(f"{extract.path}, element {number}: is not a valid OSM object: {error}") from None


def _is_too_deep(data: bytes) -> bool:
    """Each round takes away the innermost brackets. Those that stay unclosed are nested in one another."""
    marks = data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(_AS_BRACKETS, _NOT_BRACKETS)
    brackets = _STRING.sub(b"", marks.replace(b'""', b""))
    for _ in range(DEEPEST_NESTING):
        brackets = brackets.replace(b"[]", b"")
    return b"[]" in brackets or brackets.count(b"[") > DEEPEST_NESTING
