"""What a page is told once: the drawing, the names that can be typed, and the faults that can be injected."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from blockpost.analysis.drawing.model import CHARACTER, Drawing
from blockpost.analysis.drawing.schematic import SIGNAL_OFFSET, draw
from blockpost.nodes.base.wiring import node_wirings
from blockpost.nodes.main.keypad import USAGE
from blockpost.topology.formats.native.events import KEYS
from blockpost.topology.model.control_table import ControlTable
from blockpost.topology.model.graph_lines import GraphLine
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Layout, Spot
from blockpost.topology.model.routes import end_of
from blockpost.topology.model.scenario import Scenario


def describe_railway(scenario: Scenario, lines: list[GraphLine]) -> dict[str, Any]:
    layout = scenario.layout
    return _panel(scenario.infrastructure, draw(scenario)) | {
        "name": scenario.name,
        "areas": layout.areas,
        "nodes": [wiring.name for wiring in node_wirings(layout)],
        "stations": [{"id": station, "name": name} for station, name in layout.stations.items()],
        "points": [points.id for points in layout.points],
        "trains": list(scenario.timetable.categories()),
        "lines": [{"id": line.id, "length_m": line.length_m} for line in lines],
        "usage": USAGE,
        "faults": {
            kind: {"needs": needs, "takes": takes} for kind, (needs, takes) in KEYS.items() if kind != "command"
        },
    }


def _panel(infrastructure: Infrastructure, drawing: Drawing) -> dict[str, Any]:
    layout, table = infrastructure.layout, infrastructure.control_table
    pieces = _PieceIndex(layout, drawing)
    overlaps = _overlaps(table, pieces)
    posts, numbered = {post.signal: post for post in drawing.posts}, _numbered(layout)
    return {
        "sizes": {"character": CHARACTER, "signalOffset": SIGNAL_OFFSET},
        "sections": [
            {"id": s.id, "area": s.area, "station": s.station, "track": s.track if index in numbered else None}
            | {"berth": _rounded(drawing.berths.get(index)), "overlaps": overlaps.get(index, [])}
            for index, s in enumerate(layout.sections)
        ],
        "pieces": [
            {"element": p.element, "part": p.part, "section": p.section, "spots": [*map(_rounded, p.spots)]}
            for p in drawing.pieces
        ],
        "signals": [
            {"id": signal.id, "kind": signal.kind.value, "section": layout.edges[signal.edges[0]].section}
            | ({"spot": _rounded(posts[index].spot), "facing": posts[index].facing} if index in posts else {})
            for index, signal in enumerate(layout.signals)
        ],
        "ends": [{"id": e.joint, "kind": e.kind, "spot": _rounded(e.spot), "facing": e.facing} for e in drawing.ends],
        "labels": [
            {"kind": n.kind, "text": n.text, "spot": _rounded(n.spot), "of": n.of, "side": n.side}
            for n in drawing.labels
        ],
        "routes": _routes(layout, table, pieces),
        "traps": [points.id for points in layout.points if points.trapping is not None],
        "partners": {p.id: layout.points[p.partner].id for p in layout.points if p.partner is not None},
        "crossings": [
            {"id": c.id, "kind": "automatic" if c.is_automatic else "controlled", "section": c.sections[0]}
            | {"roads": [(round(r.x, 1), r.top, r.bottom) for r in drawing.roads if r.crossing == index]}
            for index, c in enumerate(layout.level_crossings)
        ],
    }


def _numbered(layout: Layout) -> set[int]:
    """The longest section of each station track, where its number is shown."""
    lengths_m = [0.0] * len(layout.sections)
    for edge in layout.edges:
        lengths_m[edge.section] += edge.length_m
    by_length = sorted(enumerate(layout.sections), key=lambda item: lengths_m[item[0]])
    return set({(section.station, section.track): index for index, section in by_length}.values())


def _rounded(spot: Spot | None) -> Spot | None:
    return None if spot is None else (round(spot[0], 1), round(spot[1], 1))


class _PieceIndex:
    """Finds the pieces of the drawing that a way over the track covers."""

    def __init__(self, layout: Layout, drawing: Drawing) -> None:
        self._layout, self._pieces = layout, defaultdict[str, dict[str, int]](dict)
        for index, piece in enumerate(drawing.pieces):
            self._pieces[piece.element][piece.part] = index

    def covered(self, edges: Iterable[int]) -> list[int]:
        found = []
        for edge in (self._layout.edges[index] for index in edges):
            parts = ("toe", edge.points[1].name.lower()) if edge.points else ("track",)
            found += [self._pieces[edge.element][part] for part in parts if part in self._pieces[edge.element]]
        return found


def _overlaps(table: ControlTable, pieces: _PieceIndex) -> dict[int, list[list[int]]]:
    """By section: the pieces of each way through it that an overlap can take."""
    ways = dict.fromkeys((locks.section, locks.edges) for row in table for way in row.overlaps for locks in way.locks)
    found = defaultdict(list)
    for section, edges in ways:
        found[section].append(pieces.covered(edges))
    return found


def _routes(layout: Layout, table: ControlTable, pieces: _PieceIndex) -> list[dict[str, Any]]:
    return [
        {
            "id": route.id,
            "from": layout.signals[route.signal].id,
            "to": end_of(layout, route.edges),
            "shunt": route.shunt,
            "pieces": pieces.covered(route.edges),
            "call_on": layout.sections[route.sections[-1]].id if row.allows_call_on and not route.shunt else None,
        }
        for route, row in zip(layout.routes, table, strict=True)
        if not route.automatic
    ]
