"""Decides which blocks stay automatic. A block locks nothing, so one that needs locking becomes a controlled route."""

from collections import defaultdict
from dataclasses import replace

from blockpost.topology.model.layout import Layout, Route, SignalKind
from blockpost.topology.model.lines import add_lines, open_entries
from blockpost.topology.model.overlaps import overlap_ways


def add_automatic_block(layout: Layout) -> None:
    """Each block that becomes controlled shortens a line, which may leave its neighbour in need of locking too."""
    overlaps = [overlap_ways(layout, route) for route in layout.routes]
    controlled: set[int] = set()
    while True:
        layout.lines.clear()
        layout.line_of.clear()
        add_lines(layout)
        open_entries(layout, controlled)
        if not (found := _needing_locks(layout, overlaps)):
            return
        controlled |= found
        for index, route in enumerate(layout.routes):
            signal = layout.signals[route.signal]
            if route.automatic and (index in found or signal.is_entry):
                layout.routes[index] = replace(route, automatic=False)
            if index in found and not signal.is_entry:
                layout.signals[route.signal] = replace(signal, kind=SignalKind.CONTROLLED)


def _needing_locks(layout: Layout, overlaps: list[list[tuple[int, ...]]]) -> set[int]:
    crossed = {s for crossing in layout.level_crossings if not crossing.is_automatic for s in crossing.sections}
    if not crossed and not any(overlaps):
        return set()
    routes_over: dict[int, list[int]] = defaultdict(list)  # by edge
    for index, route in enumerate(layout.routes):
        for edge in route.edges:
            routes_over[edge].append(index)

    found: set[int] = set()
    for index, route in enumerate(layout.routes):
        beyond = {edge for way in overlaps[index] for edge in way}
        opposing = {other for edge in beyond for other in routes_over[edge ^ 1]}
        # An opposing block must not clear into this overlap, unless the direction of a line keeps the two apart.
        exposed = {other for other in opposing if not _share_line(layout, route, layout.routes[other])}
        found.update(other for other in exposed if layout.routes[other].automatic)
        if not route.automatic:
            continue
        placing = (layout.routes[other] for edge in beyond for other in routes_over[edge])
        if (
            exposed
            or not crossed.isdisjoint(route.sections)
            or not all(layout.sections[layout.edges[edge].section].plain for edge in beyond)
            or any(_is_placing(layout, other) and not _share_line(layout, route, other) for other in placing)
        ):
            found.add(index)
    return found


def _is_placing(layout: Layout, route: Route) -> bool:
    return layout.signals[route.signal].kind is SignalKind.PLACING


def _share_line(layout: Layout, first: Route, second: Route) -> bool:
    lines = [{layout.line_of[edge][0] for edge in route.edges if edge in layout.line_of} for route in (first, second)]
    return not lines[0].isdisjoint(lines[1])
