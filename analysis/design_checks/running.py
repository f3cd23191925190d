"""A train's fastest run over its booked tracks, with no other train about.

Places are metres that the head has travelled since it appeared, so they go on rising after a reversal.
"""

from bisect import bisect_left
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import and_, attrgetter
from typing import NamedTuple

from blockpost.ext.motion import Run
from blockpost.nodes.base.dynamics import Piece, dynamics
from blockpost.nodes.dispatching.blocking import BlockingTimes
from blockpost.topology.model.paths import Leg, Paths, on_booked_track
from blockpost.topology.model.reachability import Reachability
from blockpost.topology.model.timetable import Action, Stock, Unit


class Span(NamedTuple):
    """Where an edge or a route lies along the run."""

    element: int
    start_m: float
    end_m: float


class _Stage(NamedTuple):
    """From one stop to the next."""

    run: Run
    to_m: float
    start_s: float
    stock: Stock


@dataclass(eq=False)
class FastestRun:
    """Trains that differ only in their times share one."""

    calls_m: list[float]
    tracks: dict[int, list[int]]  # call -> the sections in which it may be made
    routes: list[Span]
    edges: list[Span]
    unavoidable: set[int]  # the edges that all its paths use, whatever tracks are booked
    stages: list[_Stage]

    def time_s(self, at_m: float) -> float:
        """The running time to a place, without the time spent at stops."""
        stage = self._stage(at_m)
        return stage.start_s + stage.run.time_at(at_m)

    def speed_mps(self, at_m: float) -> float:
        run = self._stage(at_m).run
        return run.state_at(run.time_at(at_m))[1]

    def _stage(self, at_m: float) -> _Stage:
        return self.stages[bisect_left(self.stages, at_m, hi=len(self.stages) - 1, key=attrgetter("to_m"))]


TimedTrain = tuple[Unit, FastestRun]


def fastest_runs(
    blocking: BlockingTimes, units: tuple[Unit, ...], reachability: Reachability | None = None
) -> list[TimedTrain]:
    """Trains that have no path are left out."""
    reachability, timer = reachability or Reachability(blocking.layout, units), _Timer(blocking)
    runs: dict[Hashable, FastestRun] = {}
    found = []
    for unit in units:
        if (paths := reachability.paths(unit)).first:
            key = (paths, unit.stock, unit.entry_speed_mps, tuple(call.stops and call.track for call in unit.calls))
            if key not in runs:
                runs[key] = timer.time(unit, paths)
            found.append((unit, runs[key]))
    return found


class _Timer:
    def __init__(self, blocking: BlockingTimes) -> None:
        self._layout, self._blocking = blocking.layout, blocking
        self._leg_times_s: dict[Hashable, float] = {}
        self._unavoidable: dict[Paths, set[int]] = {}

    def time(self, unit: Unit, paths: Paths) -> FastestRun:
        if paths not in self._unavoidable:
            self._unavoidable[paths] = _unavoidable(paths)
        result = FastestRun([], {}, [], [], self._unavoidable[paths], [])
        for index, call in enumerate(unit.calls):
            if call.stops and call.track is not None:
                paths = on_booked_track(self._layout, unit, paths, index) or paths
        for index, section in dict.fromkeys(pair for leg in paths.legs for pair in leg.tracks.items()):
            result.tracks.setdefault(index, []).append(section)
        legs = []
        for leg in self._fastest_path(unit, paths):
            legs.append(leg)
            if leg.ending is not None or any(unit.calls[call].changes for call, _ in leg.calls):
                self._add(result, unit, legs)
                legs = []
        return result

    def _fastest_path(self, unit: Unit, paths: Paths) -> Iterator[Leg]:
        to_go_s: dict[Leg, float] = {}
        for leg in reversed(paths.legs):
            to_go_s[leg] = self._flying_s(unit, leg) + min((to_go_s[onward] for onward in leg.successors), default=0)
        choices = paths.first
        while choices:
            yield (leg := min(choices, key=to_go_s.__getitem__))
            choices = leg.successors

    def _flying_s(self, unit: Unit, leg: Leg) -> float:
        """The time over a leg at the highest speed that it allows, which is enough to choose between legs."""
        stock = unit.stock_before(leg.next_call)
        if (key := (stock, leg.route, leg.edges, leg.from_m, leg.to_m)) not in self._leg_times_s:
            top_mps = stock.top_speed_mps
            run = Run(dynamics(stock), self._track([leg]), 0, leg.from_m, leg.to_m, top_mps, top_mps)
            self._leg_times_s[key] = run.duration_s
        return self._leg_times_s[key]

    def _track(self, legs: list[Leg]) -> list[Piece]:
        routes = [self._layout.routes[leg.route] for leg in legs]
        behind = [self._blocking.pieces[edge] for edge in legs[0].edges[: -len(routes[0].edges)]]
        return behind + [piece for route in routes for piece in self._blocking.track(route)]

    def _add(self, result: FastestRun, unit: Unit, legs: list[Leg]) -> None:
        """Adds the legs up to the next reversal, join or division, or to the end."""
        layout, track, stock = self._layout, self._track(legs), unit.stock_before(legs[0].next_call)
        first_m = result.stages[-1].to_m if result.stages else 0.0
        signal_m = first_m + legs[0].origin_m - legs[0].from_m
        ends: list[tuple[float, float]] = []
        for leg in legs:
            route, offset_m = layout.routes[leg.route], signal_m - leg.origin_m
            result.routes.append(Span(leg.route, signal_m, signal_m + route.length_m))
            result.calls_m += (offset_m + at_m for _, at_m in leg.calls)
            ends += ((offset_m + at_m, 0.0) for call, at_m in leg.calls if unit.calls[call].stops)
            signal_m += route.length_m
        if legs[-1].ending is Action.LEAVE:
            ends.append((offset_m + legs[-1].to_m, stock.top_speed_mps))

        origin_m = at_m = first_m - legs[0].from_m
        for edge in [*legs[0].edges, *(edge for leg in legs[1:] for edge in layout.routes[leg.route].edges)]:
            start_m, at_m = at_m, at_m + layout.edges[edge].length_m
            if at_m > first_m and start_m < result.calls_m[-1]:
                result.edges.append(Span(edge, max(start_m, first_m), min(at_m, result.calls_m[-1])))
        routes, stands_m = [layout.routes[leg.route] for leg in legs], [to_m for to_m, end_mps in ends if not end_mps]
        if result.stages or unit.head_m:
            stands_m.insert(0, first_m)
        checks = self._blocking.checks(stock, routes, origin_m + legs[0].origin_m, stands_m)
        for to_m, end_mps in ends:
            from_m, start_s, start_mps = 0.0, 0.0, unit.entry_speed_mps
            if result.stages:
                before = result.stages[-1]
                from_m, start_s, start_mps = before.to_m, before.start_s + before.run.duration_s, 0.0
            run = Run(dynamics(stock), track, origin_m, from_m, to_m, start_mps, end_mps, checks=checks)
            result.stages.append(_Stage(run, to_m, start_s, stock))


def _unavoidable(paths: Paths) -> set[int]:
    ahead: dict[Leg, int] = {}  # one bit for each edge
    for leg in reversed(paths.legs):
        common = reduce(and_, (ahead[onward] for onward in leg.successors)) if leg.successors else 0
        ahead[leg] = common | sum(1 << edge for edge in set(leg.edges))
    bits = reduce(and_, (ahead[leg] for leg in paths.first))
    return {edge for edge, bit in enumerate(reversed(bin(bits))) if bit == "1"}
