"""Finds the stretches of automatic block, and the entries that need no one's consent."""

from collections import Counter
from dataclasses import replace

from blockpost.topology.layout import Layout, Line, Route, SignalKind


def add_lines(layout: Layout) -> None:
    """Joins blocks into lines. A line starts where a train is committed to its first block signal."""
    joined: set[str] = set()  # joints inside a line
    members: dict[int, None] = {}
    for route in layout.routes:
        if route.automatic:
            steps = [*_approach(layout, route.steps[0]), *route.steps]
            joined.update(layout.steps[step].start for step in steps[1:])
            members.update(dict.fromkeys(steps))

    used = {step for route in layout.routes for step in route.steps}
    for member in members:
        if member in layout.line_of:
            continue
        steps = _chain(layout, member, joined)
        for step in steps:
            layout.line_of[step] = (len(layout.lines), True)
            layout.line_of[step ^ 1] = (len(layout.lines), False)
        sections = tuple(dict.fromkeys(layout.steps[step].section for step in steps))
        layout.lines.append(Line(tuple(steps), sections, two_way=any(step ^ 1 in used for step in steps)))


def _approach(layout: Layout, first: int) -> list[int]:
    """The plain track behind a block signal, back to the previous signal."""
    steps: list[int] = []
    while behind := layout.before(steps[-1] if steps else first):
        if not layout.sections[layout.steps[behind[0]].section].plain:
            break
        steps.append(behind[0])
        if behind[0] in layout.signal_before:
            break
    return steps[::-1]


def _chain(layout: Layout, member: int, joined: set[str]) -> list[int]:
    first = member
    while layout.steps[first].start in joined:
        first = layout.before(first)[0]
        if first == member:
            break
    steps = [first]
    while layout.steps[steps[-1]].end in joined and (onward := layout.after(steps[-1])[0]) != first:
        steps.append(onward)
    return steps


def open_entries(layout: Layout) -> None:
    """Makes the way in from a boundary automatic, where nothing but entering trains ever uses it."""
    users = Counter(section for route in layout.routes for section in route.sections)

    def is_private(route: Route) -> bool:
        sections = set(route.sections)
        if route.steps[-1] in layout.line_of:
            sections.update(layout.lines[layout.line_of[route.steps[-1]][0]].sections)
        return all(users[section] == 1 and layout.sections[section].plain for section in sections)

    for index, route in enumerate(layout.routes):
        if layout.signals[route.signal].kind is SignalKind.BOUNDARY and is_private(route):
            layout.routes[index] = replace(route, automatic=True)
