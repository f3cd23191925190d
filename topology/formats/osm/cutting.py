"""Cuts a map down to a box, or to the line between two stations."""

from heapq import heappop, heappush
from itertools import count

from blockpost.topology.errors import InputError, some, unknown
from blockpost.topology.formats.native.spelling import loosely
from blockpost.topology.formats.osm.geometry import Grid
from blockpost.topology.formats.osm.network import Network, Vertex
from blockpost.topology.formats.osm.places import Place
from blockpost.topology.formats.osm.tags import is_service

CORRIDOR_M = 300
AROUND_STATION_M = 2000
_SERVICE_FACTOR = 3  # on the length of sidings, so that the way found keeps to the running lines

Box = tuple[float, float, float, float]  # west, south, east and north


def cut_to_box(network: Network, box: Box) -> None:
    west, south, east, north = box
    lats, lons = zip(*(vertex.position for vertex in network.vertices), strict=True)
    inside = (v for v in network.vertices if south <= v.position[0] <= north and west <= v.position[1] <= east)
    network.keep(inside, "It is outside the box.")
    if not network.vertices:
        extent = f"{min(lons):.4f},{min(lats):.4f},{max(lons):.4f},{max(lats):.4f}"
        raise InputError(
            f"{network.extract.path}: has no track in the box; it lies in {extent} (west,south,east,north)"
        )


def cut_between(network: Network, places: list[Place], names: tuple[str, str]) -> None:
    """Keeps what lies along the shortest way between the two, and around each."""
    grid = Grid[Vertex](500)
    for segment in network.segments():
        for vertex in (segment.start, segment.end):
            grid.add(vertex, segment.start.point, segment.end.point)
    on_track = [place for place in places if place.name and grid.nearest(place.point, CORRIDOR_M)]
    ends = [_named(network, on_track, name) for name in names]
    starts, goals = ([vertex for _, vertex, _ in grid.near(end.point, CORRIDOR_M)] for end in ends)
    if not (way := _shortest(starts, set(goals))):
        cause = f"no track joins {ends[0].name!r} to {ends[1].name!r}; use an extract that holds the whole line"
        raise InputError(f"{network.extract.path}: {cause}")
    corridor = Grid[bool](CORRIDOR_M)
    for vertex, onward in zip(way, [*way[1:], way[-1]], strict=True):
        corridor.add(True, vertex.point, onward.point)
    kept = {vertex for vertex in network.vertices if any(corridor.near(vertex.point, CORRIDOR_M))}
    kept.update(vertex for end in ends for _, vertex, _ in grid.near(end.point, AROUND_STATION_M))
    network.keep(kept, f"It is not between {ends[0].name} and {ends[1].name}.")


def _named(network: Network, places: list[Place], name: str) -> Place:
    """By its whole name, or by a part that no other has."""
    found = [place for place in places if loosely(place.name) == loosely(name)]
    found = found or [place for place in places if loosely(name) in loosely(place.name)]
    if len({place.name for place in found}) == 1:
        return found[0]
    if found:
        cause = f"{name!r} could be {some(repr(place.name) for place in found)}; give more of the name"
    elif places:
        cause = unknown("station", name, (place.name for place in places))
    else:
        cause = "names no stations, so it can be cut only by a box"
    raise InputError(f"{network.extract.path}: {cause}")


def _shortest(starts: list[Vertex], goals: set[Vertex]) -> list[Vertex]:
    order, behind = count(), dict[Vertex, Vertex]()
    queue = [(0.0, next(order), start, start) for start in starts]
    while queue:
        so_far_m, _, vertex, last = heappop(queue)
        if vertex in behind:
            continue
        behind[vertex] = last
        if vertex in goals:
            way = [vertex]
            while behind[way[-1]] is not way[-1]:
                way.append(behind[way[-1]])
            return way
        for leg in vertex.legs:
            cost_m = leg.length_m * (_SERVICE_FACTOR if is_service(leg.way.tags) else 1)
            heappush(queue, (so_far_m + cost_m, next(order), leg.beyond(vertex), vertex))
    return []
