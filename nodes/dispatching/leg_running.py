"""How a train runs over each of its legs when all signals are clear, and how early each signal must clear for that."""

from collections.abc import Container
from math import sqrt
from typing import NamedTuple

from blockpost.ext.motion import Run
from blockpost.nodes.base.dynamics import dynamics
from blockpost.nodes.dispatching.blocking import BlockingTimes
from blockpost.topology.model.driving import TOLERANCE_M
from blockpost.topology.model.paths import Leg, Paths
from blockpost.topology.model.sighting import MOST_SIGNALS_REPEATED
from blockpost.topology.model.timetable import Action, Stock, Unit


class Stage(NamedTuple):
    """A leg is cut into stages at its stops."""

    run: Run
    from_m: float
    to_m: float
    stops_for: int | None  # a call


class LegRunning:
    """Each leg is timed for the fastest way into it."""

    def __init__(self, blocking: BlockingTimes, unit: Unit, paths: Paths, called_on: Container[Leg]) -> None:
        self._blocking, self._routes, self._unit, self._called_on = blocking, blocking.layout.routes, unit, called_on
        self._most_mps: dict[Leg, float] = {}  # the fastest that each leg can be entered at
        self._entry_mps = dict.fromkeys(paths.first, unit.entry_speed_mps)  # and the fastest that it is
        self._before: dict[Leg, Leg] = {}  # from which leg that is
        self.stages: dict[Leg, list[Stage]] = {}
        for leg in reversed(paths.legs):
            self._most_mps[leg] = self._stages(leg, self.stock(leg).top_speed_mps)[0].run.start_mps
        for leg in paths.legs:
            self.stages[leg] = self._stages(leg, self._entry_mps[leg])
            end_mps = self.stages[leg][-1].run.end_mps
            for onward in leg.successors:
                if end_mps > self._entry_mps.get(onward, -1):
                    self._entry_mps[onward], self._before[onward] = end_mps, leg

    def stock(self, leg: Leg) -> Stock:
        return self._unit.stock_before(leg.next_call)

    def braking_loss_s(self, leg: Leg) -> int:
        """What a train loses before the leg by slowing down for it."""
        return round(loss_s(self._entry_mps[leg], self._most_mps[leg], self.stock(leg).braking_mps2))

    def starting_loss_s(self, leg: Leg) -> int:
        """What a train loses after the leg, if it leaves it more slowly than the legs ahead are timed for."""
        timed_mps = min((min(self._entry_mps[s], self._most_mps[s]) for s in leg.successors), default=0.0)
        speed_mps = self.stages[leg][-1].run.end_mps
        return round(loss_s(timed_mps, speed_mps, self.stock(leg).traction_mps2)) if speed_mps > 0 else 0

    def warning_s(self, leg: Leg) -> float:
        """How long before the head passes the leg's signal that must clear, with time to spare in the cab."""
        if self._blocking.layout.signals[self._routes[leg.route].signal].is_entry:
            return 0
        braking_s = self._entry_mps[leg] / self.stock(leg).braking_mps2
        return max(braking_s, self._sighted_s(leg), self._blocking.reaction_s)

    def following_s(self, leg: Leg, stage: Stage) -> float:
        """How long before a train like this one may follow it that its signal must clear."""
        braking_s = stage.run.end_mps / (2 * self.stock(leg).braking_mps2)
        return max(braking_s, self._sighted_s(leg), self._blocking.reaction_s)

    def clearing_s(self, leg: Leg, distance_m: float, speed_mps: float) -> float:
        """Roughly how long the tail takes to cover a distance, once the train may go on."""
        stock = self.stock(leg)
        distance_m = stock.length_m if leg.ending is Action.REVERSE else min(distance_m, stock.length_m)
        limit_mps = min(stock.top_speed_mps, self._blocking.pieces[leg.edges[-1]][1])
        mean_mps = (speed_mps + sqrt(speed_mps**2 + 2 * stock.traction_mps2 * max(distance_m, 0))) / 2
        return max(distance_m, 0) / max(min(mean_mps, limit_mps), 0.1)

    def _stages(self, leg: Leg, start_mps: float) -> list[Stage]:
        blocking, route = self._blocking, self._routes[leg.route]
        ends: list[tuple[float, int | None]] = [(at_m, call) for call, at_m in self._stops(leg)]
        if not ends or ends[-1][0] < leg.to_m:
            ends.append((leg.to_m, None))
        onward_mps = max((self._most_mps[onward] for onward in leg.successors), default=self.stock(leg).top_speed_mps)
        track = [blocking.pieces[edge] for edge in leg.edges[: -len(route.edges)]] + blocking.track(
            route, leg in self._called_on
        )
        checks = self._checks(leg)
        stages, from_m = [], leg.from_m
        for to_m, call in ends:
            end_mps = onward_mps if call is None else 0
            run = Run(dynamics(self.stock(leg)), track, 0, from_m, to_m, start_mps, end_mps, checks=checks)
            stages.append(Stage(run, from_m, to_m, call))
            from_m, start_mps = to_m, 0
        return stages

    def _stops(self, leg: Leg) -> list[tuple[int, float]]:
        return [(call, at_m) for call, at_m in leg.calls if self._unit.calls[call].stops]

    def _checks(self, leg: Leg) -> list[tuple[float, float]]:
        if not self.stock(leg).is_lineside:
            return []
        legs = [leg]
        while len(legs) <= MOST_SIGNALS_REPEATED and legs[-1].ending is None:
            legs.append(max(legs[-1].successors, key=self._most_mps.__getitem__))
        routes = [self._routes[one.route] for one in legs]
        return self._blocking.checks(self.stock(leg), routes, leg.origin_m, self._stands_m(legs))

    def _offsets_m(self, legs: list[Leg]) -> list[float]:
        """What turns the metres of each of these consecutive legs into those of the first."""
        offsets_m, signal_m = [], legs[0].origin_m
        for leg in legs:
            offsets_m.append(signal_m - leg.origin_m)
            signal_m += self._routes[leg.route].length_m
        return offsets_m

    def _stands_m(self, legs: list[Leg]) -> list[float]:
        first, offsets_m = legs[0], self._offsets_m(legs)
        stands_m = [first.from_m] if abs(first.from_m - first.origin_m) > TOLERANCE_M else []
        return stands_m + [by_m + m for leg, by_m in zip(legs, offsets_m, strict=True) for _, m in self._stops(leg)]

    def _sighted_s(self, leg: Leg) -> float:
        """The running time to the leg's signal from where a lineside driver first reads something of it."""
        if not self.stock(leg).is_lineside:
            return 0
        legs = [leg]
        while len(legs) <= MOST_SIGNALS_REPEATED + 1 and legs[0] in self._before:
            if (before := self._before[legs[0]]).ending is not None:
                break
            legs.insert(0, before)
        routes = [self._routes[one.route] for one in legs]
        known_m = self._blocking.sighting.known_from_m(routes, legs[0].origin_m, self._stands_m(legs))[-2]
        return sum(
            stage.run.duration_s - stage.run.time_at(max(known_m - offset_m, stage.from_m))
            for one, offset_m in zip(legs[:-1], self._offsets_m(legs), strict=False)
            for stage in self.stages[one]
            if known_m - offset_m < stage.to_m
        )


def loss_s(fast_mps: float, slow_mps: float, rate_mps2: float) -> float:
    """The time that a change of speed costs, against running on at the higher one."""
    return (fast_mps - slow_mps) ** 2 / (2 * rate_mps2 * fast_mps) if fast_mps > slow_mps else 0.0
