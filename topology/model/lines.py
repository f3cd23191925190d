"""Finds the stretches of automatic block, and the entries that need no one's consent."""

from collections import Counter
from collections.abc import Container
from dataclasses import replace

from blockpost.topology.model.layout import Layout, Line, Route, SignalKind


def add_lines(layout: Layout) -> None:
    """Joins blocks into lines. A line starts where a train is committed to its first block signal."""
    joined: set[str] = set()  # joints inside a line
    members: dict[int, None] = {}
    for route in layout.routes:
        if route.automatic:
            edges = [*_approach(layout, route.edges[0]), *route.edges]
            joined.update(layout.edges[edge].start for edge in edges[1:])
            members.update(dict.fromkeys(edges))

    used = {edge for route in layout.routes for edge in route.edges}
    for member in members:
        if member in layout.line_of:
            continue
        edges = _chain(layout, member, joined)
        for edge in edges:
            layout.line_of[edge] = (len(layout.lines), True)
            layout.line_of[edge ^ 1] = (len(layout.lines), False)
        sections = tuple(dict.fromkeys(layout.edges[edge].section for edge in edges))
        layout.lines.append(Line(tuple(edges), sections, two_way=any(edge ^ 1 in used for edge in edges)))


def _approach(layout: Layout, first: int) -> list[int]:
    """The plain track behind a block signal, back to the previous signal."""
    edges: list[int] = []
    while behind := layout.before(edges[-1] if edges else first):
        if not layout.sections[layout.edges[behind[0]].section].plain:
            break
        edges.append(behind[0])
        if behind[0] in layout.signal_before:
            break
    return edges[::-1]


def _chain(layout: Layout, member: int, joined: set[str]) -> list[int]:
    first = member
    while layout.edges[first].start in joined:
        first = layout.before(first)[0]
        if first == member:
            break
    edges = [first]
    while layout.edges[edges[-1]].end in joined and (onward := layout.after(edges[-1])[0]) != first:
        edges.append(onward)
    return edges


def open_entries(layout: Layout, but_for: Container[int]) -> None:
    """Makes the way in from a boundary automatic, where nothing but entering trains ever uses it."""
    users = Counter(section for route in layout.routes for section in route.sections)

    def is_private(route: Route) -> bool:
        sections = set(route.sections)
        if route.edges[-1] in layout.line_of:
            sections.update(layout.lines[layout.line_of[route.edges[-1]][0]].sections)
        return all(users[section] == 1 and layout.sections[section].plain for section in sections)

    for index, route in enumerate(layout.routes):
        if layout.signals[route.signal].kind is SignalKind.BOUNDARY and index not in but_for and is_private(route):
            layout.routes[index] = replace(route, automatic=True)
