"""What carries telegrams between a field station and its communication computer, other than ZeroMQ.

The field's end listens and the centre's end calls, again and again until it is answered. None ever blocks.
What cannot be sent is dropped: the telegrams' own numbers show the gap, and have it repeated.
"""

import os
import select
import socket
import time
from contextlib import suppress
from itertools import count
from secrets import randbelow
from typing import Protocol

from blockpost.protocol.field.framing import Deframer, frame
from blockpost.runtime.links.model import LOOPBACK, Address

AGAIN_AFTER_S = 0.25
GREET_EVERY_S = 2.0
MOST_UNSENT_BYTES = 2**20
READ_BYTES = 2**16

_PORTS = range(10_000, 30_000)  # below those that the system hands out
_turns = count(randbelow(len(_PORTS)))  # so that two threads are not given the same one


class Carrier:
    address = ""  # at which the other end finds this one, if this one made it
    is_connected = False
    trouble = ""  # why it last failed to connect
    needs_greeting = False  # the other end may be new, so statuses should be exchanged; the caller resets it

    def interests(self) -> dict[int, int]:
        """File descriptors, and what to poll them for."""
        raise NotImplementedError

    def pump(self) -> list[bytes]:
        """Does whatever can be done now, and returns the telegrams that have come. Call it ten times a second."""
        raise NotImplementedError

    def send(self, telegram: bytes) -> None:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError


def resolved(address: Address) -> tuple[socket.AddressFamily, Address]:
    """Raises OSError."""
    try:
        family, *_, found = min(socket.getaddrinfo(*address, type=socket.SOCK_DGRAM), key=lambda info: info[0])
    except UnicodeError:
        raise OSError(f"{address[0]} is not a host name") from None
    return family, (str(found[0]), address[1])


def address_text(address: Address) -> str:
    return f"[{address[0]}]:{address[1]}" if ":" in address[0] else f"{address[0]}:{address[1]}"


def free_ports(wanted: int) -> list[int]:
    """On loopback, for another process to take.

    For a socket of this process, bind port 0 instead. A child that another thread is starting has a copy of the
    trial socket until it executes its program, so for a moment the port may still be in use.
    """
    ports: list[int] = []
    while len(ports) < wanted:
        port = _PORTS[next(_turns) % len(_PORTS)]
        with suppress(OSError), socket.create_server((LOOPBACK, port)), socket.socket(type=socket.SOCK_DGRAM) as udp:
            udp.bind((LOOPBACK, port))
            ports.append(port)
    return ports


class Splitter(Protocol):
    def feed(self, data: bytes, /) -> list[bytes]:
        """The frames that are complete with these bytes. Raises OSError if the stream is of no further use."""


class Stream(Carrier):
    def __init__(self, splitter: type[Splitter] = Deframer) -> None:
        self._fd: int | None = None
        self._splitter = splitter
        self._deframer, self._unsent = splitter(), bytearray()
        self._again_s = 0.0

    def _take(self, fd: int) -> None:
        self._fd, self._deframer, self._unsent = fd, self._splitter(), bytearray()
        self.is_connected = self.needs_greeting = True

    def _drop(self) -> None:
        self._fd, self.is_connected, self._again_s = None, False, time.monotonic() + AGAIN_AFTER_S

    def interests(self) -> dict[int, int]:
        return {} if self._fd is None else {self._fd: select.POLLIN | select.POLLOUT * bool(self._unsent)}

    def send(self, telegram: bytes) -> None:
        self.send_unframed(frame(telegram))

    def send_unframed(self, data: bytes) -> None:
        if self._fd is not None and len(self._unsent) < MOST_UNSENT_BYTES:
            self._unsent += data
            self._write()

    def _write(self) -> None:
        try:
            if self._fd is not None and self._unsent:
                del self._unsent[: os.write(self._fd, self._unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self._drop()

    def pump(self) -> list[bytes]:
        self._write()
        if self._fd is None or not is_ready(self._fd, select.POLLIN):
            return []
        try:
            if data := os.read(self._fd, READ_BYTES):
                return self._deframer.feed(data)
        except BlockingIOError:
            return []
        except OSError:
            pass
        self._drop()
        return []


def is_ready(fd: int, events: int) -> bool:
    poll = select.poll()
    poll.register(fd, events)
    return bool(poll.poll(0))


class Greeter:
    """For a line that cannot tell whether anyone is there: greets now and then, until something has been heard."""

    def __init__(self) -> None:
        self._due_s: float | None = 0.0

    def is_due(self, has_heard: bool) -> bool:
        if has_heard or self._due_s is None:
            self._due_s = None
        elif time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + GREET_EVERY_S
            return True
        return False
