"""Chooses the boundaries that point towards a trip's stops off the layout."""

from functools import cache
from itertools import pairwise
from math import inf, sqrt
from typing import NamedTuple

from blockpost.analysis.feed_import.matching import Places
from blockpost.analysis.feed_import.track_graph import Link, TrackGraph
from blockpost.topology.formats.gtfs.model import Position, Stop, distance_m

_UNMAPPED_FACTOR = 2.0  # what a straight metre off the layout costs, so that trains keep to the track that there is
_FREE_DETOUR_M, _MOST_DETOUR_FACTOR = 5000, 3.0  # track that a train may run over, for each metre that it gains
_FACING_AWAY_M = 5000  # the cost of a boundary that lies straight away from the stop
_NAMED_M = -50_000  # the cost of a boundary that is itself one of the stops
_CHOICE_M = 6000  # above the cheapest
_BESIDE_M, _BESIDE_SHARE, _FARTHEST_BESIDE_M = 500, 0.2, 3000
_ACROSS_DETOUR, _ACROSS_SHARE = 1.2, 0.2


class Crossing(NamedTuple):
    """A way between a platform and a boundary."""

    cost_m: float
    link: Link
    beyond: int | None  # which of the stops is the first beyond the boundary; those before it lie beside the track
    outside_m: float | None  # in a straight line from the boundary to that stop
    is_nearer: bool = True  # to that stop than the station is; if not, no train reverses in order to use it


class Boundaries:
    def __init__(self, graph: TrackGraph, places: Places) -> None:
        self._graph, self._places = graph, places
        self.crossings, self.across = cache(self._crossings), cache(self._across)
        names = set(graph.layout.boundaries.values())
        self._placed = {name: position for name, position in places.positions.items() if name in names}
        first = next(iter(self._placed.values()), (0.0, 0.0))
        self._circle = first, max((distance_m(first, other) for other in self._placed.values()), default=0.0)

    def has_way(self, station: str, stops: tuple[Stop, ...], is_entry: bool, avoiding: str) -> bool:
        found = (
            own for platform in self._graph.platforms[station] for own in self.crossings(platform, stops, is_entry)
        )
        return any(avoiding not in self._graph.stations_on(own.link) for own in found)

    def _crossings(self, platform: int, stops: tuple[Stop, ...], is_entry: bool) -> list[Crossing]:
        """The plausible ones, cheapest first. `stops` are those off the layout, the nearest first."""
        links = () if not stops else self._graph.entries(platform) if is_entry else self._graph.exits(platform)
        found = sorted(filter(None, (self._crossing(platform, link, stops, is_entry) for link in links)), key=_cost_m)
        return [crossing for crossing in found if crossing.cost_m <= found[0].cost_m + _CHOICE_M]

    def _crossing(self, platform: int, link: Link, stops: tuple[Stop, ...], is_entry: bool) -> Crossing | None:
        graph, places = self._graph, self._places
        name, station = graph.entry_name(link) if is_entry else graph.exit_name(link), graph.station(platform) or ""
        for index, stop in enumerate(stops):
            if places.boundaries.get(stop) == name:
                return Crossing(link.cost_m + _NAMED_M, link, index, 0.0)
        here, edge = places.positions.get(station), places.positions.get(name)
        placed = [(index, stop.position) for index, stop in enumerate(stops) if stop.position]
        if not (here and edge and placed):
            return Crossing(link.cost_m, link, 0, None)
        passed = graph.stations_on(link)[:: -1 if is_entry else 1]
        line = [here, *filter(None, map(places.positions.get, passed)), edge]
        beyond, target = next(((i, at) for i, at in placed if not is_beside(line, at)), (None, placed[-1][1]))
        gain_m = distance_m(here, target) - (outside_m := distance_m(edge, target))
        if link.length_m > _MOST_DETOUR_FACTOR * gain_m + _FREE_DETOUR_M:
            return None
        aside_m = _FACING_AWAY_M * (1 - gain_m / max(distance_m(here, edge), 1)) / 2
        return Crossing(link.cost_m + aside_m - _UNMAPPED_FACTOR * gain_m, link, beyond, outside_m, gain_m > 0)

    def _across(self, origin: Stop, destination: Stop) -> Link | None:
        """The way over the layout between two stops off it, if it is direct, and a fair part of the distance."""
        graph, named = self._graph, self._places.boundaries
        start, end = origin.position, destination.position
        ins: dict[str, float] = {}
        outs: dict[str, float] = {}
        direct_m = distance_m(start, end) if start and end else 0.0
        most_m, (centre, radius_m) = _ACROSS_DETOUR * direct_m, self._circle
        if start and end and distance_m(start, centre) + distance_m(centre, end) - 2 * radius_m <= most_m:
            for name, position in self._placed.items():
                if (in_m := distance_m(start, position)) + (out_m := distance_m(position, end)) <= most_m:
                    ins[name], outs[name] = in_m, out_m
        ins = {named[origin]: 0.0} if origin in named else ins
        outs = {named[destination]: 0.0} if destination in named else outs
        best, best_m = None, inf
        for way_in in graph.ways_in if ins and outs else ():
            if (entry := graph.layout.boundaries[graph.layout.edges[way_in].start]) not in ins:
                continue
            for link in graph.across(way_in):
                if (name := graph.exit_name(link)) not in outs or name == entry:
                    continue
                outside_m = ins[entry] + outs[name]
                is_sure = origin in named and destination in named
                is_direct = outside_m + link.length_m / _ACROSS_DETOUR <= most_m
                is_likely = is_direct and outside_m <= (1 - _ACROSS_SHARE) * direct_m
                if (is_sure or is_likely) and (cost_m := link.cost_m + _UNMAPPED_FACTOR * outside_m) < best_m:
                    best, best_m = link, cost_m
        return best


def _cost_m(crossing: Crossing) -> float:
    return crossing.cost_m


def is_beside(line: list[Position], position: Position) -> bool:
    """Whether a place may lie on the track that joins these places. The longer a part is, the more it may bend."""
    for one, other in pairwise(line):
        length_m, first_m, second_m = distance_m(one, other), distance_m(one, position), distance_m(other, position)
        if max(first_m, second_m) < length_m:
            along_m = (first_m**2 - second_m**2 + length_m**2) / (2 * length_m)
            aside_m = sqrt(max(0.0, first_m**2 - along_m**2))
            if aside_m <= min(max(_BESIDE_M, _BESIDE_SHARE * length_m), _FARTHEST_BESIDE_M):
                return True
    return False
