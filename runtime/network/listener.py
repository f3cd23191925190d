"""A socket for any number of programs that come and go. Until it closes, it never waits for one of them."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Protocol

import zmq

LARGEST_REQUEST_BYTES = 2**16
MOST_QUEUED = 1000  # for each program, each way; what is sent past that is dropped
_MOST_AT_ONCE = 100
_LINGER_MS = 1000  # on closing, for what is still queued


class Clients(Protocol):
    """Where main meets its clients, which it knows by their addresses."""

    endpoint: str

    @property
    def socket(self) -> "zmq.Socket[bytes]": ...

    def received(self) -> Iterator[tuple[bytes, bytes]]: ...

    def send(self, address: bytes, data: bytes) -> None: ...

    def refusal(self, address: bytes) -> str | None:
        """Why that one may not command."""


class Listener:
    def __init__(self, endpoint: str | None = None) -> None:
        self._context = zmq.Context()
        self.socket: zmq.Socket[bytes] = self._context.socket(zmq.ROUTER)
        self.socket.setsockopt(zmq.LINGER, _LINGER_MS)
        self.socket.setsockopt(zmq.MAXMSGSIZE, LARGEST_REQUEST_BYTES)
        self.socket.set_hwm(MOST_QUEUED)
        self.socket.bind(endpoint or "tcp://127.0.0.1:*")
        self.endpoint = self.socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def received(self) -> Iterator[tuple[bytes, bytes]]:
        """Some of what is waiting, each with its sender's address."""
        for _ in range(_MOST_AT_ONCE):
            try:
                address, *_, data = self.socket.recv_multipart(zmq.DONTWAIT)
            except zmq.Again:
                return
            yield address, data

    def send(self, address: bytes, data: bytes) -> None:
        with suppress(zmq.Again):
            self.socket.send_multipart([address, data], zmq.DONTWAIT)

    def refusal(self, address: bytes) -> str | None:
        return None

    def close(self) -> None:
        self._context.destroy()
