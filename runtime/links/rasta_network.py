"""SCI sessions over RaSTA over UDP, in real time. A connection that closes is opened again."""

import select
import socket
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from secrets import randbits
from typing import Any, Protocol

from blockpost.nodes.base.node import TimerQueue
from blockpost.protocol.rasta import Connection, Settings, State
from blockpost.protocol.rasta.connection import MOST_WAITING
from blockpost.protocol.rasta.pdu import parties
from blockpost.protocol.sci.session import Conversation
from blockpost.runtime.links.carrier import resolved
from blockpost.runtime.links.model import Address, RastaEndpoint

CALL_AGAIN_AFTER_MS = 500
LONGEST_WAIT_MS = 100
_LARGEST_DATAGRAM_BYTES = 4096
_MOST_AT_ONCE = 200


class Listener(Protocol):
    """Each call names a device by its place in the list."""

    def carry(self, number: int, channel: int, is_sent: bool, data: bytes) -> list[tuple[int, bytes]]:
        """What a channel makes of a datagram: each copy, after how many milliseconds."""

    def datagram(self, number: int, is_sent: bool, data: bytes) -> None: ...

    def message(self, number: int, is_sent: bool, data: bytes) -> None:
        """One that has been received is passed on after its session has taken it."""

    def remark(self, number: int, text: str) -> None: ...


def clock_ms() -> int:
    return time.monotonic_ns() // 1_000_000


@dataclass
class _End:
    connection: Connection
    session: Conversation
    channels: list[tuple[socket.socket, Address]]
    is_client: bool
    opens_ms: int | None = 0
    was_up: bool = False
    was_established: bool = False
    last_remark: str = ""
    connections: int = 0


class RastaNetwork:
    def __init__(
        self,
        settings: Settings,
        sessions: Sequence[tuple[RastaEndpoint, RastaEndpoint, Conversation]],
        listener: Listener,
        most_waiting: int = MOST_WAITING,
    ) -> None:
        """Each session comes after this end of its connection and the other. Raises OSError."""
        self._listener, self._sockets = listener, dict[Address, socket.socket]()
        self._ends: list[_End] = []
        self._numbers: dict[tuple[int, int] | None, int] = {}  # by the two ids, its own first
        self._in_transit = TimerQueue(0)
        try:
            for own, peer, session in sessions:
                channels = [(self._bound(a), resolved(b)[1]) for a, b in zip(own.channels, peer.channels, strict=True)]
                self._numbers[own.id, peer.id] = len(self._ends)
                self._ends.append(
                    _End(Connection(settings, own.id, peer.id, most_waiting), session, channels, own.id < peer.id)
                )
        except OSError:
            self.close()
            raise

    def _bound(self, address: Address) -> socket.socket:
        """Connections may share one."""
        if address not in self._sockets:
            family, found = resolved(address)
            self._sockets[address] = bound = socket.socket(family, socket.SOCK_DGRAM)
            bound.setblocking(False)
            bound.bind(found)
        return self._sockets[address]

    def interests(self) -> dict[int, int]:
        return {bound.fileno(): select.POLLIN for bound in self._sockets.values()}

    def wait_ms(self) -> int:
        times_ms = [t for end in self._ends for t in (end.opens_ms, end.connection.due_ms(), end.session.due_ms())]
        times_ms.append(self._in_transit.due_ms())
        now_ms = clock_ms()
        return max(0, min([LONGEST_WAIT_MS, *(at_ms - now_ms for at_ms in times_ms if at_ms is not None)]))

    def pump(self) -> None:
        """Takes from the channels in turn, so that no copy from a closed connection is left over for the next."""
        unread = deque(self._sockets.values())
        for _ in range(_MOST_AT_ONCE * len(unread)):
            if not unread:
                break
            with suppress(BlockingIOError, ConnectionError):
                data = (bound := unread.popleft()).recv(_LARGEST_DATAGRAM_BYTES)
                unread.append(bound)
                self._arrive(bound, data)
        self._in_transit.run(clock_ms())
        for number, end in enumerate(self._ends):
            now_ms = clock_ms()
            if end.opens_ms is not None and end.opens_ms <= now_ms:
                end.opens_ms = None
                end.connection.open(now_ms, randbits(32))
            end.connection.wake(now_ms)
            end.session.wake(now_ms)
            self.settle(number)

    def _arrive(self, bound: socket.socket, data: bytes) -> None:
        """One that is for no connection here is dropped."""
        if (number := self._numbers.get(parties(data))) is not None:
            channel = 1 if self._ends[number].channels[0][0] is bound else 2
            self._carry(number, channel, False, data, partial(self._take, number))

    def _take(self, number: int, data: bytes) -> None:
        self._listener.datagram(number, False, data)
        self._ends[number].connection.receive(clock_ms(), data)
        self.settle(number)

    def settle(self, number: int) -> None:
        """Passes things between a session and its connection. Call it after telling the session anything."""
        end, now_ms = self._ends[number], clock_ms()
        connection, session = end.connection, end.session
        if connection.is_up and not end.was_up:
            end.was_up, end.connections = True, end.connections + 1
            self._remark(number, "RaSTA is up")
            session.connected(now_ms)
        while connection.delivered:
            session.receive(now_ms, message := connection.delivered.pop(0))
            self._listener.message(number, False, message)
        while session.outgoing:
            try:
                connection.send(now_ms, message := session.outgoing.pop(0))
                self._listener.message(number, True, message)
            except ValueError:  # it has closed, or its peer takes nothing
                connection.close(now_ms)
        self._transmit(number)
        if connection.state is State.CLOSED and end.opens_ms is None:
            session.disconnected()
            self._remark(number, f"RaSTA is down: {connection.why_closed}")
            end.was_up, end.opens_ms = False, now_ms + CALL_AGAIN_AFTER_MS * end.is_client
        while session.notes:
            self._remark(number, session.notes.pop(0))
        if session.is_established != end.was_established:
            end.was_established = session.is_established
            self._remark(number, f"SCI is {'established' if session.is_established else 'down'}")

    def _transmit(self, number: int) -> None:
        end = self._ends[number]
        while end.connection.outgoing:
            self._listener.datagram(number, True, data := end.connection.outgoing.pop(0))
            for channel, (bound, address) in enumerate(end.channels, 1):
                self._carry(number, channel, True, data, partial(_send, bound, address))

    def _carry(self, number: int, channel: int, is_sent: bool, data: bytes, deliver: Callable[[bytes], None]) -> None:
        for delay_ms, copy in self._listener.carry(number, channel, is_sent, data):
            if delay_ms:
                self._in_transit.at(clock_ms() + delay_ms, partial(deliver, copy))
            else:
                deliver(copy)

    def _remark(self, number: int, text: str) -> None:
        if text != self._ends[number].last_remark:
            self._ends[number].last_remark = text
            self._listener.remark(number, text)

    def is_up(self, number: int) -> bool:
        return self._ends[number].connection.is_up

    def hang_up(self, number: int) -> None:
        """The connection is then opened again, as after any failure."""
        if self.is_up(number):
            self._ends[number].connection.close(clock_ms())
            self.settle(number)

    def standing(self, number: int) -> dict[str, Any]:
        end = self._ends[number]
        state = "up" if end.session.is_established else "starting" if end.connection.is_up else "down"
        return {"state": state, "connections": end.connections, "rejected": dict(end.connection.rejected)}

    def close(self) -> None:
        for number, end in enumerate(self._ends):
            end.connection.close(clock_ms())
            self._transmit(number)
        for bound in self._sockets.values():
            bound.close()


def _send(bound: socket.socket, address: Address, data: bytes) -> None:
    with suppress(OSError):
        bound.sendto(data, address)
