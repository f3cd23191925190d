"""Turns a train's paths into the scheduling core's operations. Times here are whole seconds.

Each leg gives a *run* up to each stop and to its end, which holds the route; a *dwell* at each stop,
which holds what is left of the route if the train goes on along it; and a last *stand* at the next signal,
which holds only the sections under the train. A train that is longer than its loop therefore blocks the
points behind it for as long as it waits.
"""

from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from math import sqrt

from blockpost.ext.motion import Run
from blockpost.ext.scheduling.problem import Train
from blockpost.nodes.base.dynamics import SHUNTING_MPS, Piece, capped, dynamics
from blockpost.topology.model.driving import TOLERANCE_M, beneath
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import SignalKind
from blockpost.topology.model.paths import Leg, Paths
from blockpost.topology.model.timetable import Action, Unit

SPARE_S = 5  # how much sooner than strictly needed a route is commanded


@dataclass(slots=True)
class Operation:
    leg: int
    duration_s: int = 0
    uses: dict[int, int] = field(default_factory=dict)  # section -> release time
    successors: list[int] = field(default_factory=list)
    entered: list[tuple[int, float]] = field(default_factory=list)  # section, and seconds into the operation
    line_ahead: tuple[int, ...] = ()  # among its uses only to keep opposing trains off a line
    stops_for: int | None = None  # the call at the end of a run
    next_call: int = 0


@dataclass(slots=True)
class TimingPoint:
    """A call, made in `section` (None at a boundary) `early_s` before the start of `operation`."""

    call: int
    operation: int
    early_s: float
    section: int | None
    fits: bool = True


@dataclass(slots=True)
class LegOperations:
    """The operations of one leg."""

    route: int
    first: int
    last: int
    lead_s: float  # how long before the head passes the signal its route must be commanded
    unused: tuple[int, ...]  # the part of the route beyond a reversal or stabling
    timing_points: list[TimingPoint]
    sections: tuple[int, ...]  # from under the tail at its start
    reverses: bool
    alternatives: list[int] = field(default_factory=list)  # the first operations of all legs from the same place


@dataclass(eq=False, slots=True)
class OperationGraph:
    """All of a train's operations, without the times and costs of its own timetable."""

    operations: list[Operation]
    legs: list[LegOperations]
    train: Train
    legs_over: dict[int, list[LegOperations]]  # by route
    timing_points_at: dict[int, list[TimingPoint]]  # by operation


def build_operation_graph(
    infrastructure: Infrastructure, pieces: list[Piece], unit: Unit, paths: Paths
) -> OperationGraph:
    return _Builder(infrastructure, pieces, unit, paths).build()


class _Builder:
    def __init__(self, infrastructure: Infrastructure, pieces: list[Piece], unit: Unit, paths: Paths) -> None:
        self.layout, self.pieces, self.unit, self.paths = infrastructure.layout, pieces, unit, paths
        self.stock, self.dynamics = unit.stock, dynamics(unit.stock)
        times = infrastructure.equipment
        self.setting_s = (times.claim_ms + times.lock_ms + times.clear_ms + 2 * times.cycle_ms) / 1000
        self.throw_s = times.throw_ms / 1000
        self.release_s = times.release_ms / 1000
        self.operations = [Operation(leg=-1)]
        self.legs: list[LegOperations] = []
        self.most_mps: dict[Leg, float] = {}  # the fastest that each leg can be entered at
        self.entry_mps = dict.fromkeys(paths.first, unit.entry_speed_mps)  # and the fastest that it is
        self.turning_lines: dict[Leg, int] = {}

    def build(self) -> OperationGraph:
        legs = self.paths.legs
        for leg in reversed(legs):
            self.most_mps[leg] = self._runs(leg, self.stock.top_speed_mps)[0][0].start_mps
            self._find_turning_line(leg)
        exit_mps = [self._add_leg(leg) for leg in legs]

        first = {leg: leg_operations.first for leg, leg_operations in zip(legs, self.legs, strict=True)}
        self.operations[0].successors = [first[leg] for leg in self.paths.first]
        for leg, leg_operations, speed_mps in zip(legs, self.legs, exit_mps, strict=True):
            self.operations[leg_operations.last].successors = [first[onward] for onward in leg.successors] or [
                len(self.operations)
            ]
            # The legs ahead are timed for the fastest way into them, so a slower way pays for the difference.
            timed_mps = min((min(self.entry_mps[s], self.most_mps[s]) for s in leg.successors), default=0.0)
            if 0 < speed_mps < timed_mps:
                self.operations[leg_operations.first].duration_s += round(
                    loss_s(timed_mps, speed_mps, self.stock.traction_mps2)
                )
        self.operations.append(Operation(leg=-1))
        for before in (0, *(leg_operations.last for leg_operations in self.legs)):
            for index in (choices := self.operations[before].successors):
                if self.operations[index].leg >= 0:
                    self.legs[self.operations[index].leg].alternatives = choices

        legs_over: dict[int, list[LegOperations]] = {}
        timing_points_at: dict[int, list[TimingPoint]] = {}
        for leg_operations in self.legs:
            legs_over.setdefault(leg_operations.route, []).append(leg_operations)
            for timing_point in sorted(leg_operations.timing_points, key=lambda timing_point: timing_point.call):
                timing_points_at.setdefault(timing_point.operation, []).append(timing_point)
        train = Train([(op.duration_s, op.uses.items(), op.successors) for op in self.operations])
        return OperationGraph(self.operations, self.legs, train, legs_over, timing_points_at)

    def _runs(self, leg: Leg, start_mps: float) -> list[tuple[Run, float, float, int | None]]:
        """The leg cut at its stops: each run, from where to where, and the call that it stops for."""
        ends: list[tuple[float, int | None]] = [(at_m, call) for call, at_m in leg.calls if self.unit.calls[call].stops]
        if not ends or ends[-1][0] < leg.to_m:
            ends.append((leg.to_m, None))
        onward_mps = max((self.most_mps[onward] for onward in leg.successors), default=self.stock.top_speed_mps)
        route = self.layout.routes[leg.route]
        slow = route.edges if route.shunt else ()
        track = [capped(self.pieces[edge], SHUNTING_MPS) if edge in slow else self.pieces[edge] for edge in leg.edges]
        runs, from_m = [], leg.from_m
        for to_m, call in ends:
            run = Run(self.dynamics, track, 0, from_m, to_m, start_mps, onward_mps if call is None else 0)
            runs.append((run, from_m, to_m, call))
            from_m, start_mps = to_m, 0
        return runs

    def _find_turning_line(self, leg: Leg) -> None:
        """A line's direction turns only when it is empty, so a train that ends or turns on one keeps all ahead."""
        place = self.layout.line_of.get(self._last_edge(leg))
        if place is None or not self.layout.lines[place[0]].two_way:
            return
        goes_on_to_turn = any(self.turning_lines.get(onward) == place[0] for onward in leg.successors)
        if leg.ending in (Action.REVERSE, Action.STABLE) or goes_on_to_turn:
            self.turning_lines[leg] = place[0]

    def _last_edge(self, leg: Leg) -> int:
        return leg.edges[max(beneath(self.layout, leg.edges, leg.to_m, 0)[1] - 1, 0)]

    def _line_ahead(self, leg: Leg) -> tuple[int, ...]:
        if leg not in self.turning_lines:
            return ()
        edge = self._last_edge(leg)
        line, runs_with_it = self.layout.line_of[edge]
        sections = self.layout.lines[line].sections[:: 1 if runs_with_it else -1]
        return sections[sections.index(self.layout.edges[edge].section) + 1 :]

    def _add_leg(self, leg: Leg) -> float:
        """Returns the speed at which the train leaves it."""
        layout, length_m, route = self.layout, self.stock.length_m, self.layout.routes[leg.route]
        signal, number = layout.signals[route.signal], len(self.legs)
        ends_m = {  # where each section ends
            layout.edges[edge].section: end_m
            for edge, end_m in zip(leg.edges, accumulate(self.pieces[edge][0] for edge in leg.edges), strict=True)
        }
        setting_s = self.setting_s + self.throw_s * len(route.points)
        entry_mps = self.entry_mps[leg]
        first, timing_points, elapsed_s = len(self.operations), [], 0.0
        passed: list[tuple[int, float, float]] = []

        def add(operation: Operation) -> None:
            if len(self.operations) > first:
                self.operations[-1].successors = [len(self.operations)]
            self.operations.append(operation)

        for run, from_m, to_m, call in self._runs(leg, entry_mps):
            # A following train must find its route set, and its signal clear, from braking distance away.
            headway_s = self.release_s + self.setting_s + run.end_mps / (2 * self.stock.braking_mps2)
            under = self._under(leg, to_m)
            leaving = {
                section: round(headway_s + self._clearing_s(ends_m[section] + length_m - to_m, run.end_mps, leg))
                for section in under
            }
            running = Operation(number, max(1, round(run.duration_s)), stops_for=call)
            for visit in route.visits:
                start_m, cleared_m = leg.origin_m + visit.start_m, leg.origin_m + visit.end_m + length_m
                if cleared_m > from_m + TOLERANCE_M:
                    running.uses[visit.section] = round(headway_s - (run.duration_s - run.time_at(cleared_m)))
                is_placed = signal.is_entry and len(self.operations) == first
                if (is_placed or start_m >= from_m - TOLERANCE_M) and start_m < to_m - TOLERANCE_M:
                    running.entered.append((visit.section, run.time_at(start_m)))
            running.next_call = call if call is not None else leg.onward[1] if leg.onward else len(self.unit.calls) - 1
            running.uses.update(leaving)
            add(running)
            passed += [
                (made, at_m, elapsed_s + run.time_at(at_m))
                for made, at_m in leg.calls
                if not self.unit.calls[made].stops and from_m <= at_m <= to_m
            ]
            elapsed_s += run.duration_s
            if call is not None:
                fits = len(under) == 1
                timing_points.append(TimingPoint(call, len(self.operations), 0, under[-1], fits))
                add(Operation(number, 0, dict(leaving)))

        if call is None and (passed or running.uses.keys() != leaving.keys()):
            add(Operation(number, 0, dict(leaving)))
        for made, at_m, at_s in passed:
            section = next((s for s in route.sections if ends_m[s] > at_m), None)
            timing_points.append(TimingPoint(made, len(self.operations) - 1, elapsed_s - at_s, section))

        own = self.operations[first:]
        # A route is set whole and stays locked ahead of the train, so no other train can cross it during a stop.
        for later, earlier in pairwise(reversed(own)):
            for section in later.uses:
                earlier.uses.setdefault(section, 1)
        own[0].duration_s += round(loss_s(entry_mps, self.most_mps[leg], self.stock.braking_mps2))
        for operation in own:
            operation.line_ahead = self._line_ahead(leg)
        if signal.kind is SignalKind.PLACING and not self.unit.present:
            lines = dict.fromkeys(layout.line_of[edge][0] for edge in route.edges if edge in layout.line_of)
            own[0].line_ahead += tuple(section for line in lines for section in layout.lines[line].sections)
        for operation in own:
            uses = dict.fromkeys(operation.line_ahead, 1) | operation.uses
            operation.uses = {section: max(1, release_s) for section, release_s in uses.items()}

        unused = tuple(v.section for v in route.visits if leg.origin_m + v.start_m >= leg.to_m - TOLERANCE_M)
        lead_s = setting_s + SPARE_S + (0 if signal.is_entry else entry_mps / self.stock.braking_mps2)
        self.legs.append(
            LegOperations(
                leg.route,
                first,
                len(self.operations) - 1,
                lead_s,
                unused,
                timing_points,
                tuple(ends_m),
                leg.ending is Action.REVERSE,
            )
        )
        for onward in leg.successors:
            self.entry_mps[onward] = max(self.entry_mps.get(onward, 0), run.end_mps)
        return run.end_mps

    def _under(self, leg: Leg, head_m: float) -> list[int]:
        first, last, _ = beneath(self.layout, leg.edges, head_m, self.stock.length_m)
        return list(dict.fromkeys(self.layout.edges[edge].section for edge in leg.edges[first:last]))

    def _clearing_s(self, distance_m: float, speed_mps: float, leg: Leg) -> float:
        """Roughly how long the tail takes to cover a distance, once the train may go on."""
        distance_m = self.stock.length_m if leg.ending is Action.REVERSE else min(distance_m, self.stock.length_m)
        limit_mps = min(self.stock.top_speed_mps, self.pieces[leg.edges[-1]][1])
        mean_mps = (speed_mps + sqrt(speed_mps**2 + 2 * self.stock.traction_mps2 * max(distance_m, 0))) / 2
        return max(distance_m, 0) / max(min(mean_mps, limit_mps), 0.1)


def loss_s(fast_mps: float, slow_mps: float, rate_mps2: float) -> float:
    """The time that a change of speed costs, against running on at the higher one."""
    return (fast_mps - slow_mps) ** 2 / (2 * rate_mps2 * fast_mps) if fast_mps > slow_mps else 0.0
