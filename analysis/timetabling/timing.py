"""Times one train over one path, with the field's own motion core, and finds how long it needs each section."""

from dataclasses import dataclass
from itertools import accumulate
from math import ceil
from typing import NamedTuple

from blockpost.ext.motion import Run
from blockpost.nodes.base.dynamics import dynamics
from blockpost.nodes.dispatching.blocking import BlockingTimes
from blockpost.nodes.dispatching.resources import Resources
from blockpost.topology.model.layout import SignalKind
from blockpost.topology.model.paths import Leg
from blockpost.topology.model.scenario import Scenario
from blockpost.topology.model.timetable import Action, Unit

SUPPLEMENT = 1.05
ROUNDING_S = 30
MARGIN_S = 30  # between one train's clearing a section and the setting of the next one's route

Resource = int | tuple[int, bool]  # one of the planner's, or a line in one direction


class Moment(NamedTuple):
    """Seconds from the train's first departure, if it waits nowhere. A stage runs from one stop to the next."""

    stage: int
    after_s: float

    def plus(self, seconds: float) -> "Moment":
        return Moment(self.stage, self.after_s + seconds)

    def at_s(self, starts_s: list[int]) -> float:
        """`starts_s` is what each stage counts from: the first departure, and all waiting since."""
        return starts_s[self.stage] + self.after_s


class Timing(NamedTuple):
    """Of one call. A train that passes has no arrival, and one that ends has no departure."""

    track: str | None
    arrival: Moment | None
    departure: Moment | None


@dataclass(frozen=True)
class Schedule:
    stages: int
    timings: list[Timing]  # of the calls after the first departure
    uses: list[tuple[Resource, Moment, Moment]]


class _Stage(NamedTuple):
    run: Run
    from_m: float
    to_m: float
    departure: Moment


def schedules(scenario: Scenario, unit: Unit, paths: list[list[Leg]]) -> list[Schedule]:
    blocking, resources = BlockingTimes(scenario.infrastructure), Resources(scenario.infrastructure)
    timers = [_Timer(scenario, blocking, unit, path) for path in paths]
    return [Schedule(len(timer.stages), timer.timings, timer.uses(resources)) for timer in timers]


class _Timer:
    """Metres count from the start of the first route."""

    def __init__(self, scenario: Scenario, blocking: BlockingTimes, unit: Unit, path: list[Leg]) -> None:
        self.blocking, self.unit, self.path = blocking, unit, path
        self.layout = layout = scenario.layout
        self.routes = [layout.routes[leg.route] for leg in path]
        self.origins_m = [0.0, *accumulate(route.length_m for route in self.routes[:-1])]
        self.is_placed = layout.signals[unit.entry].kind is SignalKind.PLACING or unit.head_m > 0
        self.stages: list[_Stage] = []
        self.timings: list[Timing] = []
        self.way = [piece for route in self.routes for piece in blocking.track(route)]
        dwells = scenario.disturbances.delays[unit.id].dwells
        calls = [
            (unit.calls[call], dwells[call].most_s, leg.tracks.get(call), origin_m + at_m - leg.origin_m)
            for leg, origin_m in zip(path, self.origins_m, strict=True)
            for call, at_m in leg.calls
        ][self.is_placed :]
        self.stands_m = [unit.head_m] * self.is_placed + [at_m for call, *_, at_m in calls if call.stops]
        self.checks = blocking.checks(unit.stock, self.routes, 0, self.stands_m)

        from_m, departure = unit.head_m, Moment(0, 0)
        for index, (call, dwell_s, section, place_m) in enumerate(calls):
            if departure.stage == len(self.stages):
                last, *_, to_m = next(later for later in calls[index:] if later[0].action is not Action.PASS)
                self._add_stage(from_m, to_m, last.stops, departure)
            running_s = max(1, self.stages[-1].run.time_at(place_m) * SUPPLEMENT)
            due = departure.plus(_rounded_s(running_s))
            number = None if section is None else layout.sections[section].track
            if call.action is Action.PASS:
                self.timings.append(Timing(number, None, due))
            elif call.action is Action.STOP:
                from_m, departure = place_m, Moment(due.stage + 1, due.after_s + _rounded_s(dwell_s))
                self.timings.append(Timing(number, due, departure))
            else:
                self.timings.append(Timing(number, due, None))
                self.gone = due.plus(dwell_s + MARGIN_S)

    def _add_stage(self, from_m: float, to_m: float, stops: bool, departure: Moment) -> None:
        stock = self.unit.stock
        to_m, end_mps = (to_m, 0.0) if stops else (to_m + stock.length_m, stock.top_speed_mps)
        run = Run(dynamics(stock), self.way, 0, from_m, to_m, 0, end_mps, checks=self.checks)
        self.stages.append(_Stage(run, from_m, to_m, departure))

    def uses(self, resources: Resources) -> list[tuple[Resource, Moment, Moment]]:
        layout, blocking, unit = self.layout, self.blocking, self.unit
        found: list[tuple[Resource, Moment, Moment]] = []
        clear_from_m = blocking.clear_from_m(unit.stock, self.routes, 0, self.stands_m, self._speed_mps)
        for leg, route, origin_m, clear_m in zip(self.path, self.routes, self.origins_m, clear_from_m, strict=True):
            is_put_on = self.is_placed and leg is self.path[0]
            ready = Moment(0, (unit.entry_ms - (unit.calls[0].departure_ms or 0)) / 1000)
            taken = (ready if is_put_on else self._cleared(origin_m, clear_m)).plus(-blocking.setting_s(leg.route))
            locks = resources.of_route(leg.route)
            for visit in route.visits:
                freed = self._beyond(origin_m + visit.end_m + unit.stock.length_m).plus(blocking.release_s + MARGIN_S)
                found += [(resource, taken, freed) for resource in (visit.section, *locks.get(visit.section, ()))]
                if line := layout.line_of.get(visit.first_edge):
                    found.append((line, taken, freed))
                    if is_put_on:  # for which it needs the whole line to itself
                        found += [(section, taken, Moment(0, 0)) for section in layout.lines[line[0]].sections]
            freed = self._overlap_released(leg.route, origin_m).plus(MARGIN_S)
            found += [(resource, taken, freed) for resource in resources.of_overlap(leg.route)]
        return found

    def _stage_past(self, signal_m: float) -> _Stage:
        return next((stage for stage in self.stages if signal_m < stage.to_m), self.stages[-1])

    def _speed_mps(self, signal_m: float) -> float:
        run, from_m, *_ = self._stage_past(signal_m)
        return run.state_at(run.time_at(max(signal_m, from_m)))[1]

    def _cleared(self, signal_m: float, clear_m: float) -> Moment:
        """When a signal must clear: as the head reaches `clear_m`, or in time for a standing train to start."""
        run, from_m, _, departure = self._stage_past(signal_m)
        return departure.plus(run.time_at(clear_m) if clear_m > from_m else -self.blocking.reaction_s)

    def _overlap_released(self, index: int, origin_m: float) -> Moment:
        """As the train passes the signal, or by the timer if it stops short of it."""
        route = self.layout.routes[index]
        in_berth, past = self._beyond(origin_m + route.visits[-1].start_m), self._beyond(origin_m + route.length_m)
        return past if past.stage == in_berth.stage else in_berth.plus(self.blocking.overlap_release_s(index))

    def _beyond(self, at_m: float) -> Moment:
        """When the head goes past a place; if it never does, when the train is gone."""
        for run, from_m, to_m, departure in self.stages:
            if at_m < to_m:
                return departure.plus(run.time_at(max(at_m, from_m)) * SUPPLEMENT)
        return self.gone


def _rounded_s(seconds: float) -> int:
    return ceil(seconds / ROUNDING_S) * ROUNDING_S
