"""Derives routes from the track."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby

from blockpost.topology.model.layout import Layout, Position, Route, SignalKind, Visit, Way

MOST_ROUTES_FROM_A_SIGNAL = 256
_MOST_EDGES_SEARCHED = 200_000


class RouteError(ValueError):
    """A route cannot be made as asked."""


def ways_from(
    layout: Layout, starts: list[tuple[int, ...]], positions: Mapping[int, Position] | None = None
) -> Iterator[tuple[int, ...]]:
    """Every way on from `starts` to the next signal or end of track, straightest first.

    A way that would enter a section twice is no route. With `positions` there is one way at most:
    facing points lie as given there, or else normal.
    """
    unfinished = [way for way in starts[::-1] if _allowed(layout, way[-1], positions)]
    found = 0
    for _ in range(_MOST_EDGES_SEARCHED):
        if not unfinished:
            return
        way = unfinished.pop()
        onward = layout.after(way[-1])
        if not onward or onward[0] in layout.signal_before:
            found += 1
            if found > MOST_ROUTES_FROM_A_SIGNAL:
                break
            yield way
            continue
        section = layout.edges[onward[0]].section
        if section == layout.edges[way[-1]].section:
            is_new = onward[0] not in way
        else:
            is_new = all(layout.edges[edge].section != section for edge in way)
        if is_new:
            unfinished += [(*way, edge) for edge in onward[::-1] if _allowed(layout, edge, positions)]
    raise RouteError(f"more than {MOST_ROUTES_FROM_A_SIGNAL} routes lead from it; list those you need")


def _allowed(layout: Layout, index: int, positions: Mapping[int, Position] | None) -> bool:
    edge = layout.edges[index]
    if edge.way is Way.BARRED:
        return False
    if positions is None or edge.points is None:
        return True
    points, position = edge.points
    is_facing = sum(layout.edges[other].element == edge.element for other in layout.leaving[edge.start]) == 2
    return position == positions.get(points, Position.NORMAL if is_facing else position)


def lies_for(layout: Layout, edges: Iterable[int]) -> dict[int, Position] | None:
    """How points must lie for a way, with the other ends of those that are paired; None if they cannot."""
    lies: dict[int, Position] = {}
    for edge in edges:
        if needs := layout.edges[edge].points:
            for points in layout.ends_of(needs[0]):
                if lies.setdefault(points, needs[1]) is not needs[1]:
                    return None
    return lies


def runs_into_trap(layout: Layout, edges: tuple[int, ...]) -> bool:
    lies = (needs for edge in edges if (needs := layout.edges[edge].points))
    return any(layout.points[points].trapping is position for points, position in lies)


def end_of(layout: Layout, edges: tuple[int, ...]) -> str:
    """The signal, buffer stop or boundary at which a way ends."""
    signal = layout.signal_after(edges[-1])
    return layout.edges[edges[-1]].end if signal is None else layout.signals[signal].id


def add_route(layout: Layout, name: str, signal: int, edges: tuple[int, ...], shunt: bool) -> None:
    layout.routes_from.setdefault(signal, []).append(len(layout.routes))
    layout.routes.append(make_route(layout, name, signal, edges, shunt))


def make_route(layout: Layout, name: str, signal: int, edges: tuple[int, ...], shunt: bool) -> Route:
    kind = layout.signals[signal].kind
    visits = []
    at_m = 0.0
    for section, grouped in groupby(edges, key=lambda edge: layout.edges[edge].section):
        within, start_m = list(grouped), at_m
        platform_m: tuple[float, float] | None = None
        for edge in within:
            length_m = layout.edges[edge].length_m
            if layout.edges[edge].stopping:
                platform_m = (platform_m[0] if platform_m else at_m, at_m + length_m)
            at_m += length_m
        visits.append(Visit(section, within[0], within[-1], start_m, at_m, platform_m))
    return Route(
        id=name,
        signal=signal,
        next_signal=layout.signal_after(edges[-1]),
        boundary=layout.boundaries.get(layout.edges[edges[-1]].end),
        edges=edges,
        visits=tuple(visits),
        sections=tuple(visit.section for visit in visits),
        points=tuple(needed for edge in edges if (needed := layout.edges[edge].points)),
        wrong_line=any(layout.edges[edge].way is Way.WRONG for edge in edges),
        automatic=kind is SignalKind.AUTOMATIC,
        shunt=shunt or kind in (SignalKind.SHUNTING, SignalKind.HAND),
    )
