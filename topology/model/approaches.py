"""The track before a signal on which a driver may be counting on it, and the times that a train needs to stop."""

from collections.abc import Iterable
from heapq import heappop, heappush
from math import inf, sqrt
from typing import NamedTuple

from blockpost.topology.model.gradients import LEAST_RESERVE_MPS2
from blockpost.topology.model.layout import Layout, LevelCrossing, Route, SignalKind, Way
from blockpost.topology.model.timetable import Stock

STOPS_ON_SIGHT_MPS = 40 / 3.6  # a driver who is slower than this can stop within sight of a signal
_MARGIN = 1.02  # on a braking distance, since the motion core works it out in steps


class Approach(NamedTuple):
    edges: frozenset[int]  # leading to the signal
    stopping_s: float  # after the signal goes back, until a train there has either stopped short or passed it


class Approaches:
    def __init__(self, layout: Layout, stocks: Iterable[Stock], sighting_s: float) -> None:
        self._layout, self._stocks, self._sighting_s = layout, list(dict.fromkeys(stocks)), sighting_s
        most_aspects = max((signal.aspects for signal in layout.signals), default=2)
        self._warnings = max(1, most_aspects - 2) if any(stock.is_lineside for stock in self._stocks) else 0
        self._distants = {edge for s in layout.signals if s.kind is SignalKind.DISTANT for edge in s.edges}
        self._found: dict[int, Approach] = {}

    def of(self, signal: int) -> Approach:
        if signal not in self._found:
            self._found[signal] = self._find(signal)
        return self._found[signal]

    def _find(self, signal: int) -> Approach:
        """It reaches back for braking distance, and for lineside drivers to where the first warning is sighted."""
        layout = self._layout
        if layout.signals[signal].is_entry:
            return Approach(frozenset(), 0)
        # The distance to the signal, an edge, the square of each stock's speed there, and the warnings beyond.
        at_rest = (0.0,) * len(self._stocks)
        queue = [(0.0, edge, at_rest, 0, 0.0) for edge in layout.before(layout.signals[signal].edges[0])]
        found: set[int] = set()
        stopping_s, last_block_m, distant_m = 0.0, 0.0, inf
        while queue:
            distance_m, index, squares, warnings, sighted_m = heappop(queue)
            edge = layout.edges[index]
            if index in found or edge.way is Way.BARRED:
                continue
            found.add(index)
            distance_m += edge.length_m
            reached, is_within_braking = [], False
            for stock, square in zip(self._stocks, squares, strict=True):
                rate_mps2 = _braking_mps2(stock, edge.gradient)
                reached.append(square + 2 * rate_mps2 * edge.length_m / _MARGIN)
                fastest_mps = min(stock.top_speed_mps, edge.speed_mps)
                is_within_braking |= reached[-1] < fastest_mps**2
                stopping_s = max(stopping_s, min(sqrt(reached[-1]), fastest_mps) / rate_mps2)
            last_block_m = last_block_m if warnings else distance_m
            distant_m = min(distant_m, distance_m) if index in self._distants else distant_m
            if warnings >= self._warnings:
                sighted_m += edge.length_m
            warnings += index in layout.signal_before
            if is_within_braking or (self._warnings and sighted_m < self._sighting_s * edge.speed_mps):
                for behind in layout.before(index):
                    heappush(queue, (distance_m, behind, tuple(reached), warnings, sighted_m))
        # Past the last signal that could warn him, a lineside driver runs on until he sees this one.
        unseen_s = min(last_block_m, distant_m) / STOPS_ON_SIGHT_MPS if self._warnings else 0
        return Approach(frozenset(found), stopping_s + unseen_s)

    def standing_s(self, route: Route) -> float:
        """How long the slowest stock takes through a route's last section, from a stand to a stand."""
        berth = route.visits[-1]
        length_m = berth.end_m - berth.start_m
        edges = [self._layout.edges[edge] for edge in route.edges[route.edges.index(berth.first_edge) :]]
        limit_mps = min((edge.speed_mps for edge in edges), default=inf)
        times_s = [0.0]
        for stock in self._stocks:
            traction_mps2 = max(stock.traction_mps2 - stock.drag[0], LEAST_RESERVE_MPS2)
            changing = 1 / traction_mps2 + 1 / _braking_mps2(stock, 0)  # seconds for each metre a second
            speed_mps = min(limit_mps, stock.top_speed_mps, sqrt(2 * length_m / changing))
            times_s.append(length_m / speed_mps + speed_mps * changing / 2)
        return max(times_s)


def strike_in_edges(layout: Layout, crossing: LevelCrossing) -> set[int]:
    """Those on which a train works an automatic crossing: over it, and before it for its closing time at line speed."""
    found = {index for index, edge in enumerate(layout.edges) if edge.section in crossing.sections}
    queue = [(0.0, behind) for edge in sorted(found) for behind in layout.before(edge)]
    while queue:
        time_s, index = heappop(queue)
        if index not in found:
            found.add(index)
            edge = layout.edges[index]
            time_s += edge.length_m / edge.speed_mps
            for behind in layout.before(index):
                if time_s * 1000 <= crossing.closing_ms or layout.edges[behind].section == edge.section:
                    heappush(queue, (time_s, behind))
    return found


def _braking_mps2(stock: Stock, gradient: float) -> float:
    """On a fall that is too steep for it, the stock is taken to be elsewhere."""
    level_mps2 = max(stock.braking_mps2 + stock.drag[0], LEAST_RESERVE_MPS2)
    rate_mps2 = level_mps2 + stock.gravity_mps2 * min(gradient, 0)
    return rate_mps2 if rate_mps2 >= LEAST_RESERVE_MPS2 else level_mps2
