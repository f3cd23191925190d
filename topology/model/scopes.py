"""What an interlocking that takes over some areas works, and what else it has to see.

It works the points, crossings and controlled signals of its areas, and the automatic signals of each line that lies
wholly within them. The block on a line that crosses its border stays with the other interlocking.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from blockpost.topology.model.conflicts import conflicts
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Layout, Route, SignalKind


@dataclass(frozen=True)
class Scope:
    """Each tuple has indices into the layout's list of that kind, in order."""

    areas: tuple[str, ...]
    routes: tuple[int, ...]  # that it is asked for; automatic blocks are not among them
    signals: tuple[int, ...]  # that it works, with distant signals and those that let trains in
    points: tuple[int, ...]
    crossings: tuple[int, ...]  # it works the controlled ones, and sees the others
    # These include what it works.
    seen_sections: tuple[int, ...]
    seen_signals: tuple[int, ...]
    seen_points: tuple[int, ...]


def scope_of(infrastructure: Infrastructure, areas: Collection[str]) -> Scope:
    layout, table = infrastructure.layout, infrastructure.control_table
    inside = {index for index, section in enumerate(layout.sections) if section.area in areas}
    signals = [index for index in range(len(layout.signals)) if _is_worked(layout, index, inside)]
    routes = [route for signal in signals for route in layout.routes_from.get(signal, ())]

    sections = set(inside)
    for route in routes:
        for path in (table[route].path, *table[route].overlaps):
            sections.update(path.sections, path.flank_sections)
        sections.update(layout.edges[edge].section for edge in table[route].approach)
        for line in _lines(layout, layout.routes[route]):
            sections.update(layout.lines[line].sections)
    ahead = {signal for route in routes if (signal := layout.routes[route].next_signal) is not None}
    ahead.update(n for n, signal in enumerate(layout.signals) if layout.edges[signal.edges[0]].section in sections)
    return Scope(
        areas=tuple(area for area in layout.areas if area in areas),
        routes=tuple(sorted(route for route in routes if not layout.routes[route].automatic)),
        signals=tuple(signals),
        points=tuple(index for index, points in enumerate(layout.points) if points.section in inside),
        crossings=tuple(n for n, crossing in enumerate(layout.level_crossings) if crossing.sections[0] in inside),
        seen_sections=tuple(sorted(sections)),
        seen_signals=tuple(sorted(ahead)),
        seen_points=tuple(index for index, points in enumerate(layout.points) if points.section in sections),
    )


def _is_worked(layout: Layout, index: int, inside: Collection[int]) -> bool:
    signal = layout.signals[index]
    if layout.edges[signal.edges[0]].section not in inside:
        return False
    blocks = [layout.routes[route] for route in layout.routes_from.get(index, ()) if layout.routes[route].automatic]
    lines = (layout.lines[line] for block in blocks for line in _lines(layout, block))
    is_block = signal.kind is SignalKind.AUTOMATIC
    return not is_block or all(section in inside for line in lines for section in line.sections)


def _lines(layout: Layout, route: Route) -> set[int]:
    return {layout.line_of[edge][0] for edge in route.edges if edge in layout.line_of}


def why_not_separable(infrastructure: Infrastructure, scope: Scope) -> Iterator[str]:
    """Two interlockings can agree only on plain track and on the direction of a line."""
    layout, table = infrastructure.layout, infrastructure.control_table
    if len(scope.areas) == len(layout.areas):
        return
    signals, points, crossings = set(scope.signals), set(scope.points), set(scope.crossings)
    barred = conflicts(layout, table)
    for index, route in enumerate(layout.routes):
        is_inside = route.signal in signals
        for path in (table[index].path, *table[index].overlaps):
            for other, _ in path.lies:
                if (other in points) != is_inside:
                    yield f"route {route.id!r} locks points {layout.points[other].id!r}, across the border"
            for other in path.crossings:
                if (other in crossings) != is_inside:
                    name = layout.level_crossings[other].id
                    yield f"route {route.id!r} locks level crossing {name!r}, across the border"
        for opposing in (layout.routes[other] for other in sorted(barred[index]) if is_inside):
            is_on_same_track = {*route.sections} & {*opposing.sections} or _lines(layout, route) & _lines(
                layout, opposing
            )
            if opposing.signal not in signals and not is_on_same_track:
                yield f"routes {route.id!r} and {opposing.id!r} conflict across the border by an overlap or a flank"
