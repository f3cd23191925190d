"""Commands for the equipment: checked for sense, queued, repeated until answered, and then supervised."""

from collections import deque
from collections.abc import Callable, Container
from dataclasses import dataclass
from functools import partial

from blockpost.nodes.base.alarms import Conditions
from blockpost.nodes.base.elements import AreaTable
from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.nodes.comms.route_supervision import RouteSupervision
from blockpost.nodes.comms.tracking import Tracking
from blockpost.protocol import bus
from blockpost.protocol.field import telegram
from blockpost.protocol.field.states import (
    CLOSED,
    LOCKED,
    OCCUPIED,
    PROCEED,
    ElementKind,
    PointsState,
    RouteState,
    SignalState,
)
from blockpost.protocol.field.telegram import Verb
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import SignalKind

MOST_QUEUED = 1000
SPARE_MS = 30_000  # beyond the equipment's own times, before a command counts as not carried out
_REPEAT_AFTER_CYCLES = 2
CALL_ON_REPEATS = 5  # past its expiry, over a working link, before the outstation is taken not to know the kind
_LATEST_STAMP_MS = 2**32 - 1
_SETTING = (Verb.SET_ROUTE, Verb.SET_ROUTE_OR_OTHER, Verb.CALL_ON)
_PENDING = (RouteState.SETTING, RouteState.SET)

HasOwnAlarm = Callable[[ElementKind, int], bool]


@dataclass(eq=False, slots=True)
class _Expectation:
    states: Container[int]
    text: str
    route: int | None
    is_call_on: bool = False
    due_ms: int | None = None  # set once the field has accepted the command


@dataclass(eq=False, slots=True)
class _Queued:
    peer: str
    id: int
    telegram: telegram.Command
    queue: tuple[ElementKind, int]
    repeats_past_expiry: int = 0


class Commands:
    def __init__(
        self,
        table: AreaTable,
        infrastructure: Infrastructure,
        pacing: Pacing,
        timers: TimerQueue,
        tracking: Tracking,
        transmit: Callable[[telegram.Body], None],
        answer: Callable[[str, bus.Outcome], None],
    ) -> None:
        self._layout, self._times, self._pacing = infrastructure.layout, infrastructure.equipment, pacing
        self._shows_points = infrastructure.rules.has_full_points_information
        self._timers, self._tracking, self._transmit, self._answer = timers, tracking, transmit, answer
        self._elements, self._routes = table.elements, RouteSupervision(infrastructure, tracking)
        self._named = {(element.kind, element.id): number for number, element in enumerate(table.elements)}
        # Commands for one signal or one set of points go one at a time, so that none overtakes another.
        self._queues: dict[tuple[ElementKind, int], deque[_Queued]] = {}
        self._by_id: dict[int, _Queued] = {}
        self._issued = 0
        self._expected: dict[int, _Expectation] = {}  # by element
        self._asked_for: dict[int, int] = {}  # signal -> the route last requested from it

    def submit(self, peer: str, command: bus.Command) -> None:
        name = "cancel_route" if command.verb == "cancel_from" else command.verb
        verb = Verb[name.upper()]
        kind = ElementKind.SIGNAL if command.verb == "cancel_from" else telegram.TARGETS[verb]
        element = self._named.get((kind, command.target))
        if element is not None and command.verb == "cancel_from":
            element = self._route_from(self._elements[element].position)
            refusal = f"signal {command.target} has no route set" if element is None else None
        else:
            refusal = (
                f"this area has no {kind} {command.target:.100}" if element is None else self._objection(verb, element)
            )
        if len(self._by_id) >= MOST_QUEUED:
            refusal = f"{MOST_QUEUED} commands are already waiting"
        if refusal or element is None:
            self._answer(peer, bus.Outcome(command.id, False, refusal or ""))
            return

        kind, index, _ = self._elements[element]
        key = (ElementKind.SIGNAL, self._layout.routes[index].signal) if kind is ElementKind.ROUTE else (kind, index)
        if verb in _SETTING:
            self._asked_for[key[1]] = element
        self._issued += 1
        start_ms, expires_ms = (min(at_ms, _LATEST_STAMP_MS) for at_ms in (command.start_ms, command.expires_ms))
        body = telegram.command_kind(verb)(self._issued, verb, element, start_ms, expires_ms)
        queued = _Queued(peer, command.id, body, key)
        self._by_id[self._issued] = queued
        self._queues.setdefault(key, deque()).append(queued)
        if len(self._queues[key]) == 1:
            self._start(queued)

    def _route_from(self, signal: int) -> int | None:
        numbers, states = self._tracking.numbers, self._tracking.states
        routes = [
            numbers[ElementKind.ROUTE, r]
            for r in self._layout.routes_from.get(signal, ())
            if (ElementKind.ROUTE, r) in numbers
        ]
        return next((element for element in routes if states[element] in _PENDING), self._asked_for.get(signal))

    def _objection(self, verb: Verb, element: int) -> str | None:
        """What can be seen from here to be senseless. The interlocking has the last word on the rest."""
        layout, tracking, (kind, index, name) = self._layout, self._tracking, self._elements[element]
        if kind is ElementKind.SIGNAL and layout.signals[index].kind is SignalKind.DISTANT:
            return f"signal {name} is a distant signal, and cannot show stop"
        if kind is ElementKind.POINTS:
            section = layout.points[index].section
            if tracking.state(ElementKind.SECTION, section) & OCCUPIED:
                return f"points {name} are under a train"
            for number, route in (
                enumerate(layout.routes) if tracking.state(ElementKind.SECTION, section) & LOCKED else ()
            ):
                if section in route.sections and tracking.state(ElementKind.ROUTE, number) in _PENDING:
                    return f"points {name} locked by route {route.id}"
        return None

    # The queue.

    def _start(self, queued: _Queued) -> None:
        watched, expectation = self._expectation(queued.telegram)
        self._expected.pop(self._tracking.numbers[queued.queue], None)
        if expectation and self._tracking.states[watched] not in expectation.states:
            self._expected[watched] = expectation
        self._send(queued)

    def _send(self, queued: _Queued) -> None:
        """Even past its expiry, when the field can only refuse it or say that it was done: main must know which."""
        if queued.telegram.id not in self._by_id:
            return
        if queued.telegram.verb is Verb.CALL_ON and self._tracking.table.update.stamp_ms > queued.telegram.expires_ms:
            queued.repeats_past_expiry += 1
            if queued.repeats_past_expiry > CALL_ON_REPEATS:  # or it would hold up its signal's commands for ever
                self._finish(queued, bus.Outcome(queued.id, False, "the outstation does not answer a call-on"))
                return
        self._transmit(queued.telegram)
        # Repeating too soon does no harm, so this is stretched far less than a timeout is.
        wait_ms = _REPEAT_AFTER_CYCLES * self._times.cycle_ms + 100 + self._pacing.lag_ms // 10
        self._timers.after(wait_ms, partial(self._send, queued))

    def replied(self, reply: telegram.Reply) -> None:
        if queued := self._by_id.get(reply.id):
            self._finish(queued, bus.Outcome(queued.id, reply.accepted, reply.reason))

    def _finish(self, queued: _Queued, outcome: bus.Outcome) -> None:
        del self._by_id[queued.telegram.id]
        watched, _ = self._expectation(queued.telegram)
        if not outcome.accepted:
            self._expected.pop(watched, None)
        elif watched in self._expected:
            self._expected[watched].due_ms = max(self._timers.now_ms, queued.telegram.start_ms) + self._takes_ms(
                queued.telegram
            )
        self._answer(queued.peer, outcome)
        (queue := self._queues[queued.queue]).remove(queued)
        if queue:
            self._start(queue[0])
        else:
            del self._queues[queued.queue]

    # Supervision.

    def _expectation(self, command: telegram.Command) -> tuple[int, _Expectation | None]:
        """The element that shows a command to have been carried out, and how."""
        _, index, name = self._elements[command.element]
        if command.verb in (Verb.GIVE_CONTROL, Verb.TAKE_CONTROL):
            return command.element, None
        if command.verb in _SETTING:
            signal = self._layout.routes[index].signal
            watched = self._tracking.numbers[ElementKind.SIGNAL, signal]
            text = f"signal {self._layout.signals[signal].id} has not cleared for route {name}"
            is_shown = self._layout.signals[signal].kind is not SignalKind.HAND
            return watched, _Expectation(
                PROCEED | {SignalState.HELD}, text, index, command.verb is Verb.CALL_ON
            ) if is_shown else None
        wanted: dict[Verb, tuple[set[int], str]] = {
            Verb.CANCEL_ROUTE: ({RouteState.FREE, RouteState.IN_USE}, f"route {name} has not been released"),
            Verb.HOLD_SIGNAL: ({SignalState.HELD}, f"signal {name} has not been held"),
            Verb.RELEASE_SIGNAL: ({*PROCEED, SignalState.STOP}, f"signal {name} has not been released"),
            Verb.THROW_NORMAL: ({PointsState.NORMAL}, f"points {name} have not gone normal"),
            Verb.THROW_REVERSE: ({PointsState.REVERSE}, f"points {name} have not gone reverse"),
        }
        is_shown = self._shows_points or telegram.TARGETS[command.verb] is not ElementKind.POINTS
        return command.element, _Expectation(*wanted[command.verb], None) if is_shown else None

    def _takes_ms(self, command: telegram.Command) -> int:
        index = self._elements[command.element].position
        if command.verb in _SETTING:
            own_ms = self._routes.setting_ms(index)
        else:
            own_ms = self._routes.cancelling_ms(index) if command.verb is Verb.CANCEL_ROUTE else self._times.throw_ms
        return own_ms + SPARE_MS + self._pacing.lag_ms

    def observe(self, element: int, state: int) -> None:
        if element in self._expected and state in self._expected[element].states:
            del self._expected[element]

    def overdue(self, has_own_alarm: HasOwnAlarm, has_failed: Callable[[int], bool]) -> Conditions:
        """The arguments tell which sections and points, and which level crossings, explain why a route is not set."""
        conditions, now_ms = {}, self._timers.now_ms
        for element, expectation in self._expected.items():
            route = expectation.route
            if expectation.due_ms is None:
                continue
            if route is not None and self._may_be_waiting(route, expectation.is_call_on, has_failed):
                takes_ms = self._routes.setting_ms(route) + SPARE_MS + self._pacing.lag_ms
                expectation.due_ms = max(expectation.due_ms, now_ms + takes_ms)
            if expectation.due_ms > now_ms:
                continue
            if route is not None and self._is_barred(route, has_own_alarm):
                expectation.due_ms = now_ms + SPARE_MS
            else:
                conditions["command-failed", self._elements[element].id] = expectation.text
        return conditions

    def _may_be_waiting(self, route: int, is_call_on: bool, has_failed: Callable[[int], bool]) -> bool:
        crossings = (crossing for path in self._routes.paths(route) for crossing in path.crossings)
        return any(map(has_failed, crossings)) or self._routes.may_be_waiting(route, is_call_on)

    def _is_barred(self, route: int, has_own_alarm: HasOwnAlarm) -> bool:
        paths = self._routes.paths(route)
        return (
            any(self._tracking.state(ElementKind.SECTION, section) & CLOSED for section in paths[0].sections)
            or any(has_own_alarm(ElementKind.SECTION, s) for path in paths for s in path.sections + path.flank_sections)
            or any(has_own_alarm(ElementKind.POINTS, points) for path in paths for points, _ in path.lies)
        )
