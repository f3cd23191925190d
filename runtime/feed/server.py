"""The sockets of a STOMP topic's readers. It never waits for one of them."""

import select
import socket
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import count

from blockpost.protocol.stomp.session import Session

MOST_CONNECTIONS = 64
LINGER_S = 10.0  # for a reader whose session has ended to take the rest, before its socket is closed
LAST_WAIT_S = 2.0  # when the server closes: for any reader to take something more
_SEND_BUFFER_BYTES = 2**16  # so that a reader's backlog is in its session's queue, where it is counted
_READ_BYTES = 4096


class _Reader:
    def __init__(self, connection: socket.socket, session: Session) -> None:
        self.socket, self.session = connection, session
        self.is_over = False
        self._ended_s: float | None = None
        self._has_said_all = False

    def read(self, now_s: float) -> None:
        try:
            if data := self.socket.recv(_READ_BYTES):
                self.session.receive(data, now_s)
            else:
                self.is_over = True
        except BlockingIOError:
            pass
        except OSError:
            self.is_over = True

    def write(self, now_s: float) -> None:
        """At the end it lets the reader close first, since closing with input unread would lose the last frames."""
        self.session.check_timers(now_s)
        self.session.write(self._send, now_s)
        if not self.session.ending:
            return
        self._ended_s = self._ended_s or now_s
        self.is_over |= now_s - self._ended_s > LINGER_S
        if not self.session.queued_bytes and not self._has_said_all:
            self._has_said_all = True
            with suppress(OSError):
                self.socket.shutdown(socket.SHUT_WR)

    def _send(self, data: bytes) -> int:
        try:
            return self.socket.send(data)
        except OSError as error:
            self.is_over |= not isinstance(error, BlockingIOError)
            return 0


class TopicServer:
    def __init__(
        self,
        listening: socket.socket,
        topic: str,
        greeting: Callable[[], Iterable[bytes]],
        log: Callable[[str, str], None],
    ) -> None:
        """`log` takes the name of a reader that has gone, and the cause."""
        self._listening, self._topic, self._greeting, self._log = listening, topic, greeting, log
        self._readers: dict[str, _Reader] = {}
        self._numbers = count(1)
        self._is_closing = False
        listening.setblocking(False)

    @property
    def connections(self) -> int:
        return len(self._readers)

    @property
    def subscribers(self) -> int:
        return sum(bool(reader.session.subscriptions) for reader in self._readers.values())

    def publish(self, body: bytes) -> None:
        for reader in self._readers.values():
            reader.session.publish(body)

    def pump(self, wait_s: float) -> None:
        """Waits no longer than that for a socket to be ready."""
        poll = select.poll()
        if not self._is_closing:
            poll.register(self._listening, select.POLLIN)
        for reader in self._readers.values():
            poll.register(reader.socket, select.POLLIN | select.POLLOUT * bool(reader.session.queued_bytes))
        ready, now_s = dict(poll.poll(wait_s * 1000)), time.monotonic()
        for name, reader in [*self._readers.items()]:
            if reader.socket.fileno() in ready:
                reader.read(now_s)
            reader.write(now_s)
            if reader.is_over:
                self._forget(name)
        if self._listening.fileno() in ready:
            self._accept(now_s)

    def _accept(self, now_s: float) -> None:
        try:
            connection, _ = self._listening.accept()
            connection.setblocking(False)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError:  # it has gone already
            return
        name = f"reader-{next(self._numbers)}"
        self._readers[name] = reader = _Reader(connection, Session(name, self._topic, self._greeting, now_s))
        if len(self._readers) > MOST_CONNECTIONS:
            reader.session.fail(f"there are already {MOST_CONNECTIONS} connections")
            reader.read(now_s)
            reader.write(now_s)
            self._forget(name)

    def _forget(self, name: str) -> None:
        reader = self._readers.pop(name)
        reader.socket.close()
        self._log(name, reader.session.ending or "it has closed its connection")

    def close(self) -> None:
        """Sends what is queued, for as long as some reader is taking it, but no longer than LINGER_S."""
        self._is_closing = True
        self._listening.close()
        for reader in self._readers.values():
            reader.session.end("the run is over")
        queued, moved_s = -1, time.monotonic()
        while self._readers and time.monotonic() - moved_s < LAST_WAIT_S:
            self.pump(0.02)
            if (left := sum(reader.session.queued_bytes for reader in self._readers.values())) != queued:
                queued, moved_s = left, time.monotonic()
        for name in [*self._readers]:
            self._forget(name)
