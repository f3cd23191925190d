"""A field link over TCP."""

import os
import select
import socket
import time
from contextlib import suppress

from blockpost.protocol.field.framing import Deframer
from blockpost.runtime.links.carrier import Splitter, Stream, address_text, is_ready, resolved
from blockpost.runtime.links.model import Address

CALL_WITHIN_S = 3.0
DEAD_AFTER_S = 10  # for a connection on which nothing is acknowledged


class Tcp(Stream):
    _socket: socket.socket | None = None
    connections = 0  # that have been made

    def _use(self, connected: socket.socket) -> None:
        self._socket, self.connections = connected, self.connections + 1
        connected.setblocking(False)
        connected.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        options = {"TCP_NODELAY": 1, "TCP_KEEPIDLE": 2, "TCP_KEEPINTVL": 2, "TCP_USER_TIMEOUT": DEAD_AFTER_S * 1000}
        for name, value in options.items():
            if hasattr(socket, name):
                connected.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        self._take(connected.fileno())

    def _drop(self) -> None:
        super()._drop()
        if self._socket:
            self._socket.close()
        self._socket = None

    def hang_up(self) -> None:
        self._drop()

    def close(self) -> None:
        self._drop()


class TcpListener(Tcp):
    """A new call replaces the last, whose caller may have died without a word."""

    def __init__(self, address: Address) -> None:
        super().__init__()
        family, address = resolved(address)
        self._listener = socket.create_server(address, family=family)
        self._listener.setblocking(False)
        self.address = address_text(self._listener.getsockname())

    def interests(self) -> dict[int, int]:
        return super().interests() | {self._listener.fileno(): select.POLLIN}

    def pump(self) -> list[bytes]:
        with suppress(OSError):
            connected, _ = self._listener.accept()
            self._drop()
            self._use(connected)
        return super().pump()

    def close(self) -> None:
        super().close()
        self._listener.close()


class TcpCaller(Tcp):
    def __init__(self, address: Address, splitter: type[Splitter] = Deframer) -> None:
        super().__init__(splitter)
        self._family, self._target = resolved(address)

    def interests(self) -> dict[int, int]:
        return {self._socket.fileno(): select.POLLOUT} if self._socket and self._fd is None else super().interests()

    def pump(self) -> list[bytes]:
        try:
            if self._socket is None and time.monotonic() >= self._again_s:
                self._call()
            if self._socket and self._fd is None:
                self._await_answer(self._socket)
        except OSError as error:
            self.trouble = f"{address_text(self._target)}: {error.strerror or 'no answer'}"
            self._drop()
        return super().pump()

    def _call(self) -> None:
        self._socket, self._again_s = socket.socket(self._family), time.monotonic() + CALL_WITHIN_S
        self._socket.setblocking(False)
        with suppress(BlockingIOError):
            self._socket.connect(self._target)

    def _await_answer(self, calling: socket.socket) -> None:
        if is_ready(calling.fileno(), select.POLLOUT):
            if code := calling.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(code, os.strerror(code))
            if calling.getpeername() == calling.getsockname():
                raise ConnectionError  # on loopback, a call to a port that nobody has can reach itself
            self._use(calling)
        elif time.monotonic() > self._again_s:
            raise TimeoutError
