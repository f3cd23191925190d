"""The track that is kept clear beyond a route's exit signal, for a train that fails to stop there."""

from collections.abc import Iterator, Mapping
from itertools import islice

from blockpost.topology.model.layout import Layout, Position, Route, SignalKind
from blockpost.topology.model.routes import lies_for

MOST_OVERLAPS = 32  # for one route
_MOST_EDGES_SEARCHED = 10_000
_TOLERANCE_M = 0.01


def overlap_m(layout: Layout, route: Route) -> float:
    """A shunting move needs none, and nor does a train that is put on the track."""
    if route.next_signal is None or layout.signals[route.signal].kind is SignalKind.PLACING:
        return 0
    if route.overrides.overlap_m is not None:
        return route.overrides.overlap_m
    return 0 if route.shunt else layout.signals[route.next_signal].overlap_m


def overlap_ways(layout: Layout, route: Route) -> list[tuple[int, ...]]:
    """The edges of each overlap that the route may have, the preferred one first; empty if it needs none."""
    if not (length_m := overlap_m(layout, route)):
        return []
    fixed = dict(route.overrides.overlap_points) | (lies_for(layout, route.edges) or {})
    ways = [way for way in islice(_ways(layout, route, length_m, fixed), MOST_OVERLAPS) if way]
    whole = [way for way in ways if layout.length_m(way) >= length_m - _TOLERANCE_M or not layout.after(way[-1])]
    return whole or ways


def _ways(layout: Layout, route: Route, length_m: float, fixed: Mapping[int, Position]) -> Iterator[tuple[int, ...]]:
    """Each takes whole sections until it is long enough, or the track ends, or it comes round to the route."""
    unfinished: list[tuple[int, ...]] = [()]
    for _ in range(_MOST_EDGES_SEARCHED):
        if not unfinished:
            return
        way = unfinished.pop()
        last = way[-1] if way else route.edges[-1]
        onward = [edge for edge in layout.after(last) if edge not in way and _can_lie(layout, (*way, edge), fixed)]
        if onward and (section := layout.edges[onward[0]].section) != layout.edges[last].section:
            is_used = section in route.sections or any(layout.edges[edge].section == section for edge in way)
            if is_used or layout.length_m(way) >= length_m - _TOLERANCE_M:
                onward = []
        if not onward:
            yield way
        unfinished += [(*way, edge) for edge in sorted(onward, key=lambda edge: _is_preferred(layout, edge))]


def _can_lie(layout: Layout, way: tuple[int, ...], fixed: Mapping[int, Position]) -> bool:
    lies = lies_for(layout, way)
    return lies is not None and all(fixed.get(points, position) is position for points, position in lies.items())


def _is_preferred(layout: Layout, edge: int) -> bool:
    """Beyond facing points an overlap runs into a trap if there is one, and otherwise the normal way."""
    if (needs := layout.edges[edge].points) is None:
        return True
    return needs[1] is (layout.points[needs[0]].trapping or Position.NORMAL)
