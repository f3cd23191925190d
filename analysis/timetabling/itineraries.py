"""Finds the itineraries that a layout's routes allow without reversing."""

from collections.abc import Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count, groupby

from blockpost.topology.model.layout import Layout, Way
from blockpost.topology.model.routes import RouteError, ways_from

WRONG_LINE_FACTOR = 20  # on the length of track that is run over against its usual direction


@dataclass(frozen=True)
class Itinerary:
    """From a boundary or a station, by way of every station between, to another."""

    places: tuple[str, ...]
    track: str | None  # at the first


def find_itineraries(layout: Layout) -> Iterator[list[Itinerary]]:
    """Sets of itineraries, best first: from end to end; between any places; and last, entering past no signal."""
    stations = [
        index
        for index, edge in enumerate(layout.edges)
        if layout.sections[edge.section].station and edge.way is not Way.BARRED and layout.rest_of_section(index) == []
    ]
    entries = [edge for joint in layout.boundaries for edge in layout.leaving[joint]]
    usual = [edge for edge in entries if layout.edges[edge].way is Way.RIGHT and _is_protected(layout, edge)]
    termini = [edge for edge in stations if _is_last_place(layout, edge ^ 1)]
    yield _from(layout, usual, termini, to_the_end=True)
    yield _from(layout, usual, stations, to_the_end=False)
    yield _from(layout, entries, [], to_the_end=False)


def cost_m(layout: Layout, edges: tuple[int, ...]) -> float:
    ways = (layout.edges[edge] for edge in edges)
    return sum(edge.length_m * (WRONG_LINE_FACTOR if edge.way is Way.WRONG else 1) for edge in ways)


def _ways(layout: Layout, edge: int) -> Iterator[tuple[int, ...]]:
    try:
        yield from ways_from(layout, [(edge,)])
    except RouteError:
        return


def _is_protected(layout: Layout, edge: int) -> bool:
    """Whether a train that enters here meets a signal before any points. If not, the track is likely a way out."""
    return all(layout.edges[onward].points is None for way in _ways(layout, edge) for onward in way)


def _is_last_place(layout: Layout, first: int) -> bool:
    """Whether the track from a station leads on to nothing but buffer stops."""
    station = layout.sections[layout.edges[first].section].station
    unvisited, seen = [first], {first}
    while unvisited:
        edge = layout.edges[index := unvisited.pop()]
        onward = layout.after(index)
        if edge.end in layout.boundaries or layout.sections[edge.section].station not in (None, station):
            return False
        unvisited += [other for other in onward if other not in seen]
        seen.update(onward)
    return True


def _from(layout: Layout, entries: list[int], platforms: list[int], to_the_end: bool) -> list[Itinerary]:
    itineraries: list[Itinerary] = []
    for edge in entries:
        name = layout.boundaries[joint := layout.edges[edge].start]
        track = None if joint == name else joint.removeprefix(f"{name}.")
        itineraries += [Itinerary(places, track) for places in _shortest(layout, name, edge, to_the_end)]
    for edge in platforms:
        section = layout.sections[layout.edges[edge].section]
        itineraries += [Itinerary(p, section.track) for p in _shortest(layout, section.station or "", edge, to_the_end)]
    return list(dict.fromkeys(itineraries))


def _shortest(layout: Layout, origin: str, first: int, to_the_end: bool) -> list[tuple[str, ...]]:
    """The places on the shortest way to each other place, or only to those where the line ends."""
    order = count()
    queue = [(cost_m(layout, way), next(order), way, tuple[str, ...]([origin])) for way in _ways(layout, first)]
    queue.sort()
    passed, found = set[int](), dict[str, tuple[str, ...]]()
    while queue:
        so_far_m, _, way, places = heappop(queue)
        for section, edges in groupby(way, key=lambda edge: layout.edges[edge].section):
            if (station := layout.sections[section].station) not in (None, places[-1]):
                places = (*places, station or "")
                if places[-1] not in found and (not to_the_end or _is_last_place(layout, next(edges))):
                    found[places[-1]] = places
        if (boundary := layout.boundaries.get(layout.edges[way[-1]].end)) is not None:
            found.setdefault(boundary, (*places, boundary))
        if (signal := layout.signal_after(way[-1])) is not None and signal not in passed:
            passed.add(signal)
            for route in (layout.routes[index] for index in layout.routes_from.get(signal, ())):
                heappush(queue, (so_far_m + cost_m(layout, route.edges), next(order), route.edges, places))
    return list(found.values())
