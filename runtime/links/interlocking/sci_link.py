"""What both ends of an external interlocking's link by SCI share.

The link is one RaSTA connection for all elements, and one TCP connection for each area's field telegrams. It is up
while all of them are, and if any part fails, every part starts again. It is supervised in real time.
"""

import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import msgspec

from blockpost.nodes.base.elements import AreaTable, area_tables
from blockpost.nodes.base.interlocking_messages import Link
from blockpost.nodes.base.link_checks import BodyChecks
from blockpost.protocol.field import telegram
from blockpost.protocol.field.link import SEQUENCES
from blockpost.protocol.field.states import ElementKind
from blockpost.protocol.field.telegram import Cause, TelegramError
from blockpost.protocol.sci.bundle import Bundle, Side
from blockpost.protocol.sci.session import Terms
from blockpost.protocol.sci.telegrams import Protocol
from blockpost.runtime.links.carrier import address_text
from blockpost.runtime.links.interlocking import sci_staff
from blockpost.runtime.links.interlocking.carrier import Watcher
from blockpost.runtime.links.interlocking.sci_names import sci_elements
from blockpost.runtime.links.interlocking.sci_staff import StaffError, StaffStream, TelegramSent
from blockpost.runtime.links.model import Address, ExternalInterlocking, RastaEndpoint
from blockpost.runtime.links.rasta_network import RastaNetwork
from blockpost.runtime.links.tcp import Tcp
from blockpost.topology.model.layout import Layout

MOST_WAITING = 100_000  # messages in either direction
LEAST_SILENCE_S = 5.0  # on an area's connection, after which it has failed
STARTING_SILENCE_S = 3.0  # after which the elements that have not been started up are named

Received = TypeVar("Received")
_ORDERED = (telegram.Command, telegram.Reply, telegram.Changes)


@dataclass
class AreaLink:
    table: AreaTable
    tcp: Tcp
    checks: BodyChecks
    sent: int = 0
    connection: int = 0  # the one that is in use, by its number; 0 for none
    last_sequence: int | None = None
    has_status: bool = False  # one has been asked for, or has come, over this connection
    heard_s: float = 0.0
    waiting: deque[list[Any]] = field(default_factory=deque)  # what each telegram says, until its place is marked


class SciLink(Generic[Side, Received]):
    def __init__(
        self, external: ExternalInterlocking, layout: Layout, watcher: Watcher, expected: Any, offers_staff: bool
    ) -> None:
        self._external, self._layout, self._watcher = external, layout, watcher
        self.rejected: Counter[str] = Counter()
        self._first = int(offers_staff)  # the first element's number
        self._elements = dict(enumerate(sci_elements(layout, external.scope), self._first))
        self._numbers = {(one.protocol, one.position): number for number, one in self._elements.items()}
        named = [(Protocol.STAFF, sci_staff.NAME)] * offers_staff
        named += [(one.protocol, one.name) for one in self._elements.values()]
        self._terms = [Terms(*one, external.name, external.byte_order, external.version) for one in named]
        self._staff = StaffStream(expected, layout)
        self._areas: dict[int, AreaLink] = {}  # by address
        self._places: dict[tuple[ElementKind, int], tuple[AreaLink, int]] = {}  # each element's link and number
        self._arrived: deque[Any] = deque()  # messages and marks, until the link is up and it is their turn
        self._is_up = self._was_rasta_up = self._has_staff = False
        self._bundle_heard_s = time.monotonic()
        self._failure = self._last_awaited = ""

    def _open(self, bundle: Bundle[Side], ends: Sequence[RastaEndpoint], open_tcp: Callable[[Address], Tcp]) -> None:
        """`ends` has this end first. Raises OSError."""
        self._bundle: Bundle[Side] = bundle
        self.address = address_text(ends[0].channels[0])
        self._network = RastaNetwork(self._external.rasta, [(ends[0], ends[1], bundle)], self, MOST_WAITING)
        tables = area_tables(self._layout)
        try:
            for area, address in self._external.outstations.items():
                table = tables[area]
                self._areas[table.address] = link = AreaLink(table, open_tcp(address), BodyChecks(table, self._layout))
                self._places |= {(one.kind, one.position): (link, n) for n, one in enumerate(table.elements)}
        except OSError:
            self.close()
            raise

    # What each end does in its own way.

    def _now_ms(self) -> int:
        raise NotImplementedError

    def _check(self, link: AreaLink, body: telegram.Body) -> None:
        """Raises TelegramError."""
        raise NotImplementedError

    def _read(self, link: AreaLink, one: telegram.Telegram) -> list[Received]:
        raise NotImplementedError

    def _take_state(self, number: int, payload: bytes) -> None:
        raise NotImplementedError

    def _send_held(self) -> None:
        raise NotImplementedError

    def _came_up(self) -> list[Received]:
        raise NotImplementedError

    def _forget(self) -> None:
        raise NotImplementedError

    # As a carrier.

    def interests(self) -> dict[int, int]:
        found = {fd: events for link in self._areas.values() for fd, events in link.tcp.interests().items()}
        return found | self._network.interests()

    def wait_ms(self) -> int:
        return 0 if self._staff.has_unsent or self._bundle.outgoing else self._network.wait_ms()

    def close(self) -> None:
        self._network.close()
        for link in self._areas.values():
            link.tcp.close()

    def pump(self) -> list[Received | Link]:
        self._send_held()
        self._flush_staff()
        self._network.settle(0)
        self._network.pump()
        self._was_rasta_up |= self._network.is_up(0)
        for link in self._areas.values():
            self._pump_area(link)
        failure, news = self._failure or self._why_failed(), list[Received | Link]()
        if not failure and not self._is_up:
            if (awaited := self._awaited()) and awaited != self._last_awaited:
                self.remark(0, f"waiting for {awaited}")
            self._last_awaited = awaited
            if not awaited:
                self._is_up, self._has_staff = True, self._bundle.has_staff_channel
                self.remark(0, f"the link is up, {'with' if self._has_staff else 'without'} the staff channel")
                news += [Link(True, self._has_staff), *self._came_up()]
        if self._is_up and not failure:
            news += self._in_turn()
        elif failure:
            news += [Link(False)] * self._is_up
            self._start_again(failure)
        return news

    def _why_failed(self) -> str:
        if self._was_rasta_up and not self._network.is_up(0):
            return "RaSTA has closed"
        if self._bundle.has_failed:
            return "an element has closed, or has been started again"
        if len(self._arrived) + sum(len(link.waiting) for link in self._areas.values()) > MOST_WAITING:
            return f"more than {MOST_WAITING} messages are waiting"
        return ""

    def _awaited(self) -> str:
        if not self._network.is_up(0):
            return "the RaSTA connection"
        for link in self._areas.values():
            if not link.has_status:
                return f"the telegrams of area {link.table.area}" + (f" ({link.tcp.trouble})" * bool(link.tcp.trouble))
        if self._bundle.is_established:
            return ""
        if time.monotonic() - self._bundle_heard_s < STARTING_SILENCE_S:
            return "the elements to be started up"
        names = self._bundle.awaited()
        return f"the start-up of {', '.join(names[:5])}" + f" and {len(names) - 5} more" * (len(names) > 5)

    def _start_again(self, cause: str) -> None:
        self.remark(0, f"the link is down: {cause}")
        self._network.hang_up(0)
        self._is_up = self._was_rasta_up = self._has_staff = False
        self._failure = ""
        self._arrived.clear()
        self._staff.clear()
        for link in self._areas.values():
            link.tcp.hang_up()
            link.connection, link.last_sequence, link.has_status = 0, None, False
            link.waiting.clear()
        self._forget()

    def _in_turn(self) -> list[Received]:
        found: list[Received] = []
        while self._arrived:
            if not isinstance(first := self._arrived[0], TelegramSent):
                found.append(first)
            elif (link := self._areas.get(first.address)) is None:
                self._reject("address", f"the staff channel marks a telegram of the unknown address {first.address}")
            elif link.waiting:
                found += link.waiting.popleft()
            else:
                break
            self._arrived.popleft()
        return found

    def _reject(self, cause: str, text: str) -> None:
        self.rejected[cause] += 1
        self.remark(0, f"rejected: {text}")

    # Field telegrams.

    def _pump_area(self, link: AreaLink) -> None:
        received, area, now_s = link.tcp.pump(), link.table.area, time.monotonic()
        connection = link.tcp.connections * link.tcp.is_connected
        if link.connection and connection != link.connection:
            self._failure = f"the connection for the telegrams of area {area} has closed"
            return
        if received or not link.connection:
            link.connection, link.heard_s = connection, now_s
        elif now_s - link.heard_s > max(LEAST_SILENCE_S, 2 * self._external.rasta.t_max_ms / 1000):
            self._failure = f"no telegram of area {area} has come for {now_s - link.heard_s:.0f} s"
        for data in received:
            self._watcher.field_telegram(area, False, data)
            try:
                one = self._checked(link, data)
            except TelegramError as error:
                self._reject(error.cause.value, f"a telegram of area {area}, for its {error.cause.value}")
                if self._bundle.has_staff_channel:  # its mark would be taken for the next one's
                    self._failure = f"a telegram of area {area} is missing from the order"
                continue
            if self._bundle.has_staff_channel and isinstance(one.body, _ORDERED):
                link.waiting.append(self._read(link, one))
            else:
                self._arrived += self._read(link, one)

    def _checked(self, link: AreaLink, data: bytes) -> telegram.Telegram:
        """Its age is not checked, since the other end's clock may stand or jump."""
        one = telegram.decode(data)
        if one.address != link.table.address:
            raise TelegramError(Cause.ADDRESS)
        if link.last_sequence is not None and not 0 < (one.sequence - link.last_sequence) % SEQUENCES < SEQUENCES // 2:
            raise TelegramError(Cause.SEQUENCE)
        self._check(link, one.body)
        link.last_sequence = one.sequence
        return one

    def _send_telegram(self, link: AreaLink, body: telegram.Body) -> None:
        data = telegram.encode((link.table.address, link.sent % SEQUENCES, self._now_ms(), body))
        link.sent += 1
        link.tcp.send(data)
        self._watcher.field_telegram(link.table.area, True, data)
        if isinstance(body, _ORDERED):
            self._send_to_staff(TelegramSent(link.table.address))

    # SCI.

    def _send_to_staff(self, record: msgspec.Struct) -> None:
        if self._has_staff:
            self._staff.write(record)

    def _flush_staff(self) -> None:
        """It comes before any other SCI telegram, which keeps the order."""
        for payload in self._staff.payloads():
            self._bundle.sides[0].send_data(payload)

    def _take(self, number: int, payload: bytes) -> None:
        if number >= self._first:
            self._take_state(number, payload)
        elif not self._failure:
            try:
                self._arrived += self._staff.read(payload)
            except StaffError as error:
                self.rejected["staff"] += 1
                self._failure = str(error)

    # As the RaSTA network's listener.

    def carry(self, number: int, channel: int, is_sent: bool, data: bytes) -> list[tuple[int, bytes]]:
        return [(0, data)]

    def datagram(self, number: int, is_sent: bool, data: bytes) -> None:
        self._watcher.datagram(is_sent, data)

    def message(self, number: int, is_sent: bool, data: bytes) -> None:
        self._bundle_heard_s = time.monotonic()
        self._watcher.sci_telegram(is_sent, data)

    def remark(self, number: int, text: str) -> None:
        self._watcher.remark(text)
