"""What a page is told once: the drawing, the names that can be typed, and the faults that can be injected."""

from collections import defaultdict
from typing import Any

from blockpost.analysis.drawing.model import CHARACTER, Drawing
from blockpost.analysis.drawing.schematic import SIGNAL_OFFSET, draw
from blockpost.nodes.base.wiring import node_wirings
from blockpost.nodes.main.keypad import USAGE
from blockpost.topology.formats.native.events import KEYS
from blockpost.topology.model.graph_lines import GraphLine
from blockpost.topology.model.layout import Layout, Route, Spot
from blockpost.topology.model.routes import end_of
from blockpost.topology.model.scenario import Scenario


def describe_railway(scenario: Scenario, lines: list[GraphLine]) -> dict[str, Any]:
    layout = scenario.layout
    return _panel(layout, draw(scenario)) | {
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


def _panel(layout: Layout, drawing: Drawing) -> dict[str, Any]:
    posts, numbered = {post.signal: post for post in drawing.posts}, _numbered(layout)
    return {
        "sizes": {"character": CHARACTER, "signalOffset": SIGNAL_OFFSET},
        "sections": [
            {"id": s.id, "area": s.area, "station": s.station, "track": s.track if index in numbered else None}
            | {"berth": _rounded(drawing.berths.get(index))}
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
        "routes": _routes(layout, drawing),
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


def _routes(layout: Layout, drawing: Drawing) -> list[dict[str, Any]]:
    pieces: dict[str, dict[str, int]] = defaultdict(dict)
    for index, piece in enumerate(drawing.pieces):
        pieces[piece.element][piece.part] = index

    def covered(route: Route) -> list[int]:
        found = []
        for edge in (layout.edges[index] for index in route.edges):
            parts = ("toe", edge.points[1].name.lower()) if edge.points else ("track",)
            found += [pieces[edge.element][part] for part in parts if part in pieces[edge.element]]
        return found

    return [
        {
            "id": route.id,
            "from": layout.signals[route.signal].id,
            "to": end_of(layout, route.edges),
            "shunt": route.shunt,
            "pieces": covered(route),
        }
        for route in layout.routes
        if not route.automatic
    ]
