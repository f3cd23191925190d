"""Reads OSM XML in two passes. This is not left to pyosmium, which does not see what JOSM has marked as deleted."""

from collections.abc import Callable, Iterable
from xml.parsers import expat

from blockpost.topology.errors import InputError
from blockpost.topology.formats.osm.extract import (
    DEEPEST_NESTING,
    MOST_NODES,
    Extract,
    Position,
    Tags,
    Way,
    is_wanted,
    node_at,
)

LONGEST_ELEMENT_BYTES = 2**20
MOST_TAGS = 10_000

_Attributes = dict[str, str]


def read_xml(extract: Extract, pieces: Callable[[int], Iterable[bytes]]) -> None:
    """`pieces` gives the file afresh for each pass, by its number."""
    objects = _Objects(extract)
    _parse(extract, pieces(0), objects.start, objects.end)
    wanted = extract.unplaced()

    def place(name: str, attributes: _Attributes) -> None:
        if name == "node" and (node := int(attributes["id"])) in wanted and not _is_deleted(attributes):
            extract.place(node, _position(attributes))

    if wanted:
        _parse(extract, pieces(1), place, None)


def _parse(
    extract: Extract,
    pieces: Iterable[bytes],
    start: Callable[[str, _Attributes], None],
    end: Callable[[str], None] | None,
) -> None:
    def refuse_entities(*_: object) -> None:
        raise ValueError("it declares an entity, which no map does")

    parser, size = expat.ParserCreate(), 0
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = refuse_entities
    try:
        for piece in pieces:
            parser.Parse(piece, False)
            if (size := size + len(piece)) - parser.CurrentByteIndex > LONGEST_ELEMENT_BYTES:
                raise ValueError(f"an element is longer than the limit of {LONGEST_ELEMENT_BYTES // 2**20} MiB")
        parser.Parse(b"", True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        cause = expat.ErrorString(error.code) if isinstance(error, expat.ExpatError) else f"{error!s:.200}"
        cause = f"the attribute {cause} is missing" if isinstance(error, KeyError) else cause
        raise InputError(f"{extract.path}, line {parser.CurrentLineNumber}: is not valid OSM XML: {cause}") from None


class _Objects:
    def __init__(self, extract: Extract) -> None:
        self._extract, self._depth = extract, 0
        self._attributes: _Attributes = {}
        self._tags: Tags = {}
        self._nodes: list[_Attributes] = []

    def start(self, name: str, attributes: _Attributes) -> None:
        self._depth += 1
        if self._depth == 2:
            self._attributes, self._tags, self._nodes = attributes, {}, []
            if name == "remark":
                self._extract.remark = "The file has a remark from Overpass, so it may be incomplete."
        elif self._depth > DEEPEST_NESTING:
            raise ValueError(f"it is nested too deeply; the limit is {DEEPEST_NESTING} levels")
        elif name == "tag":
            self._tags[attributes["k"]] = attributes.get("v", "")
        elif name == "nd":
            self._nodes.append(attributes)
        if len(self._tags) > MOST_TAGS or len(self._nodes) > MOST_NODES // 10:
            raise ValueError(f"an object has more than the limit of {MOST_TAGS:,} tags or {MOST_NODES // 10:,} nodes")

    def end(self, name: str) -> None:
        self._depth -= 1
        if self._depth != 1 or not self._tags or name not in ("node", "way") or not is_wanted(self._tags):
            return
        extract, number = self._extract, int(self._attributes["id"])
        if _is_deleted(self._attributes):
            extract.deleted.append(f"{name} {number}")
        elif name == "node":
            extract.add_node(number, _position(self._attributes), self._tags)
        else:
            extract.add_way(way := Way(number, [self._node(node) for node in self._nodes], self._tags))
            for node, attributes in zip(way.nodes, self._nodes, strict=True):
                extract.place(node, _position(attributes))

    def _node(self, attributes: _Attributes) -> int:
        position = None if "ref" in attributes else _position(attributes)
        return node_at(position) if position else int(attributes["ref"])


def _is_deleted(attributes: _Attributes) -> bool:
    return attributes.get("action") == "delete" or attributes.get("visible") == "false"


def _position(attributes: _Attributes) -> Position | None:
    return (float(attributes["lat"]), float(attributes["lon"])) if "lat" in attributes else None
