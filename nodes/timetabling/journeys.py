"""Finds the journeys that a layout's routes allow without reversing."""

from collections.abc import Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count, groupby

from blockpost.topology.layout import Layout, Way
from blockpost.topology.routes import RouteError, ways_from

WRONG_LINE_FACTOR = 20  # on the length of track that is run over against its usual direction


@dataclass(frozen=True)
class Journey:
    """From a boundary or a station, by way of every station between, to another."""

    places: tuple[str, ...]
    track: str | None  # at the first


def find_journeys(layout: Layout) -> Iterator[list[Journey]]:
    """Sets of journeys, best first: from end to end; between any places; and last, entering past no signal."""
    stations = [
        index
        for index, step in enumerate(layout.steps)
        if layout.sections[step.section].station and step.way is not Way.BARRED and layout.rest_of_section(index) == []
    ]
    entries = [step for joint in layout.boundaries for step in layout.leaving[joint]]
    usual = [step for step in entries if layout.steps[step].way is Way.RIGHT and _is_protected(layout, step)]
    termini = [step for step in stations if _is_last_place(layout, step ^ 1)]
    yield _from(layout, usual, termini, to_the_end=True)
    yield _from(layout, usual, stations, to_the_end=False)
    yield _from(layout, entries, [], to_the_end=False)


def cost_m(layout: Layout, steps: tuple[int, ...]) -> float:
    ways = (layout.steps[step] for step in steps)
    return sum(step.length_m * (WRONG_LINE_FACTOR if step.way is Way.WRONG else 1) for step in ways)


def _ways(layout: Layout, step: int) -> Iterator[tuple[int, ...]]:
    try:
        yield from ways_from(layout, [(step,)])
    except RouteError:
        return


def _is_protected(layout: Layout, step: int) -> bool:
    """Whether a train that enters here meets a signal before any points. If not, the track is likely a way out."""
    return all(layout.steps[onward].points is None for way in _ways(layout, step) for onward in way)


def _is_last_place(layout: Layout, first: int) -> bool:
    """Whether the track from a station leads on to nothing but buffer stops."""
    station = layout.sections[layout.steps[first].section].station
    unvisited, seen = [first], {first}
    while unvisited:
        step = layout.steps[index := unvisited.pop()]
        onward = layout.after(index)
        if step.end in layout.boundaries or layout.sections[step.section].station not in (None, station):
            return False
        unvisited += [other for other in onward if other not in seen]
        seen.update(onward)
    return True


def _from(layout: Layout, entries: list[int], platforms: list[int], to_the_end: bool) -> list[Journey]:
    journeys: list[Journey] = []
    for step in entries:
        name = layout.boundaries[joint := layout.steps[step].start]
        track = None if joint == name else joint.removeprefix(f"{name}.")
        journeys += [Journey(places, track) for places in _shortest(layout, name, step, to_the_end)]
    for step in platforms:
        section = layout.sections[layout.steps[step].section]
        journeys += [Journey(p, section.track) for p in _shortest(layout, section.station or "", step, to_the_end)]
    return list(dict.fromkeys(journeys))


def _shortest(layout: Layout, origin: str, first: int, to_the_end: bool) -> list[tuple[str, ...]]:
    """The places on the shortest way to each other place, or only to those where the line ends."""
    order = count()
    queue = [(cost_m(layout, way), next(order), way, tuple[str, ...]([origin])) for way in _ways(layout, first)]
    queue.sort()
    passed, found = set[int](), dict[str, tuple[str, ...]]()
    while queue:
        so_far_m, _, way, places = heappop(queue)
        for section, steps in groupby(way, key=lambda step: layout.steps[step].section):
            if (station := layout.sections[section].station) not in (None, places[-1]):
                places = (*places, station or "")
                if places[-1] not in found and (not to_the_end or _is_last_place(layout, next(steps))):
                    found[places[-1]] = places
        if (boundary := layout.boundaries.get(layout.steps[way[-1]].end)) is not None:
            found.setdefault(boundary, (*places, boundary))
        if (signal := layout.signal_after(way[-1])) is not None and signal not in passed:
            passed.add(signal)
            for route in (layout.routes[index] for index in layout.routes_from.get(signal, ())):
                heappush(queue, (so_far_m + cost_m(layout, route.steps), next(order), route.steps, places))
    return list(found.values())
