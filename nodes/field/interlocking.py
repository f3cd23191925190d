"""The interlocking. It refuses whatever is unsafe, whoever asks.

Invariant: a section is claimed by at most one route, and points move only in a section that is clear,
and either unclaimed or claimed by the route that is locking them.
"""

from dataclasses import dataclass, field
from functools import partial

from blockpost.nodes.field.block import Block
from blockpost.nodes.field.lookout import Lookout
from blockpost.nodes.field.points import PointMachines
from blockpost.nodes.field.route_steps import NEXT, SHOWN_AS, Step, Trigger
from blockpost.nodes.field.signals import Signals
from blockpost.nodes.field.stations import Stations
from blockpost.nodes.node import Agenda, Timer
from blockpost.topology.clock import SECOND_MS
from blockpost.topology.layout import Position, Route, SignalKind
from blockpost.topology.scenario import Scenario

_UNDER_TRAIN = (Step.RELEASE_APPROACH, Step.RELEASE_ROUTE)


@dataclass(eq=False, slots=True)
class Decision:
    """One request for a route, on its way through the ten steps."""

    route: int
    start_ms: int
    any_path: bool
    step: Step = Step.IDLE
    claimed: dict[int, int] = field(default_factory=dict)  # section -> the step that leads into it
    unit: int | None = None  # the train that has entered
    approach: int | None = None  # the section before the signal, until the tail has left it
    was_approached: bool = False
    timer: Timer | None = None


class Interlocking:
    def __init__(
        self,
        scenario: Scenario,
        agenda: Agenda,
        signals: Signals,
        block: Block,
        points: PointMachines,
        stations: Stations,
        lookout: Lookout,
    ) -> None:
        self._layout, self._times, self._agenda = scenario.layout, scenario.equipment, agenda
        self._signals, self._block, self._points = signals, block, points
        self._stations, self._lookout = stations, lookout
        self.claims: dict[int, Decision] = {}  # by section
        self.pending: dict[int, Decision] = {}  # by signal: from the request until the train or the release
        self.astride: dict[int, int] = {}  # signal -> a train that has reversed with its head beyond it
        self._queue: list[Decision] = []
        self._approached: dict[int, Decision] = {}  # by the section before the signal

    # Requests. Each returns the reason for refusing, or None.

    def set_route(self, index: int, start_ms: int = 0, any_path: bool = False) -> str | None:
        signal = self._layout.routes[index].signal
        if other := self.pending.get(signal):
            if other.route == index and other.step <= Step.AWAIT:
                return None
            return f"signal {self._layout.signals[signal].id} already has route {self._layout.routes[other.route].id}"
        self.pending[signal] = decision = Decision(index, start_ms, any_path)
        self._queue.append(decision)
        decision.timer = self._agenda.at(start_ms, self.serve_queue)
        return None

    def cancel_route(self, index: int) -> str | None:
        route = self._layout.routes[index]
        decision = self.pending.get(route.signal)
        if decision is None or decision.route != index:
            is_in_use = any(self.claims[section].route == index for section in route.sections if section in self.claims)
            return f"route {route.id} {'has a train in it' if is_in_use else 'is not set'}"
        return None if self._fire(decision, Trigger.CANCEL) else f"route {route.id} is already being cancelled"

    def hold_signal(self, signal: int, held: bool) -> str | None:
        if self._layout.signals[signal].kind is SignalKind.DISTANT:
            return f"signal {self._layout.signals[signal].id} is a distant signal, and cannot show stop"
        self._signals.set_held(signal, held)
        self._lookout.signal_held(signal, held)
        for index in self._layout.routes_from.get(signal, ()):
            if self._layout.routes[index].automatic:
                self._block.refresh(index)
        if held and (decision := self.pending.get(signal)) and decision.step is not Step.IDLE:
            self._fire(decision, Trigger.CANCEL)
        self.serve_queue()
        return None

    def throw_points(self, points: int, position: Position) -> str | None:
        name, section = self._layout.points[points].id, self._layout.points[points].section
        if section in self.claims:
            return f"points {name} locked by route {self._layout.routes[self.claims[section].route].id}"
        if self._block.occupants[section] or section in self._block.stuck:
            return f"points {name} are under a train"
        self._points.move(points, position, self._times.throw_ms)
        return None

    def set_at_once(self, index: int) -> None:
        """For a train that is there from the start. Does nothing if another is in its place."""
        route = self._layout.routes[index]
        if not any(section in self.claims or self._block.occupants[section] for section in route.sections):
            self.pending[route.signal] = decision = Decision(index, 0, any_path=False)
            self._claim(decision, route)
            for points, position in route.points:
                self._points.put(points, position)
            self._enter(decision, Step.AWAIT)

    def reconsider(self) -> None:
        """After a fault has begun or ended: signals follow what can be proved, and stalled routes go on."""
        for decision in [*self.pending.values()]:
            if decision.step is Step.AWAIT:
                self._prove(decision)
            elif decision.step is Step.LOCK and decision.timer is None:
                self._enter(decision, Step.LOCK)
        self.serve_queue()

    # What trains do to it.

    def occupy(self, step: int, unit: int) -> None:
        self._points.set_shown(self._layout.steps[step].section, False)
        self._block.occupy(step, unit)
        if decision := self.claims.get(self._layout.steps[step].section):
            self.take(decision, unit)

    def take(self, decision: Decision, unit: int) -> None:
        if Trigger.TRAIN in NEXT[decision.step]:
            decision.unit = unit
            self._fire(decision, Trigger.TRAIN)

    def vacate(self, step: int, unit: int) -> None:
        section = self._layout.steps[step].section
        self._block.vacate(step, unit)
        if section in self._approached:
            self._fire(self._approached[section], Trigger.DONE)
        decision = self.claims.get(section)
        if decision is None or decision.step not in _UNDER_TRAIN:
            self.serve_queue()
        elif self._times.release_ms:
            self._agenda.after(self._times.release_ms, partial(self._release_behind, decision, section))
        else:
            self._release_behind(decision, section)

    def give_up(self, unit: int) -> None:
        """A train has stopped to reverse or to be stabled, so the rest of its route is not needed."""
        for decision in dict.fromkeys(d for d in self.claims.values() if d.unit == unit):
            self._enter(decision, Step.IDLE)

    # The queue.

    def serve_queue(self) -> None:
        """Starts every waiting decision whose track is free, in the order in which they came."""
        for decision in [*self._queue]:
            if decision.start_ms > self._agenda.now_ms:
                continue
            for index in self._paths(decision):
                if self._can_claim(self._layout.routes[index]):
                    decision.route = index
                    self._fire(decision, Trigger.DONE)
                    break
        if self._block.when_freed:
            waiting, self._block.when_freed = self._block.when_freed, []
            for action in waiting:
                self._agenda.after(0, action)

    def _paths(self, decision: Decision) -> list[int]:
        routes = self._layout.routes
        wanted = routes[decision.route]
        others = self._layout.routes_from[wanted.signal] if decision.any_path else []
        return [decision.route, *(index for index in others if routes[index].steps[-1] == wanted.steps[-1])]

    def _can_claim(self, route: Route) -> bool:
        layout, block = self._layout, self._block
        if route.signal in self._signals.held:
            return False
        own = self.astride.get(route.signal)
        is_placing = layout.signals[route.signal].kind is SignalKind.PLACING
        for visit in route.visits:
            section = visit.section
            if section in self.claims or block.occupants[section] not in ([], [own]) or block.is_barred(section):
                return False
            following, opposing = block.users(visit.first_step)
            if opposing or (following and is_placing):
                return False
        return not any(block.occupants[layout.points[points].section] for points, _ in self._points.lying_wrong(route))

    # The steps.

    def _fire(self, decision: Decision, trigger: Trigger) -> bool:
        if trigger not in NEXT[decision.step]:
            return False
        self._enter(decision, NEXT[decision.step][trigger])
        return True

    def _enter(self, decision: Decision, step: Step) -> None:
        route, times = self._layout.routes[decision.route], self._times
        if decision.timer:
            decision.timer.cancel()
        if decision in self._queue:
            self._queue.remove(decision)
        if decision.approach is not None:
            del self._approached[decision.approach]
            decision.approach = None
        if step is not Step.IDLE or decision.step is not Step.IDLE:
            self._lookout.route_shown(decision.route, SHOWN_AS[step].name.lower())
            if self._is_reported(route):
                self._stations.indicate("route", decision.route, SHOWN_AS[step])
        decision.step = step

        match step:
            case Step.CLAIM:
                self._claim(decision, route)
                self._wait(decision, times.claim_ms)
            case Step.LOCK:
                wrong = self._points.lying_wrong(route)
                for order, (points, position) in enumerate(wrong, 1):
                    self._points.move(points, position, order * times.throw_ms)
                self._wait(decision, len(wrong) * times.throw_ms + times.lock_ms)
            case Step.CLEAR:
                for locked in route.sections:
                    self._points.set_shown(locked, self._is_reported(route) and not self._block.occupants[locked])
                self._wait(decision, times.clear_ms)
            case Step.AWAIT:
                self._prove(decision)
            case Step.RELEASE_APPROACH:
                del self.pending[route.signal]
                self._signals.stop(route.signal)
                section = self._section_before(route)
                if section is not None and self._block.occupants[section] == [decision.unit]:
                    self._approached[section], decision.approach = decision, section
                else:
                    self._fire(decision, Trigger.DONE)
            case Step.EMERGENCY_STOP:
                section = self._section_before(route)
                is_near = section is not None and bool(self._block.occupants[section])
                was_clear = self._signals.route[route.signal] is not None
                decision.was_approached = (was_clear and is_near) or route.signal in self._signals.promised
                self._signals.stop(route.signal, replaced=True)
                self._wait(decision, times.cancel_ms)
            case Step.EMERGENCY_RELEASE:
                self._wait(decision, times.emergency_release_ms if decision.was_approached else times.cancel_ms)
            case Step.EMERGENCY_UNCLAIM:
                self._wait(decision, times.cancel_ms)
            case Step.IDLE:
                if self.pending.get(route.signal) is decision:
                    del self.pending[route.signal]
                for section in [*decision.claimed]:
                    self._unclaim(decision, section)
                self.serve_queue()

    def _is_reported(self, route: Route) -> bool:
        return self._layout.signals[route.signal].kind is not SignalKind.HAND

    def _prove(self, decision: Decision) -> None:
        route, signals = self._layout.routes[decision.route], self._signals
        is_doubtful = any(map(self._block.is_barred, route.sections)) or any(
            points in self._points.undetected for points, _ in route.points
        )
        if is_doubtful or self._points.lying_wrong(route) or route.signal in signals.stuck:
            signals.stop(route.signal, replaced=True)
        elif signals.route[route.signal] is None:
            signals.clear(route.signal, decision.route)

    def _wait(self, decision: Decision, wait_ms: int) -> None:
        decision.timer = self._agenda.after(wait_ms, partial(self._time_up, decision))

    def _time_up(self, decision: Decision) -> None:
        route = self._layout.routes[decision.route]
        if decision.step is Step.LOCK and (wrong := self._points.lying_wrong(route)):
            decision.timer = None
            if not any(self._points.takes_its_time(points) for points, _ in wrong):
                self._enter(decision, Step.LOCK)  # they have been freed meanwhile
        elif decision.step is Step.EMERGENCY_RELEASE and route.signal in self._signals.promised:
            # However short the delay was set, a route is not released before a train that cannot stop.
            self._wait(decision, SECOND_MS)
        else:
            self._fire(decision, Trigger.DONE)

    def _section_before(self, route: Route) -> int | None:
        behind = self._layout.before(route.steps[0])
        return self._layout.steps[behind[0]].section if behind else None

    def _claim(self, decision: Decision, route: Route) -> None:
        for visit in route.visits:
            self.claims[visit.section] = decision
            decision.claimed[visit.section] = visit.first_step
            self._block.set_locked(visit.first_step, True, self._is_reported(route))

    def _unclaim(self, decision: Decision, section: int) -> None:
        del self.claims[section]
        self._points.set_shown(section, False)
        self._block.set_locked(decision.claimed.pop(section), False)

    def _release_behind(self, decision: Decision, section: int) -> None:
        if section not in decision.claimed:
            return
        self._unclaim(decision, section)
        if decision.claimed:
            self.serve_queue()
        else:
            self._enter(decision, Step.IDLE)
