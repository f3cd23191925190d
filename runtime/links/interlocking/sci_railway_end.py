"""The railway's end of the link by SCI: it plays every element, and the centre's end of each area's telegrams."""

import time
from secrets import randbits

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.nodes.base.interlocking_messages import FromInterlocking, FromRailway
from blockpost.protocol.field import telegram
from blockpost.protocol.field.link import COMMANDS_REMEMBERED
from blockpost.protocol.field.states import LOCKED, ElementKind, RouteState, SignalState
from blockpost.protocol.sci.bundle import ElementBundle, RelayedElement
from blockpost.protocol.sci.telegrams import DARK, DARK_AT, Protocol
from blockpost.runtime.links.interlocking import sci_staff
from blockpost.runtime.links.interlocking.carrier import Watcher
from blockpost.runtime.links.interlocking.sci_link import AreaLink, SciLink
from blockpost.runtime.links.interlocking.sci_names import UNKNOWN_STATES, in_sci, order_of
from blockpost.runtime.links.model import ExternalInterlocking
from blockpost.runtime.links.tcp import TcpCaller
from blockpost.topology.model.layout import Layout

STATUS_EVERY_S = 1.0  # the requests also keep the other end's clock
EXPIRES_AFTER_MS = 600_000
_LATEST_MS = 2**32 - 1


class SciRailwayEnd(SciLink[RelayedElement, FromInterlocking]):
    def __init__(self, external: ExternalInterlocking, layout: Layout, watcher: Watcher) -> None:
        """Raises OSError."""
        super().__init__(external, layout, watcher, sci_staff.FromInterlocking, offers_staff=True)
        self._clock, self._clock_s, self._stamp_ms = messages.Clock(0, 0), 0.0, 0
        self._status_due_s: dict[int, float] = {}  # by address
        self._routes = frozenset(external.scope.routes)
        self._command_id = randbits(31)  # a request that is repeated must not look like a repeated telegram
        self._requests: dict[int, int] = {}  # the id of each that is unanswered, by its command's
        self._shown: dict[tuple[ElementKind, int], int] = {}
        self._ordered: dict[int, str] = {}  # by element
        self._is_complete = False
        states = [UNKNOWN_STATES.get(one.protocol, "") for one in self._terms]
        self._open(
            ElementBundle(self._terms, states, self._take, self.rejected), (external.railway, external.party), TcpCaller
        )

    def send(self, message: FromRailway) -> None:
        """Detection is kept even while the link is down, for the elements' start-up."""
        if isinstance(message, messages.Detection):
            self._report(message)
        elif isinstance(message, messages.Request):
            self._command(message)
        else:
            self._send_to_staff(message)
        if isinstance(message, messages.TrainsReported):
            self._report(messages.SectionDetected(message.section, message.is_occupied))
        elif isinstance(message, messages.Clock):
            self._clock, self._clock_s = message, time.monotonic()
        elif isinstance(message, messages.Complete):
            self._is_complete = self._is_up

    def _report(self, detection: messages.Detection) -> None:
        protocol, position, state = in_sci(detection)
        if (number := self._numbers.get((protocol, position))) is None:
            return
        element = self._bundle.sides[number]
        # Our own interlocking takes no notice of the start-up's reports, which have no place in the order.
        if state != element.state or (self._has_staff and not (self._is_complete and protocol is Protocol.TDS)):
            self._flush_staff()
            element.put(state)

    def _command(self, request: messages.Request) -> None:
        if not self._is_up or (place := self._places.get((telegram.TARGETS[request.verb], request.element))) is None:
            return
        self._command_id = (self._command_id + 1) % 2**32
        self._requests[self._command_id] = request.id
        if len(self._requests) > COMMANDS_REMEMBERED:
            del self._requests[next(iter(self._requests))]
        expires_ms = min(self._now_ms() + EXPIRES_AFTER_MS, _LATEST_MS)
        kind = telegram.command_kind(request.verb)
        self._send_telegram(place[0], kind(self._command_id, request.verb, place[1], 0, expires_ms))

    def _now_ms(self) -> int:
        now_ms = self._clock.now_ms + int((time.monotonic() - self._clock_s) * 1000 * self._clock.speed)
        self._stamp_ms = min(max(self._stamp_ms, now_ms), _LATEST_MS)
        return self._stamp_ms

    def _send_held(self) -> None:
        now_s = time.monotonic()
        for address, link in self._areas.items():
            if link.connection and now_s >= self._status_due_s.get(address, 0):
                self._status_due_s[address] = now_s + STATUS_EVERY_S
                self._send_telegram(link, telegram.StatusRequest())

    def _check(self, link: AreaLink, body: telegram.Body) -> None:
        link.checks.from_field(body)

    def _read(self, link: AreaLink, one: telegram.Telegram) -> list[FromInterlocking]:
        match one.body:
            case telegram.Changes(changes):
                return self._changed(link, [*changes])
            case telegram.Status(states):
                link.has_status = True
                is_in_order = self._bundle.is_established and not self._bundle.has_staff_channel
                return self._changed(link, [*enumerate(states)]) if is_in_order else []
            case telegram.Reply(identifier, is_accepted, reason) if identifier in self._requests:
                request = self._requests.pop(identifier)
                return [] if is_accepted else [messages.Refused(request, reason)]
        return []

    def _changed(self, link: AreaLink, states: list[tuple[int, int]]) -> list[FromInterlocking]:
        """Only routes and locks are the interlocking's to report. The railway knows the rest for itself."""
        found: list[FromInterlocking] = []
        for number, state in states:
            kind, position, _ = link.table.elements[number]
            if kind is ElementKind.SECTION:
                state &= LOCKED
            elif kind is not ElementKind.ROUTE or position not in self._routes:
                continue
            if state != self._shown.get((kind, position), 0):
                self._shown[kind, position] = state
                is_route = kind is ElementKind.ROUTE
                found.append(
                    messages.RouteShown(position, RouteState(state))
                    if is_route
                    else messages.LockShown(position, bool(state))
                )
        return found

    def _take_state(self, number: int, payload: bytes) -> None:
        element, side = self._elements[number], self._bundle.sides[number]
        state = self._terms[number].state_in(payload) or f"state {payload[0]:#04x}"
        if element.protocol is Protocol.LS and payload[DARK_AT : DARK_AT + 1] == bytes([DARK]):
            state = "dark"
        if not element.is_worked:
            self._reject("scope", f"an order to {element.name}, which this interlocking does not work")
        elif order := order_of(element, state):
            self._arrived.append(order)
            is_settled, self._ordered[number] = self._ordered.get(number, state) == state, state
            if is_settled and state == side.state and not self._bundle.has_staff_channel:
                side.put(state)  # nothing will change, and an interlocking may wait for an answer
        else:
            self._reject("range", f"{element.name} cannot be ordered to {state}")
            if element.protocol is Protocol.LS:
                self._ordered[number] = "stop"
                self._arrived.append(messages.SignalOrdered(element.position, SignalState.STOP))

    def _came_up(self) -> list[FromInterlocking]:
        self._status_due_s.clear()  # a status from before the elements were started up has not been read
        return []

    def _forget(self) -> None:
        self._is_complete = False
        for known in (self._status_due_s, self._requests, self._shown, self._ordered):
            known.clear()
