"""Turns a train's paths into the scheduling core's operations. Times here are whole seconds.

Each leg gives a *run* up to each stop and to its end, which holds the route; a *dwell* at each stop,
which holds what is left of the route if the train goes on along it; and a last *stand* at the next signal,
which holds only the sections under the train. A train that is longer than its loop therefore blocks the
points behind it for as long as it waits. With each section goes whatever its points and flanks lock elsewhere. The
overlap is held until the run into the last section ends, and is released when its timer would run out. A
leg out of a shared platform begins with a *start*, which takes no time and holds that platform.
"""

from itertools import accumulate, pairwise

from blockpost.ext.scheduling.problem import Train
from blockpost.nodes.dispatching.blocking import BlockingTimes
from blockpost.nodes.dispatching.leg_running import LegRunning, Stage
from blockpost.nodes.dispatching.meetings import Moment, Phase
from blockpost.nodes.dispatching.operations import LegOperations, Operation, OperationGraph, TimingPoint
from blockpost.nodes.dispatching.resources import Held, Resources
from blockpost.nodes.dispatching.shared_platforms import PlatformStop, SharedPlatforms
from blockpost.topology.model.driving import TOLERANCE_M, beneath
from blockpost.topology.model.layout import SignalKind
from blockpost.topology.model.paths import Leg, Paths
from blockpost.topology.model.timetable import Action, Unit

SPARE_S = 5  # how much sooner than strictly needed a route is commanded


def build_operation_graph(
    blocking: BlockingTimes, resources: Resources, platforms: SharedPlatforms, unit: Unit, paths: Paths
) -> OperationGraph:
    return _Builder(blocking, resources, platforms, unit, paths).build()


class _Builder:
    def __init__(
        self, blocking: BlockingTimes, resources: Resources, platforms: SharedPlatforms, unit: Unit, paths: Paths
    ) -> None:
        self.blocking, self.resources, self.platforms = blocking, resources, platforms
        self.layout, self.unit, self.paths = blocking.layout, unit, paths
        self.stops = {leg: stop for leg in paths.legs if (stop := self._platform_stop(leg))}
        self.starts = {onward: stop for leg, stop in self.stops.items() for onward in leg.successors}
        self.running = LegRunning(blocking, unit, paths, {leg for leg, stop in self.stops.items() if stop.is_called_on})
        self.operations = [Operation(leg=-1)]
        self.legs: list[LegOperations] = []
        self.turning_lines: dict[Leg, int] = {}
        self.locks_behind: dict[Leg, dict[int, Held]] = {}  # of the sections under the train as it starts a leg

    def build(self) -> OperationGraph:
        legs = self.paths.legs
        for leg in reversed(legs):
            self._find_turning_line(leg)
        for leg in legs:
            self._add_leg(leg)

        first = {leg: leg_operations.first for leg, leg_operations in zip(legs, self.legs, strict=True)}
        self.operations[0].successors = [first[leg] for leg in self.paths.first]
        for leg, leg_operations in zip(legs, self.legs, strict=True):
            onward = [first[successor] for successor in leg.successors]
            self.operations[leg_operations.last].successors = onward or [len(self.operations)]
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
        self._bring_commands_forward()
        tokens, waits = self._add_tokens()
        train = Train([(op.duration_s, op.uses.items(), op.successors) for op in self.operations])
        return OperationGraph(self.operations, self.legs, train, legs_over, timing_points_at, tokens, waits)

    def _bring_commands_forward(self) -> None:
        """Routes are commanded in running order, so one that is needed early makes those before it due too.

        That matters for a lineside driver, and where a level crossing has to close. Others have time to spare.
        """
        needed_s: dict[Leg, float] = {}
        for leg, own in zip(reversed(self.paths.legs), reversed(self.legs), strict=True):
            onward_s = [needed_s[onward] for onward in leg.successors if onward in needed_s]
            if onward_s and all(stage.stops_for is None for stage in self.running.stages[leg]):
                running_s = sum(operation.duration_s for operation in self.operations[own.first : own.last + 1])
                if max(onward_s) - running_s > (0 if self.layout.routes[leg.route].automatic else own.lead_s):
                    needed_s[leg] = own.lead_s = max(onward_s) - running_s
            is_early = self.running.stock(leg).is_lineside or self.blocking.table[leg.route].path.crossings
            if is_early and not self.layout.routes[leg.route].automatic:
                needed_s[leg] = own.lead_s

    def _platform_stop(self, leg: Leg) -> PlatformStop | None:
        stop = self.platforms.stop(self.unit, leg.calls[-1][0]) if leg.calls else None
        return stop if stop and stop.edge == self.layout.routes[leg.route].visits[-1].first_edge else None

    def _add_tokens(self) -> tuple[dict[int, tuple[tuple[int, int], ...]], dict[int, tuple[int, ...]]]:
        held, waits = {}, {}
        for resource, first, then, release_s in self.platforms.tokens(self.unit):
            if first.unit == self.unit.id:
                holding = set(self._up_to(first))
                for index in holding:
                    self.operations[index].uses[resource] = release_s
                last = (index for index in holding if holding.isdisjoint(self.operations[index].successors))
                held[resource] = tuple((index, release_s) for index in sorted(last))
            else:
                waits[resource] = self._starting(then)
                for index in waits[resource]:
                    self.operations[index].uses[resource] = 1
        return held, waits

    def _up_to(self, moment: Moment) -> list[int]:
        """The operations until a phase of a stop is over. That stop ends its leg."""
        found = [0]
        for leg, own in zip(self.paths.legs, self.legs, strict=True):
            if leg.next_call <= moment.call:
                leaves_out_dwell = moment.call in leg.tracks and moment.phase is Phase.ARRIVING
                found += range(own.first, own.last + 1 - leaves_out_dwell)
        return found

    def _starting(self, moment: Moment) -> tuple[int, ...]:
        """The operations with which a train starts to come in for a stop, or to leave it."""
        legs = [own for leg, own in zip(self.paths.legs, self.legs, strict=True) if moment.call in leg.tracks]
        if moment.phase is Phase.ARRIVING:
            return tuple(own.first for own in legs)
        return tuple(dict.fromkeys(index for own in legs for index in self.operations[own.last].successors))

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

    def _add_leg(self, leg: Leg) -> None:
        layout, route = self.layout, self.layout.routes[leg.route]
        ends_m = {  # where each section ends
            layout.edges[edge].section: end_m
            for edge, end_m in zip(leg.edges, accumulate(layout.edges[e].length_m for e in leg.edges), strict=True)
        }
        own, timing_points = self._operations(leg, ends_m)
        # A route is set whole and stays locked ahead of the train, so no other train can cross it during a stop.
        for later, earlier in pairwise(reversed(own)):
            for resource in later.uses:
                earlier.uses.setdefault(resource, 1)
        own[leg in self.starts].duration_s += self.running.braking_loss_s(leg) + self.running.starting_loss_s(leg)
        for operation in own:
            operation.line_ahead = self._line_ahead(leg)
        is_there = self.unit.present or self.unit.divides_from is not None
        if layout.signals[route.signal].kind is SignalKind.PLACING and not is_there:
            lines = dict.fromkeys(layout.line_of[edge][0] for edge in route.edges if edge in layout.line_of)
            own[0].line_ahead += tuple(section for line in lines for section in layout.lines[line].sections)

        locks, first = self._locks(leg), len(self.operations)
        for index, operation in enumerate(own, first):
            uses = dict.fromkeys(operation.line_ahead, 1) | operation.uses
            for section, release_s in operation.uses.items():
                for resource in locks.get(section, ()):
                    uses[resource] = max(release_s, uses.get(resource, release_s))
            operation.uses = {resource: max(1, release_s) for resource, release_s in uses.items()}
            operation.successors = [index + 1]
        if stop := self.stops.get(leg):  # it stands there holding only its place
            for operation in own[0 if stop.is_portion else -1 :]:
                operation.uses = {stop.place: operation.uses[stop.section]} | dict.fromkeys(operation.line_ahead, 1)
        self.operations += own
        self.legs.append(
            LegOperations(
                leg.route,
                first,
                len(self.operations) - 1,
                self.blocking.setting_s(leg.route) + SPARE_S + self.running.warning_s(leg),
                tuple(v.section for v in route.visits if leg.origin_m + v.start_m >= leg.to_m - TOLERANCE_M),
                timing_points,
                tuple(ends_m),
                leg.ending is Action.REVERSE,
                locks,
                self._overlap(leg),
                self.blocking.overlap_release_s(leg.route),
                self.stops.get(leg),
                tuple(self._moving_out(leg)),
            )
        )

    def _moving_out(self, leg: Leg) -> dict[int, int]:
        """What a train takes to start from a shared platform, with the time until it is clear of that."""
        if (start := self.starts.get(leg)) is None:
            return {}
        clearing_s = self.running.stages[leg][0].run.time_at(leg.origin_m + self.running.stock(leg).length_m)
        return dict.fromkeys((start.section, *start.leaving), round(clearing_s + self.blocking.least_setting_s))

    def _operations(self, leg: Leg, ends_m: dict[int, float]) -> tuple[list[Operation], list[TimingPoint]]:
        layout, length_m, route = self.layout, self.running.stock(leg).length_m, self.layout.routes[leg.route]
        is_entry, number, first = layout.signals[route.signal].is_entry, len(self.legs), len(self.operations)
        own = [Operation(number, uses=self._moving_out(leg))] if leg in self.starts else []
        timing_points, elapsed_s = [], 0.0
        passed: list[tuple[int, float, float]] = []
        for stage in self.running.stages[leg]:
            run, from_m, to_m, call = stage
            # A following train must find its route set, and its signal clear, in time not to be checked.
            headway_s = self.blocking.release_s + self.blocking.least_setting_s + self.running.following_s(leg, stage)
            under = self._under(leg, to_m)
            leaving = {
                section: round(headway_s + self.running.clearing_s(leg, ends_m[section] + length_m - to_m, run.end_mps))
                for section in under
            }
            running = Operation(number, max(1, round(run.duration_s)), stops_for=call)
            for visit in route.visits:
                start_m, cleared_m = leg.origin_m + visit.start_m, leg.origin_m + visit.end_m + length_m
                if cleared_m > from_m + TOLERANCE_M:
                    running.uses[visit.section] = round(headway_s - (run.duration_s - run.time_at(cleared_m)))
                if ((is_entry and not own) or start_m >= from_m - TOLERANCE_M) and start_m < to_m - TOLERANCE_M:
                    running.entered.append((visit.section, run.time_at(start_m)))
            running.next_call = call if call is not None else leg.onward[1] if leg.onward else len(self.unit.calls) - 1
            running.uses.update(leaving)
            running.uses.update(self._overlap_releases_s(leg, stage, headway_s))
            own.append(running)
            passed += [
                (made, at_m, elapsed_s + run.time_at(at_m))
                for made, at_m in leg.calls
                if not self.unit.calls[made].stops and from_m <= at_m <= to_m
            ]
            elapsed_s += run.duration_s
            if call is not None:
                timing_points.append(TimingPoint(call, first + len(own), 0, under[-1], fits=len(under) == 1))
                own.append(Operation(number, 0, dict(leaving)))

        if call is None and (passed or running.uses.keys() != leaving.keys()):
            own.append(Operation(number, 0, dict(leaving)))
        for made, at_m, at_s in passed:
            section = next((s for s in route.sections if ends_m[s] > at_m), None)
            timing_points.append(TimingPoint(made, first + len(own) - 1, elapsed_s - at_s, section))
        return own, timing_points

    def _overlap(self, leg: Leg) -> Held:
        """A train that is called on has none, and on its way there cannot have one that takes in the platform."""
        if leg in self.stops and self.unit.calls[leg.calls[-1][0]].joins:
            return ()
        ahead = (stop.section for onward in leg.successors if (stop := self.stops.get(onward)) and stop.is_called_on)
        return self.resources.of_overlap(leg.route, next(ahead, None))

    def _overlap_releases_s(self, leg: Leg, stage: Stage, headway_s: float) -> dict[int, int]:
        """The overlap's resources and their release times, for the leg's last stage.

        A train that does not stop gives up its overlap as it passes the signal.
        """
        if stage is not self.running.stages[leg][-1]:
            return {}
        run, berth_m = stage.run, leg.origin_m + self.layout.routes[leg.route].visits[-1].start_m
        release_s = headway_s
        if stage.stops_for is not None and leg.ending is None:
            in_berth_s = run.duration_s - run.time_at(max(berth_m, stage.from_m))
            release_s += max(0.0, self.blocking.overlap_release_s(leg.route) - in_berth_s)
        return dict.fromkeys(self._overlap(leg), round(release_s))

    def _locks(self, leg: Leg) -> dict[int, Held]:
        """A section that the train is still in keeps the locks of the route by which it came."""
        locks = self.locks_behind.pop(leg, {}) | self.resources.of_route(leg.route)
        if stop := self.stops.get(leg):
            locks[stop.section] = stop.entering
        for section in self._under(leg, leg.to_m) if locks else ():
            for onward in leg.successors if section in locks else ():
                behind, kept = self.locks_behind.setdefault(onward, {}), stop.leaving if stop else locks[section]
                behind[section] = tuple(dict.fromkeys(behind.get(section, ()) + kept))
        return locks

    def _under(self, leg: Leg, head_m: float) -> list[int]:
        first, last, _ = beneath(self.layout, leg.edges, head_m, self.running.stock(leg).length_m)
        return list(dict.fromkeys(self.layout.edges[edge].section for edge in leg.edges[first:last]))
