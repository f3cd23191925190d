"""Blocking times: how long before a train comes, and after it has gone, its track is of no use to any other.

The planner, the timetable maker and the design checks all time their trains by these rules.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate

from blockpost.nodes.base.dynamics import SHUNTING_MPS, Piece, capped, pieces, sighting_checks
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Route
from blockpost.topology.model.sighting import Sighting
from blockpost.topology.model.timetable import Stock


class BlockingTimes:
    """Wherever `routes` are given, they follow one another from `origin_m`, and the train stands at `stands_m`."""

    def __init__(self, infrastructure: Infrastructure) -> None:
        self.layout, self.table = infrastructure.layout, infrastructure.control_table
        times, rules = infrastructure.equipment, infrastructure.rules
        self.pieces = pieces(self.layout)
        self.sighting = Sighting(self.layout, rules.sighting_ms)
        self._transmission_ms = 2 * times.cycle_ms
        # For a route that is not known, such as that of whichever train comes next.
        self.least_setting_s = (times.claim_ms + times.lock_ms + times.clear_ms + self._transmission_ms) / 1000
        self.release_s = times.release_ms / 1000
        self.reaction_s = rules.reaction_ms / 1000

    def setting_s(self, route: int) -> float:
        """From the command until the signal clears, if all its points have to move. A block needs no command."""
        is_block = self.layout.routes[route].automatic
        return 0.0 if is_block else (self.table[route].setting_ms + self._transmission_ms) / 1000

    def overlap_release_s(self, route: int) -> float:
        """From when a train enters the last section until the overlap is free, if the train stays there."""
        is_locked = self.table[route].overlaps and not self.layout.routes[route].automatic
        return self.table[route].overlap_release_ms / 1000 if is_locked else 0.0

    def track(self, route: Route, is_call_on: bool = False) -> list[Piece]:
        if route.shunt or is_call_on:
            return [capped(self.pieces[edge], SHUNTING_MPS) for edge in route.edges]
        return [self.pieces[edge] for edge in route.edges]

    def checks(
        self, stock: Stock, routes: Sequence[Route], origin_m: float, stands_m: Sequence[float]
    ) -> list[tuple[float, float]]:
        """For a Run: where a driver must be slow enough to stop at a signal that he does not yet know to be clear."""
        if not stock.is_lineside:
            return []
        return sighting_checks(self.sighting, self.pieces, stock, routes, origin_m, stands_m)

    def clear_from_m(
        self,
        stock: Stock,
        routes: Sequence[Route],
        origin_m: float,
        stands_m: Sequence[float],
        speed_mps: Callable[[float], float],
    ) -> list[float]:
        """Where the head is when each route's signal must have cleared, for the train to run unchecked.

        In the cab that is braking distance away. By the lineside, it is where the first signal that would give
        warning of it comes into sight.
        """
        if stock.is_lineside:
            return self.sighting.known_from_m(routes, origin_m, stands_m)[:-1]
        signals_m = accumulate((route.length_m for route in routes[:-1]), initial=origin_m)
        return [signal_m - speed_mps(signal_m) ** 2 / (2 * stock.braking_mps2) for signal_m in signals_m]
