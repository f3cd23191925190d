"""The cheapest ways that the routes allow between station tracks and boundaries.

A platform is a station track in one direction, known by the edge at whose end trains stop. Costs are in metres:
slow track and the wrong line count for more than their length.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from heapq import heappop, heappush
from itertools import pairwise
from math import inf

from blockpost.topology.model.layout import Edge, Layout, Way
from blockpost.topology.model.routes import RouteError, ways_from

_FAST_MPS = 230 / 3.6
_SLOWNESS = 0.6  # what a metre at walking pace costs beyond its length
_WRONG_LINE_FACTOR = 1.8
_WRONG_BOUNDARY_M = 3000
_UNBOOKED_REVERSAL_M = 15_000
_DEAREST_ALTERNATIVE_M = 8000  # to another track of the same station


@dataclass(frozen=True, eq=False, slots=True)
class Link:
    """From the end of a platform or from a boundary, to the end of another or to a boundary."""

    cost_m: float
    length_m: float
    edges: tuple[int, ...]
    reversals: tuple[int, ...] = ()  # the platforms on the way at which the train changes ends


class TrackGraph:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.platforms: dict[str, list[int]] = defaultdict(list)  # by station
        self.length_m: dict[int, float] = {}  # of each platform
        self.turned: dict[int, int] = {}  # a platform -> the same the other way, if a train can leave so
        self.ways_in = [edge for joint in layout.boundaries for edge in layout.leaving[joint] if self._is_open(edge)]
        self._costs_m = [_cost_m(edge) for edge in layout.edges]
        self._find_platforms()
        self._onward, self._back = self._steps()
        self.between, self.exits, self.entries = cache(self._between), cache(self._exits), cache(self._entries)
        self.across = cache(self._across)

    def station(self, edge: int) -> str | None:
        return self.layout.sections[self.layout.edges[edge].section].station

    def entry_name(self, link: Link) -> str:
        return self.layout.boundaries[self.layout.edges[link.edges[0]].start]

    def exit_name(self, link: Link) -> str:
        return self.layout.boundaries[self.layout.edges[link.edges[-1]].end]

    def stations_on(self, link: Link) -> list[str]:
        return list(dict.fromkeys(filter(None, map(self.station, link.edges))))

    def shortest(self, origin: str, destination: str) -> Link | None:
        links = (link for platform in self.platforms[origin] for link in self.between(platform, destination).values())
        return min(links, key=lambda link: link.cost_m, default=None)

    def _is_open(self, edge: int) -> bool:
        return self.layout.edges[edge].way is not Way.BARRED

    def _find_platforms(self) -> None:
        layout = self.layout

        def stopping(first: int) -> list[int]:
            return [edge for edge in (first, *(layout.rest_of_section(first) or ())) if layout.edges[edge].stopping]

        for index, edge in enumerate(layout.edges):
            if edge.stopping and (station := self.station(index)) and self._is_open(index) and not stopping(index)[1:]:
                self.platforms[station].append(index)
                back = [index ^ 1, *(layout.rest_of_section(index ^ 1) or ())]
                self.length_m[index] = layout.length_m(back)
                if self._is_open(index ^ 1) and layout.signal_after(back[-1]) is not None:
                    self.turned[index] = stopping(index ^ 1)[-1]

    def _steps(self) -> tuple[dict[int, list[int]], dict[int, list[int]]]:
        """Which edge may follow which, forwards and backwards."""
        layout = self.layout
        ways = [route.edges for route in layout.routes]
        for first in (*self.ways_in, *self.length_m):
            with suppress(RouteError):
                ways += ways_from(layout, [(first,)])
        steps = {step for way in ways for step in pairwise(way)}
        for last in {way[-1] for way in ways}:
            if (signal := layout.signal_after(last)) is not None:
                steps.update((last, layout.routes[route].edges[0]) for route in layout.routes_from.get(signal, ()))
        onward, back = defaultdict(list), defaultdict(list)
        for one, other in sorted(steps):
            onward[one].append(other)
            back[other].append(one)
        return onward, back

    def _search(
        self, start: int, steps: Mapping[int, Sequence[int]], parents: dict[int, int], towards: str | None = None
    ) -> Iterator[tuple[float, int]]:
        """Each edge in order of cost. On the way `towards` a station, a train may reverse at a third one."""
        queue, costs_m, ends = [(0.0, start, start)], self._costs_m, (self.station(start), towards)
        while queue:
            cost_m, edge, parent = heappop(queue)
            if edge in parents:
                continue
            parents[edge] = parent
            yield cost_m, edge
            for other in steps.get(edge, ()):
                if other not in parents:
                    heappush(queue, (cost_m + costs_m[other], other, edge))
            if towards and edge in self.turned and self.station(edge) not in ends:
                heappush(queue, (cost_m + _UNBOOKED_REVERSAL_M, self.turned[edge], edge))

    def _link(self, cost_m: float, edges: Sequence[int]) -> Link:
        reversals = tuple(one for one, other in pairwise(edges) if self.turned.get(one) == other)
        return Link(cost_m, self.layout.length_m(tuple(edges)), tuple(edges), reversals)

    def _between(self, platform: int, station: str) -> dict[int, Link]:
        """By the platform at which each ends."""
        found, parents, most_m, wanted = {}, dict[int, int](), inf, set(self.platforms[station])
        for cost_m, edge in self._search(platform, self._onward, parents, station):
            if cost_m > most_m:
                break
            if edge in wanted:
                found[edge] = self._link(cost_m, _traced(parents, edge)[-2::-1])
                most_m = min(most_m, cost_m + _DEAREST_ALTERNATIVE_M)
        return found

    def _exits(self, platform: int) -> list[Link]:
        parents: dict[int, int] = {}
        return [
            self._link(cost_m + self._boundary_m(edge), _traced(parents, edge)[-2::-1] or [edge])
            for cost_m, edge in self._search(platform, self._onward, parents)
            if self.layout.edges[edge].end in self.layout.boundaries
        ]

    def _entries(self, platform: int) -> list[Link]:
        parents: dict[int, int] = {}
        return [
            self._link(cost_m + self._boundary_m(edge), _traced(parents, edge))
            for cost_m, edge in self._search(platform, self._back, parents)
            if self.layout.edges[edge].start in self.layout.boundaries
        ]

    def _across(self, way_in: int) -> list[Link]:
        """From one boundary to each other."""
        first_m = self._costs_m[way_in] + self._boundary_m(way_in)
        links = (link for link in self._exits(way_in) if link.edges != (way_in,))
        return [self._link(first_m + link.cost_m, (way_in, *link.edges)) for link in links]

    def _boundary_m(self, edge: int) -> float:
        return _WRONG_BOUNDARY_M if self.layout.edges[edge].way is Way.WRONG else 0


def _cost_m(edge: Edge) -> float:
    slowness = _SLOWNESS * max(0.0, 1 - edge.speed_mps / _FAST_MPS)
    return edge.length_m * (1 + slowness) * (_WRONG_LINE_FACTOR if edge.way is Way.WRONG else 1)


def _traced(parents: dict[int, int], edge: int) -> list[int]:
    """From an edge back to where the search began."""
    edges = [edge]
    while parents[edges[-1]] != edges[-1]:
        edges.append(parents[edges[-1]])
    return edges
