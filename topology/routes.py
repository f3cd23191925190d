"""Derives routes from the track, and conflicts from the routes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby

from blockpost.topology.layout import Layout, Position, Route, SignalKind, Visit, Way

MOST_ROUTES_FROM_A_SIGNAL = 256
_MOST_STEPS_SEARCHED = 200_000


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
    for _ in range(_MOST_STEPS_SEARCHED):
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
        section = layout.steps[onward[0]].section
        if section == layout.steps[way[-1]].section:
            is_new = onward[0] not in way
        else:
            is_new = all(layout.steps[step].section != section for step in way)
        if is_new:
            unfinished += [(*way, step) for step in onward[::-1] if _allowed(layout, step, positions)]
    raise RouteError(f"more than {MOST_ROUTES_FROM_A_SIGNAL} routes lead from it; list those you need")


def _allowed(layout: Layout, index: int, positions: Mapping[int, Position] | None) -> bool:
    step = layout.steps[index]
    if step.way is Way.BARRED:
        return False
    if positions is None or step.points is None:
        return True
    points, position = step.points
    is_facing = sum(layout.steps[other].element == step.element for other in layout.leaving[step.start]) == 2
    return position == positions.get(points, Position.NORMAL if is_facing else position)


def end_of(layout: Layout, steps: tuple[int, ...]) -> str:
    """The signal, buffer stop or boundary at which a way ends."""
    signal = layout.signal_after(steps[-1])
    return layout.steps[steps[-1]].end if signal is None else layout.signals[signal].id


def add_route(layout: Layout, name: str, signal: int, steps: tuple[int, ...], shunt: bool) -> None:
    kind = layout.signals[signal].kind
    visits = []
    at_m = 0.0
    for section, grouped in groupby(steps, key=lambda step: layout.steps[step].section):
        within, start_m = list(grouped), at_m
        platform_m: tuple[float, float] | None = None
        for step in within:
            length_m = layout.steps[step].length_m
            if layout.steps[step].stopping:
                platform_m = (platform_m[0] if platform_m else at_m, at_m + length_m)
            at_m += length_m
        visits.append(Visit(section, within[0], within[-1], start_m, at_m, platform_m))
    layout.routes_from.setdefault(signal, []).append(len(layout.routes))
    layout.routes.append(
        Route(
            id=name,
            signal=signal,
            next_signal=layout.signal_after(steps[-1]),
            boundary=layout.boundaries.get(layout.steps[steps[-1]].end),
            steps=steps,
            visits=tuple(visits),
            sections=tuple(visit.section for visit in visits),
            points=tuple(needed for step in steps if (needed := layout.steps[step].points)),
            wrong_line=any(layout.steps[step].way is Way.WRONG for step in steps),
            automatic=kind is SignalKind.AUTOMATIC,
            shunt=shunt or kind in (SignalKind.SHUNTING, SignalKind.HAND),
        )
    )


def conflicts(layout: Layout) -> list[set[int]]:
    """For each route, those that cannot be set with it: they share a section, or oppose it on a line."""
    users: dict[int | tuple[int, bool], set[int]] = defaultdict(set)
    for index, route in enumerate(layout.routes):
        for visit in route.visits:
            users[visit.section].add(index)
            if visit.first_step in layout.line_of:
                users[layout.line_of[visit.first_step]].add(index)
    found = []
    for index, route in enumerate(layout.routes):
        barred = set().union(*(users[section] for section in route.sections))
        for visit in route.visits:
            if visit.first_step ^ 1 in layout.line_of:
                barred |= users[layout.line_of[visit.first_step ^ 1]]
        found.append(barred - {index})
    return found
