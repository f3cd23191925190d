"""The interlocking. It refuses whatever is unsafe, whoever asks.

Invariant: a section is claimed by at most one route, and points move only in a section that is clear,
and either unclaimed or claimed by the route that is locking them.
"""

from dataclasses import dataclass, field
from functools import partial

from blockpost.nodes.base.node import Timer, TimerQueue
from blockpost.nodes.field.automatic_block import AutomaticBlock
from blockpost.nodes.field.detection import TrainDetection
from blockpost.nodes.field.observer import FieldObserver
from blockpost.nodes.field.outstations import Outstations
from blockpost.nodes.field.points import PointMachines
from blockpost.nodes.field.route_phases import NEXT, SHOWN_AS, RoutePhase, Trigger
from blockpost.nodes.field.signals import Signals
from blockpost.protocol.field.states import ElementKind
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Position, Route, SignalKind
from blockpost.topology.model.railway_time import SECOND_MS

_UNDER_TRAIN = (RoutePhase.RELEASE_APPROACH, RoutePhase.RELEASE_ROUTE)


@dataclass(eq=False, slots=True)
class RouteRequest:
    """One request for a route, on its way through the ten phases."""

    route: int
    start_ms: int
    any_path: bool
    phase: RoutePhase = RoutePhase.IDLE
    claimed: dict[int, int] = field(default_factory=dict)  # section -> the edge that leads into it
    unit: int | None = None  # the train that has entered
    approach: int | None = None  # the section before the signal, until the tail has left it
    was_approached: bool = False
    timer: Timer | None = None


class Interlocking:
    def __init__(
        self,
        infrastructure: Infrastructure,
        timers: TimerQueue,
        signals: Signals,
        detection: TrainDetection,
        block: AutomaticBlock,
        points: PointMachines,
        outstations: Outstations,
        observer: FieldObserver,
    ) -> None:
        self._layout, self._times, self._timers = infrastructure.layout, infrastructure.equipment, timers
        self._signals, self._detection, self._block, self._points = signals, detection, block, points
        self._outstations, self._observer = outstations, observer
        self.claims: dict[int, RouteRequest] = {}  # by section
        self.pending: dict[int, RouteRequest] = {}  # by signal: from the request until the train or the release
        self.astride: dict[int, int] = {}  # signal -> a train that has reversed with its head beyond it
        self._queue: list[RouteRequest] = []
        self._approached: dict[int, RouteRequest] = {}  # by the section before the signal

    # Requests. Each returns the reason for refusing, or None.

    def set_route(self, index: int, start_ms: int = 0, any_path: bool = False) -> str | None:
        signal = self._layout.routes[index].signal
        if other := self.pending.get(signal):
            if other.route == index and other.phase <= RoutePhase.AWAIT:
                return None
            return f"signal {self._layout.signals[signal].id} already has route {self._layout.routes[other.route].id}"
        self.pending[signal] = request = RouteRequest(index, start_ms, any_path)
        self._queue.append(request)
        request.timer = self._timers.at(start_ms, self.serve_queue)
        return None

    def cancel_route(self, index: int) -> str | None:
        route = self._layout.routes[index]
        request = self.pending.get(route.signal)
        if request is None or request.route != index:
            is_in_use = any(self.claims[section].route == index for section in route.sections if section in self.claims)
            return f"route {route.id} {'has a train in it' if is_in_use else 'is not set'}"
        return None if self._fire(request, Trigger.CANCEL) else f"route {route.id} is already being cancelled"

    def hold_signal(self, signal: int, held: bool) -> str | None:
        if self._layout.signals[signal].kind is SignalKind.DISTANT:
            return f"signal {self._layout.signals[signal].id} is a distant signal, and cannot show stop"
        self._signals.set_held(signal, held)
        self._observer.signal_held(signal, held)
        for index in self._layout.routes_from.get(signal, ()):
            if self._layout.routes[index].automatic:
                self._block.refresh(index)
        if held and (request := self.pending.get(signal)) and request.phase is not RoutePhase.IDLE:
            self._fire(request, Trigger.CANCEL)
        self.serve_queue()
        return None

    def throw_points(self, points: int, position: Position) -> str | None:
        name, section = self._layout.points[points].id, self._layout.points[points].section
        if section in self.claims:
            return f"points {name} locked by route {self._layout.routes[self.claims[section].route].id}"
        if self._detection.occupants[section] or section in self._detection.stuck:
            return f"points {name} are under a train"
        self._points.move(points, position, self._times.throw_ms)
        return None

    def set_at_once(self, index: int) -> None:
        """For a train that is there from the start. Does nothing if another is in its place."""
        route = self._layout.routes[index]
        if not any(section in self.claims or self._detection.occupants[section] for section in route.sections):
            self.pending[route.signal] = request = RouteRequest(index, 0, any_path=False)
            self._claim(request, route)
            for points, position in route.points:
                self._points.put(points, position)
            self._enter(request, RoutePhase.AWAIT)

    def reconsider(self) -> None:
        """After a fault has begun or ended: signals follow what can be proved, and stalled routes go on."""
        for request in [*self.pending.values()]:
            if request.phase is RoutePhase.AWAIT:
                self._prove(request)
            elif request.phase is RoutePhase.LOCK and request.timer is None:
                self._enter(request, RoutePhase.LOCK)
        self.serve_queue()

    # What trains do to it.

    def occupy(self, edge: int, unit: int) -> None:
        self._points.set_shown(self._layout.edges[edge].section, False)
        self._block.occupy(edge, unit)
        if request := self.claims.get(self._layout.edges[edge].section):
            self.take(request, unit)

    def take(self, request: RouteRequest, unit: int) -> None:
        if Trigger.TRAIN in NEXT[request.phase]:
            request.unit = unit
            self._fire(request, Trigger.TRAIN)

    def vacate(self, edge: int, unit: int) -> None:
        section = self._layout.edges[edge].section
        self._block.vacate(edge, unit)
        if section in self._approached:
            self._fire(self._approached[section], Trigger.DONE)
        request = self.claims.get(section)
        if request is None or request.phase not in _UNDER_TRAIN:
            self.serve_queue()
        elif self._times.release_ms:
            self._timers.after(self._times.release_ms, partial(self._release_behind, request, section))
        else:
            self._release_behind(request, section)

    def give_up(self, unit: int) -> None:
        """A train has stopped to reverse or to be stabled, so the rest of its route is not needed."""
        for request in dict.fromkeys(d for d in self.claims.values() if d.unit == unit):
            self._enter(request, RoutePhase.IDLE)

    # The queue.

    def serve_queue(self) -> None:
        """Starts every waiting request whose track is free, in the order in which they came."""
        for request in [*self._queue]:
            if request.start_ms > self._timers.now_ms:
                continue
            for index in self._paths(request):
                if self._can_claim(self._layout.routes[index]):
                    request.route = index
                    self._fire(request, Trigger.DONE)
                    break
        if self._block.when_freed:
            waiting, self._block.when_freed = self._block.when_freed, []
            for action in waiting:
                self._timers.after(0, action)

    def _paths(self, request: RouteRequest) -> list[int]:
        routes = self._layout.routes
        wanted = routes[request.route]
        others = self._layout.routes_from[wanted.signal] if request.any_path else []
        return [request.route, *(index for index in others if routes[index].edges[-1] == wanted.edges[-1])]

    def _can_claim(self, route: Route) -> bool:
        layout, block = self._layout, self._block
        if route.signal in self._signals.held:
            return False
        own = self.astride.get(route.signal)
        is_placing = layout.signals[route.signal].kind is SignalKind.PLACING
        for visit in route.visits:
            section = visit.section
            if (
                section in self.claims
                or self._detection.occupants[section] not in ([], [own])
                or block.is_barred(section)
            ):
                return False
            following, opposing = block.users(visit.first_edge)
            if opposing or (following and is_placing):
                return False
        return not any(
            self._detection.occupants[layout.points[points].section] for points, _ in self._points.lying_wrong(route)
        )

    # The phases.

    def _fire(self, request: RouteRequest, trigger: Trigger) -> bool:
        if trigger not in NEXT[request.phase]:
            return False
        self._enter(request, NEXT[request.phase][trigger])
        return True

    def _enter(self, request: RouteRequest, phase: RoutePhase) -> None:
        route, times = self._layout.routes[request.route], self._times
        if request.timer:
            request.timer.cancel()
        if request in self._queue:
            self._queue.remove(request)
        if request.approach is not None:
            del self._approached[request.approach]
            request.approach = None
        if phase is not RoutePhase.IDLE or request.phase is not RoutePhase.IDLE:
            self._observer.route_shown(request.route, SHOWN_AS[phase].name.lower())
            if self._is_reported(route):
                self._outstations.indicate(ElementKind.ROUTE, request.route, SHOWN_AS[phase])
        request.phase = phase

        match phase:
            case RoutePhase.CLAIM:
                self._claim(request, route)
                self._wait(request, times.claim_ms)
            case RoutePhase.LOCK:
                wrong = self._points.lying_wrong(route)
                for order, (points, position) in enumerate(wrong, 1):
                    self._points.move(points, position, order * times.throw_ms)
                self._wait(request, len(wrong) * times.throw_ms + times.lock_ms)
            case RoutePhase.CLEAR:
                for locked in route.sections:
                    self._points.set_shown(locked, self._is_reported(route) and not self._detection.occupants[locked])
                self._wait(request, times.clear_ms)
            case RoutePhase.AWAIT:
                self._prove(request)
            case RoutePhase.RELEASE_APPROACH:
                del self.pending[route.signal]
                self._signals.stop(route.signal)
                section = self._section_before(route)
                if section is not None and self._detection.occupants[section] == [request.unit]:
                    self._approached[section], request.approach = request, section
                else:
                    self._fire(request, Trigger.DONE)
            case RoutePhase.EMERGENCY_STOP:
                section = self._section_before(route)
                is_near = section is not None and bool(self._detection.occupants[section])
                was_clear = self._signals.route[route.signal] is not None
                request.was_approached = (was_clear and is_near) or route.signal in self._signals.promised
                self._signals.stop(route.signal, replaced=True)
                self._wait(request, times.cancel_ms)
            case RoutePhase.EMERGENCY_RELEASE:
                self._wait(request, times.emergency_release_ms if request.was_approached else times.cancel_ms)
            case RoutePhase.EMERGENCY_UNCLAIM:
                self._wait(request, times.cancel_ms)
            case RoutePhase.IDLE:
                if self.pending.get(route.signal) is request:
                    del self.pending[route.signal]
                for section in [*request.claimed]:
                    self._unclaim(request, section)
                self.serve_queue()

    def _is_reported(self, route: Route) -> bool:
        return self._layout.signals[route.signal].kind is not SignalKind.HAND

    def _prove(self, request: RouteRequest) -> None:
        route, signals = self._layout.routes[request.route], self._signals
        is_doubtful = any(map(self._block.is_barred, route.sections)) or any(
            points in self._points.undetected for points, _ in route.points
        )
        if is_doubtful or self._points.lying_wrong(route) or route.signal in signals.stuck:
            signals.stop(route.signal, replaced=True)
        elif signals.route[route.signal] is None:
            signals.clear(route.signal, request.route)

    def _wait(self, request: RouteRequest, wait_ms: int) -> None:
        request.timer = self._timers.after(wait_ms, partial(self._time_up, request))

    def _time_up(self, request: RouteRequest) -> None:
        route = self._layout.routes[request.route]
        if request.phase is RoutePhase.LOCK and (wrong := self._points.lying_wrong(route)):
            request.timer = None
            if not any(self._points.takes_its_time(points) for points, _ in wrong):
                self._enter(request, RoutePhase.LOCK)  # they have been freed meanwhile
        elif request.phase is RoutePhase.EMERGENCY_RELEASE and route.signal in self._signals.promised:
            # However short the delay was set, a route is not released before a train that cannot stop.
            self._wait(request, SECOND_MS)
        else:
            self._fire(request, Trigger.DONE)

    def _section_before(self, route: Route) -> int | None:
        behind = self._layout.before(route.edges[0])
        return self._layout.edges[behind[0]].section if behind else None

    def _claim(self, request: RouteRequest, route: Route) -> None:
        for visit in route.visits:
            self.claims[visit.section] = request
            request.claimed[visit.section] = visit.first_edge
            self._block.set_locked(visit.first_edge, True, self._is_reported(route))

    def _unclaim(self, request: RouteRequest, section: int) -> None:
        del self.claims[section]
        self._points.set_shown(section, False)
        self._block.set_locked(request.claimed.pop(section), False)

    def _release_behind(self, request: RouteRequest, section: int) -> None:
        if section not in request.claimed:
            return
        self._unclaim(request, section)
        if request.claimed:
            self.serve_queue()
        else:
            self._enter(request, RoutePhase.IDLE)
