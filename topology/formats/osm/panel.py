"""Draws the map as a schematic: where each track and each junction's legs lie on the panel."""

from bisect import bisect
from dataclasses import dataclass, field

from blockpost.topology.formats.osm.geometry import between
from blockpost.topology.formats.osm.network import Vertex
from blockpost.topology.formats.osm.panel_graph import Node, PanelGraph, Span
from blockpost.topology.formats.osm.panel_lanes import set_lanes
from blockpost.topology.formats.osm.stretches import Run, Stretch, Stretches
from blockpost.topology.model.layout import Spot

# In pixels.
_LANE = 40
_SLANT = 24  # along, for each lane across
_LEG = 14
_TRACK, _BERTH, _STATION_TRACK, _ROAD = 8, 96, 170, 56
_END, _BOUNDARY = 40, 130  # kept free beyond an end, for its mark and its name
_MOST_SLANTED_LANES = 6  # a longer link is drawn steeper
_LANES_BETWEEN_PARTS = 4
_ROAD_M = 25


@dataclass
class Panel:
    centres: dict[Vertex, Spot] = field(default_factory=dict)
    legs: dict[Run, Spot] = field(default_factory=dict)  # where each run meets its junction's leg
    tracks: dict[tuple[Stretch, float], list[Spot]] = field(default_factory=dict)  # by where it starts, from there


def draw_panel(stretches: Stretches) -> Panel:
    """Parts that do not join lie one below another."""
    panel, top = Panel(), 0
    for part in PanelGraph(stretches).parts():
        set_lanes(part, stretches)
        _set_columns(part)
        for node in part:
            if node.vertex:
                panel.centres[node.vertex] = _spot(node.x, node.lane + top)
            for span in node.after:
                _draw(panel, span, top)
        top += max(max([node.lane, *(span.lane for span in node.after)]) for node in part) + _LANES_BETWEEN_PARTS
    return panel


def _spot(x: float, lane: float) -> Spot:
    return round(x), round(lane * _LANE)


def _slant(one: int, other: int) -> float:
    return _SLANT * min(abs(one - other), _MOST_SLANTED_LANES)


def _leg(span: Span, node: Node) -> float:
    """From a node to where the span runs level."""
    return max(_slant(span.lane, node.lane), _LEG if node.vertex else 0)


def _width(span: Span) -> float:
    if span.is_link:
        return _slant(span.left.lane, span.right.lane) or _SLANT
    stretch, legs = span.stretch, _leg(span, span.left) + _leg(span, span.right)
    if span.left_m == span.right_m:
        return legs
    middle_m, limits_m = (
        (span.left_m + span.right_m) / 2,
        sorted({stretch.end_m(-1), stretch.end_m(1), *stretch.section_ends_m}),
    )
    start_m, end_m = limits_m[(index := bisect(limits_m, middle_m)) - 1], limits_m[index]
    if any(track.start_m < middle_m < track.end_m for track in stretch.station_tracks):
        section = _STATION_TRACK
    elif (end_m, 1) in stretch.signals or (start_m, -1) in stretch.signals:
        section = _BERTH
    else:
        section = _ROAD if stretch.section_ends_m and end_m - start_m < _ROAD_M else 2 * _TRACK
    return legs + max(_TRACK, section * abs(span.right_m - span.left_m) / (end_m - start_m))


def _set_columns(part: list[Node]) -> None:
    """Nodes keep their order, so what is abreast on the ground is abreast on the panel."""
    widths = {span: _width(span) for node in part for span in node.after}
    free, x = dict[int, float](), 0.0  # by lane
    for node in part:
        x = max([x, *(span.left.x + widths[span] for span in node.before)])
        for span in node.after:
            if not span.is_link and (span.lane != node.lane or not node.before):
                x = max(x, free.get(span.lane, 0) + (0 if node.before else _margin(span, -1) - _END))
        node.x = x
        if not node.after:
            free[node.lane] = x + _margin(node.before[0], 1)
    for node in reversed(part):  # what only opens out to the right closes up to it
        if len(node.after) > len(node.before):
            node.x = min(span.right.x - widths[span] for span in node.after)


def _margin(span: Span, side: int) -> float:
    return _END if span.stretch.end(span.sense * side).kind == "buffer" else _BOUNDARY


def _draw(panel: Panel, span: Span, top: int) -> None:
    left, right = (_spot(node.x, node.lane + top) for node in (span.left, span.right))
    has_track = span.left_m != span.right_m
    if span.is_link:
        ends = [between(left, right, share) for share in ((0.35, 0.65) if has_track else (0.5, 0.5))]
        spots = [_spot(x, y / _LANE) for x, y in ends]
    else:
        xs = [span.left.x + _leg(span, span.left), span.right.x - _leg(span, span.right)]
        spots = [_spot(x, span.lane + top) for x in xs]
    if span.left.vertex:
        panel.legs[span.stretch, -span.sense] = spots[0]
    elif span.lane != span.left.lane:
        spots.insert(0, left)
    if span.right.vertex:
        panel.legs[span.stretch, span.sense] = spots[-1]
    if has_track:
        panel.tracks[span.stretch, min(span.left_m, span.right_m)] = spots[:: span.sense]
    elif span.left.vertex and span.right.vertex:  # the two legs meet, and a reverse leg ends where it would level out
        panel.legs[span.stretch, 1] = panel.legs[span.stretch, -1] = spots[span.slants_right]
