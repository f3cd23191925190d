"""Our interlocking as a node of its own, which knows the railway only by messages.

It starts afresh whenever its link comes up. If any section is occupied then, it first waits until every train that may
have seen a clear signal has stopped or passed it. It then locks the track ahead of each train before it sets routes.
"""

from collections import defaultdict
from collections.abc import Collection
from enum import IntEnum
from typing import assert_never

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.nodes.base.node import Node, Outbox
from blockpost.nodes.field.interface import StopCause
from blockpost.nodes.field.interlocking.equipment import Connections
from blockpost.nodes.field.interlocking.interlocking import Interlocking
from blockpost.nodes.field.keyed_timers import KeyedTimers
from blockpost.nodes.field.observer import FieldObserver
from blockpost.protocol.field.states import LOCKED, CrossingState, ElementKind, RouteState, SignalState
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Layout, Position, SignalKind
from blockpost.topology.model.scopes import scope_of

MOST_REQUESTS_HELD = 10_000  # while it starts


class _Timer(IntEnum):
    START = 0
    PERMISSIONS = 1


class _Sender(FieldObserver):
    """Stands where the trackside and the outstations would, until its interlocking is replaced."""

    def __init__(self, layout: Layout, outbox: Outbox, has_staff_channel: bool) -> None:
        self._layout, self._outbox, self._has_staff_channel = layout, outbox, has_staff_channel
        self._aspects: dict[int, SignalState] = {}
        self._routes = [RouteState.FREE] * len(layout.routes)
        self._is_locked = bytearray(len(layout.sections))
        self.is_connected, self.has_asked_for_check = True, False

    def send(self, message: messages.FromInterlocking) -> None:
        if self.is_connected:
            self._outbox.messages.append((messages.INTERLOCKING, messages.encode(message)))

    def clear(self, signal: int, aspect: SignalState, route: int, is_call_on: bool) -> None:
        self.repeat(signal, SignalState.SHUNT if self._layout.signals[signal].kind is SignalKind.HAND else aspect)

    def stop(self, signal: int, cause: StopCause) -> None:
        self.repeat(signal, SignalState.STOP)

    def repeat(self, distant: int, aspect: SignalState) -> None:
        if self._aspects.get(distant) is not aspect:
            self._aspects[distant] = aspect
            self.send(messages.SignalOrdered(distant, aspect))

    def throw(self, points: int, position: Position, takes_ms: int) -> bool:
        self.put(points, position)
        return True

    def put(self, points: int, position: Position) -> None:
        self.send(messages.PointsOrdered(points, position))

    def order(self, crossing: int, is_closed: bool) -> None:
        self.send(messages.CrossingOrdered(crossing, is_closed))

    def indicate(self, kind: ElementKind, index: int, state: int) -> None:
        if kind is ElementKind.SECTION and self._is_locked[index] != bool(state & LOCKED):
            self._is_locked[index] = bool(state & LOCKED)
            self.send(messages.LockShown(index, bool(state & LOCKED)))

    def show_crossing(self, index: int, state: CrossingState) -> None:
        return

    def route_shown(self, route: int, state: str) -> None:
        if self._routes[route] is not (shown := RouteState[state.upper()]):
            self._routes[route] = shown
            self.send(messages.RouteShown(route, shown))

    def call_staff(self, at_once: bool) -> None:
        if self._has_staff_channel and (at_once or not self.has_asked_for_check):
            self.has_asked_for_check = True
            self.send(messages.CheckAsked(at_once))


class InterlockingNode(Node):
    def __init__(self, infrastructure: Infrastructure, areas: Collection[str], start_ms: int) -> None:
        super().__init__(messages.INTERLOCKING, start_ms, None)
        self._infrastructure, self._layout = infrastructure, infrastructure.layout
        self.scope = scope_of(infrastructure, areas)
        self._own_timers = KeyedTimers(self.timers, self._time_up)
        self._connect(messages.Link(False))

    def _connect(self, link: messages.Link) -> None:
        self._has_staff_channel = link.has_staff_channel
        self._sender = sender = _Sender(self._layout, self.outbox, link.has_staff_channel)
        sender.is_connected = link.is_up
        to = Connections(sender, sender, sender, sender, sender, lambda _: False, sender.call_staff, self.pacing)
        self.interlocking = Interlocking(self._infrastructure, self.timers, to, set(self.scope.signals))
        if not link.has_staff_channel:
            self.interlocking.equipment.occupancy.do_without_staff()
        self.interlocking.on_release = self._released
        self.has_started = self._awaits_check = False
        self._held: list[messages.Request] = []
        self._asked: dict[int, messages.PermissionAsked] = {}  # by route
        self._own_timers.cancel(_Timer.START, 0)

    def receive(self, now_ms: int, peer: str, data: bytes) -> None:
        """Raises msgspec.DecodeError."""
        self.timers.run(max(now_ms, self.timers.now_ms))
        match message := messages.decode_from_railway(data):
            case messages.Link():
                self._sender.is_connected = False  # the old interlocking's timers may still go off
                self._connect(message)
            case messages.Complete():
                self._complete()
            case messages.Request():
                self._obey(message)
            case messages.SectionDetected(section, is_occupied):
                self.interlocking.section_detected(section, is_occupied)
            case messages.PointsDetected(points, position):
                self.interlocking.points_detected(points, position)
            case messages.SignalDetected(signal, aspect):
                shown = SignalState.STOP if self._layout.signals[signal].kind is SignalKind.HAND else aspect
                self.interlocking.signal_detected(signal, shown, aspect is not SignalState.STOP)
            case messages.CrossingDetected(crossing, state):
                self.interlocking.crossing_detected(crossing, state)
            case _:
                self._hear_staff(message)

    def _hear_staff(self, message: messages.FromStaff) -> None:
        interlocking = self.interlocking
        match message:
            case messages.Clock():
                self.pacing.speed = message.speed or self.pacing.speed
            case messages.Ping(number):
                self.timers.run(self.timers.now_ms)
                self._sender.send(messages.Pong(number, self.due_ms()))
            case messages.TrainsReported(section, edges, is_occupied):
                interlocking.trains_reported(section, edges, is_occupied)
            case messages.TrainsFound():
                self._found(message)
            case messages.TrainArrived(sections):
                interlocking.train_arrived(sections)
            case messages.TrainAstride(signal, sections):
                interlocking.train_is_astride(signal, sections)
            case messages.TrainStarts(route):
                interlocking.train_starts_astride(route)
            case messages.SectionClosed(section, is_closed):
                interlocking.close_section(section, is_closed)
            case messages.PointsMended(points):
                interlocking.points_mended(points)
            case messages.PermissionAsked():
                self._asked[message.route] = message
                self._released()
            case _:
                assert_never(message)

    def _found(self, message: messages.TrainsFound) -> None:
        found, entered_ms = defaultdict(list), [-1] * len(self._layout.edges)
        for edge in message.edges:
            found[self._layout.edges[edge].section].append(edge)
        for edge, at_ms in message.entered_ms:
            entered_ms[edge] = at_ms
        self._sender.has_asked_for_check = False
        self.interlocking.trains_found(found, entered_ms)
        if self._awaits_check:
            self._start()

    def _obey(self, request: messages.Request) -> None:
        if self.has_started:
            refusal = self.interlocking.execute(request.verb, request.element)
        elif not (refusal := "the interlocking is starting" * (len(self._held) >= MOST_REQUESTS_HELD)):
            self._held.append(request)
        if refusal:
            self._sender.send(messages.Refused(request.id, refusal))

    # Starting.

    def _complete(self) -> None:
        if self.has_started:
            return
        if any(self.interlocking.equipment.occupancy.shows):
            table, routes_from = self._infrastructure.control_table, self._layout.routes_from
            routes = (route for signal in self.scope.signals for route in routes_from.get(signal, ()))
            wait_ms = max((table[route].approach_release_ms for route in routes), default=0)
            self._own_timers.after(wait_ms, _Timer.START, 0)
        else:
            self._start()

    def _time_up(self, timer: _Timer, _: int) -> None:
        if timer is _Timer.PERMISSIONS:
            self._give_permissions()
        elif self._has_staff_channel:
            self._awaits_check = True
            self._sender.call_staff(at_once=True)
        else:
            self._start()

    def _start(self) -> None:
        self.has_started, self._awaits_check = True, False
        self.interlocking.relock()
        self.interlocking.start()
        held, self._held = self._held, []
        for request in held:
            self._obey(request)
        self._released()

    # Passing signals at stop.

    def _released(self) -> None:
        if self._asked and self.has_started:
            self._own_timers.after(0, _Timer.PERMISSIONS, 0)

    def _give_permissions(self) -> None:
        interlocking = self.interlocking
        for route, asked in [*self._asked.items()]:
            if asked.purpose == "overrun":
                is_allowed = interlocking.let_go_on(route, asked.sections)
            elif asked.purpose == "start":
                is_allowed = interlocking.may_start_in_block(route)
            else:
                is_allowed = interlocking.let_pass_on_sight(route)
            if is_allowed:
                del self._asked[route]
                self._sender.send(messages.PermissionGiven(route))
