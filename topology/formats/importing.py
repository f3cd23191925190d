"""What the importers share: JSON read within limits, routes as tables, and a check that their result reads back."""

import re
from pathlib import Path
from typing import Any

import msgspec

from blockpost.topology.errors import Diagnostics, InputError
from blockpost.topology.formats.native.schema import MOST_ELEMENTS, Draft, Route, Signal, Table
from blockpost.topology.formats.native.tables import convert, values_of
from blockpost.topology.model.layout import Layout, Position
from blockpost.topology.model.routes import end_of

MOST_JSON_ITEMS = 2_000_000
DEEPEST_JSON = 64


def read_json(path: Path, text: str) -> Any:
    # Each key and value follows one of these marks, so their number bounds the memory that decoding takes.
    if sum(map(text.count, ",:[{")) > MOST_JSON_ITEMS:
        raise InputError(f"{path}: has more keys and values, nested or not, than the limit of {MOST_JSON_ITEMS:,}")
    too_deep = InputError(f"{path}: is nested too deeply; the limit is {DEEPEST_JSON} levels")
    try:
        values = msgspec.json.decode(text)
    except msgspec.DecodeError as error:
        at = re.search(r" \(byte (\d+)\)", str(error))
        line = (text.encode().count(b"\n", 0, int(at[1])) if at else text.count("\n")) + 1
        place = f"{path}" if isinstance(error, msgspec.ValidationError) else f"{path}, line {line}"
        raise InputError(f"{place}: is not valid JSON: {str(error).removeprefix('JSON is malformed: ')}") from None
    except RecursionError:
        raise too_deep from None
    level = [values]
    for _ in range(DEEPEST_JSON + 1):
        if not (nests := [value for value in level if isinstance(value, dict | list)]):
            return values
        level = [inner for nest in nests for inner in (nest.values() if isinstance(nest, dict) else nest)]
    raise too_deep


def route_over(layout: Layout, signal: Signal, way: tuple[int, ...]) -> Route:
    edges = [layout.edges[edge] for edge in way]
    reverse = [edge.element for edge in edges if edge.points and edge.points[1] is Position.REVERSE]
    return Route(start=signal.id, end=end_of(layout, way), reverse=reverse, source=signal.source)


def check_ranges(draft: Draft, diagnostics: Diagnostics) -> None:
    """Holds imported values to the limits of written ones. Raises InputError."""
    document = draft.document
    tables: list[Table] = [document.settings, document.equipment, *draft.rows]
    for kind in ("stock", "delay", "station", "track", "points", "crossing", "level_crossing", "signal", "entry"):
        if len(listed := getattr(document, kind)) > MOST_ELEMENTS:
            raise InputError(f"{document.source}: needs more [[{kind}]] tables than the limit of {MOST_ELEMENTS}")
        tables += listed
    for table in tables:
        convert(type(table), values_of(table), table.source, diagnostics)
    diagnostics.raise_errors()
