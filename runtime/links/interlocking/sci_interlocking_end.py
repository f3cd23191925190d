"""The interlocking's end of the link by SCI: it starts up and commands the elements, and is each area's outstation."""

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.nodes.base.interlocking_messages import FromInterlocking, FromRailway
from blockpost.protocol.field import telegram
from blockpost.protocol.field.states import LOCKED, ElementKind
from blockpost.protocol.field.telegram import Verb
from blockpost.protocol.sci.bundle import InterlockingBundle, RelayingSide
from blockpost.runtime.links.interlocking import sci_staff
from blockpost.runtime.links.interlocking.carrier import Watcher
from blockpost.runtime.links.interlocking.sci_link import AreaLink, SciLink
from blockpost.runtime.links.interlocking.sci_names import detection_of, in_sci
from blockpost.runtime.links.model import ExternalInterlocking
from blockpost.runtime.links.tcp import TcpListener
from blockpost.topology.model.layout import Layout


class SciInterlockingEnd(SciLink[RelayingSide, FromRailway]):
    """A request is answered as accepted unless it is refused before the next `pump`."""

    def __init__(
        self, external: ExternalInterlocking, layout: Layout, watcher: Watcher, has_staff_channel: bool = True
    ) -> None:
        """Raises OSError."""
        super().__init__(external, layout, watcher, sci_staff.FromRailway, has_staff_channel)
        self._stamp_ms = 0
        self._links_of: dict[int, AreaLink] = {}  # by the id of each request that has come, until it is answered
        self._unanswered: dict[int, None] = {}  # those that have been passed on
        self._open(
            InterlockingBundle(self._terms, self._take, self.rejected), (external.party, external.railway), TcpListener
        )
        self._states = {address: bytearray(len(link.table.elements)) for address, link in self._areas.items()}
        self._worked = {
            ElementKind.ROUTE: frozenset(external.scope.routes),
            ElementKind.SIGNAL: frozenset(external.scope.signals),
            ElementKind.POINTS: frozenset(external.scope.points),
        }

    def send(self, message: FromInterlocking) -> None:
        if not self._is_up:
            return
        match message:
            case messages.PointsOrdered() | messages.SignalOrdered() | messages.CrossingOrdered():
                protocol, position, state = in_sci(message)
                if (number := self._numbers.get((protocol, position))) is not None:
                    self._flush_staff()
                    self._bundle.sides[number].command(state)
            case messages.RouteShown(route, shown):
                self._show(ElementKind.ROUTE, route, shown)
            case messages.LockShown(section, is_locked) if (ElementKind.SECTION, section) in self._places:
                self._show(ElementKind.SECTION, section, LOCKED * is_locked)
            case messages.Refused(identifier, reason):
                self._answer(identifier, reason or "no reason is given")
            case _:
                self._send_to_staff(message)

    def _show(self, kind: ElementKind, position: int, state: int) -> None:
        if place := self._places.get((kind, position)):
            link, number = place
            if self._states[link.table.address][number] != state:
                self._states[link.table.address][number] = state
                self._send_telegram(link, telegram.Changes([(number, state)]))

    def _answer(self, identifier: int, refusal: str) -> None:
        self._unanswered.pop(identifier, None)
        if link := self._links_of.pop(identifier, None):
            self._send_telegram(link, telegram.Reply(identifier, not refusal, refusal))

    def wait_ms(self) -> int:
        return 0 if self._unanswered else super().wait_ms()

    def _send_held(self) -> None:
        for identifier in [*self._unanswered]:
            self._answer(identifier, "")

    def _in_turn(self) -> list[FromRailway]:
        found = super()._in_turn()
        for message in found:
            if isinstance(message, messages.Request):
                self._unanswered[message.id] = None
            elif isinstance(message, messages.Clock):
                self._stamp_ms = message.now_ms
        return found

    def _now_ms(self) -> int:
        return self._stamp_ms

    def _check(self, link: AreaLink, body: telegram.Body) -> None:
        link.checks.from_centre(body)
        if isinstance(body, telegram.Command):
            kind, position, _ = link.table.elements[body.element]
            if body.verb in (Verb.GIVE_CONTROL, Verb.TAKE_CONTROL) or position not in self._worked[kind]:
                raise telegram.TelegramError(telegram.Cause.RANGE)

    def _read(self, link: AreaLink, one: telegram.Telegram) -> list[FromRailway]:
        found: list[FromRailway] = []
        if not self._has_staff:
            self._stamp_ms = one.stamp_ms
        if self._is_up and not self._has_staff:
            found.append(messages.Clock(one.stamp_ms, 1))
        if isinstance(body := one.body, telegram.Command):
            self._links_of[body.id] = link
            found.append(messages.Request(body.id, body.verb, link.table.elements[body.element].position))
        elif isinstance(body, telegram.StatusRequest):
            link.has_status = True
            self._send_telegram(link, telegram.Status(bytes(self._states[link.table.address])))
        return found

    def _take_state(self, number: int, payload: bytes) -> None:
        if self._is_up or (self._bundle.is_established and self._bundle.has_staff_channel):
            self._arrived.append(self._detection(number))

    def _detection(self, number: int) -> messages.Detection:
        return detection_of(self._elements[number], self._bundle.sides[number].state or "")

    def _came_up(self) -> list[FromRailway]:
        """With the staff channel, the railway sends all this itself."""
        if self._has_staff:
            return []
        return [messages.Clock(self._stamp_ms, 1), *map(self._detection, self._elements), messages.Complete()]

    def _forget(self) -> None:
        self._links_of.clear()
        self._unanswered.clear()
        for states in self._states.values():
            states[:] = bytes(len(states))
