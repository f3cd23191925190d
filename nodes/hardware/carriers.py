"""What carries telegrams between a field station and its communication computer, other than ZeroMQ.

The field's end listens and the centre's end calls, again and again until it is answered. None ever blocks.
What cannot be sent is dropped: the telegrams' own numbers show the gap, and have it repeated.
"""

import os
import select
import socket
import time
import tty
from contextlib import suppress

import serial

from blockpost.nodes.hardware.file import Address, Link, address_in
from blockpost.protocol.framing import Deframer, frame
from blockpost.protocol.telegram import TelegramError, decode

AGAIN_AFTER_S = 0.25
CALL_WITHIN_S = 3.0
GREET_EVERY_S = 2.0  # on a line that cannot tell whether anyone is there, until something has been heard
MOST_UNSENT_BYTES = 2**20
DEAD_AFTER_S = 10  # for a TCP connection on which nothing is acknowledged
USUAL_BAUD = 115_200
_READ_BYTES = 2**16
_MOST_AT_ONCE = 200


class Carrier:
    address = ""  # at which the other end finds this one, if this one made it
    is_connected = False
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


def open_field_end(link: Link) -> Carrier:
    """Raises OSError."""
    if link.kind == "serial":
        return _SerialLine(link.field, link.baud or USUAL_BAUD) if link.field else _PseudoTerminal()
    address = address_in(link.field) if link.field else ("127.0.0.1", 0)
    return _TcpListener(address) if link.kind == "tcp" else _Udp(address, None)


def open_centre_end(link: Link, offered: str | None) -> Carrier:
    """`offered` is the address of the field's end, if that is run here. Raises OSError."""
    if link.kind == "serial":
        device = link.centre or offered
        return _SerialLine(device, link.baud or USUAL_BAUD) if device else _PseudoTerminal()
    address = address_in(link.centre or offered or link.field or "")
    return _TcpCaller(address) if link.kind == "tcp" else _Udp(address_in(link.local) if link.local else None, address)


def resolved(address: Address) -> tuple[socket.AddressFamily, Address]:
    """Raises OSError."""
    try:
        family, *_, found = min(socket.getaddrinfo(*address, type=socket.SOCK_DGRAM), key=lambda info: info[0])
    except UnicodeError:
        raise OSError(f"{address[0]} is not a host name") from None
    return family, (str(found[0]), address[1])


def _text(address: Address) -> str:
    return f"[{address[0]}]:{address[1]}" if ":" in address[0] else f"{address[0]}:{address[1]}"


class _Stream(Carrier):
    def __init__(self) -> None:
        self._fd: int | None = None
        self._deframer, self._unsent = Deframer(), bytearray()
        self._again_s = 0.0

    def _take(self, fd: int) -> None:
        self._fd, self._deframer, self._unsent = fd, Deframer(), bytearray()
        self.is_connected = self.needs_greeting = True

    def _drop(self) -> None:
        self._fd, self.is_connected, self._again_s = None, False, time.monotonic() + AGAIN_AFTER_S

    def interests(self) -> dict[int, int]:
        return {} if self._fd is None else {self._fd: select.POLLIN | select.POLLOUT * bool(self._unsent)}

    def send(self, telegram: bytes) -> None:
        if self._fd is not None and len(self._unsent) < MOST_UNSENT_BYTES:
            self._unsent += frame(telegram)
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
        if self._fd is None or not _is_ready(self._fd, select.POLLIN):
            return []
        try:
            if data := os.read(self._fd, _READ_BYTES):
                return self._deframer.feed(data)
        except BlockingIOError:
            return []
        except OSError:
            pass
        self._drop()
        return []


def _is_ready(fd: int, events: int) -> bool:
    poll = select.poll()
    poll.register(fd, events)
    return bool(poll.poll(0))


class _Tcp(_Stream):
    _socket: socket.socket | None = None

    def _use(self, connected: socket.socket) -> None:
        self._socket = connected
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

    def close(self) -> None:
        self._drop()


class _TcpListener(_Tcp):
    """A new call replaces the last, whose caller may have died without a word."""

    def __init__(self, address: Address) -> None:
        super().__init__()
        family, address = resolved(address)
        self._listener = socket.create_server(address, family=family)
        self._listener.setblocking(False)
        self.address = _text(self._listener.getsockname())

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


class _TcpCaller(_Tcp):
    def __init__(self, address: Address) -> None:
        super().__init__()
        self._family, self._target = resolved(address)

    def interests(self) -> dict[int, int]:
        return {self._socket.fileno(): select.POLLOUT} if self._socket and self._fd is None else super().interests()

    def pump(self) -> list[bytes]:
        if self._socket is None and time.monotonic() >= self._again_s:
            self._socket, self._again_s = socket.socket(self._family), time.monotonic() + CALL_WITHIN_S
            self._socket.setblocking(False)
            self._socket.connect_ex(self._target)
        if self._socket and self._fd is None:
            try:
                if _is_ready(self._socket.fileno(), select.POLLOUT):
                    if self._socket.getpeername() == self._socket.getsockname():
                        raise ConnectionError  # on loopback, a call to a port that nobody has can reach itself
                    self._use(self._socket)
                elif time.monotonic() > self._again_s:
                    raise TimeoutError
            except OSError:
                self._drop()
        return super().pump()


class _Greeter:
    def __init__(self) -> None:
        self._due_s: float | None = 0.0

    def is_due(self, has_heard: bool) -> bool:
        if has_heard or self._due_s is None:
            self._due_s = None
        elif time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + GREET_EVERY_S
            return True
        return False


class _SerialLine(_Stream):
    """Eight data bits, no parity, one stop bit. A device that is unplugged is opened again when it is back."""

    def __init__(self, device: str, baud: int) -> None:
        super().__init__()
        self._port, self._greeter = serial.Serial(None, baud, timeout=0), _Greeter()
        self._port.port = device

    def pump(self) -> list[bytes]:
        if self._fd is None and time.monotonic() >= self._again_s:
            try:
                self._port.open()
                self._take(self._port.fileno())
                self._greeter = _Greeter()
            except (OSError, ValueError):
                self._drop()
        telegrams = super().pump()
        self.needs_greeting |= self._greeter.is_due(any(telegrams)) and self.is_connected
        return telegrams

    def _drop(self) -> None:
        super()._drop()
        self._port.close()

    def close(self) -> None:
        self._port.close()


class _PseudoTerminal(_Stream):
    """This end is the master. It holds the other side open too, so that others may come and go."""

    def __init__(self) -> None:
        super().__init__()
        self._fds, self._greeter = os.openpty(), _Greeter()
        tty.setraw(self._fds[1])
        os.set_blocking(self._fds[0], False)
        self.address = os.ttyname(self._fds[1])
        self._stuck_since_s: float | None = None
        self._take(self._fds[0])

    def send(self, telegram: bytes) -> None:
        if self._stuck_since_s is not None and time.monotonic() - self._stuck_since_s > AGAIN_AFTER_S:
            self._unsent.clear()  # nobody is reading, and a real line would not keep it for them
        super().send(telegram)
        self._stuck_since_s = (self._stuck_since_s or time.monotonic()) if self._unsent else None

    def pump(self) -> list[bytes]:
        telegrams = super().pump()
        self._stuck_since_s = self._stuck_since_s if self._unsent else None
        self.needs_greeting |= self._greeter.is_due(any(telegrams))
        return telegrams

    def close(self) -> None:
        for fd in self._fds:
            os.close(fd)


class _Udp(Carrier):
    """A telegram to a datagram. The field answers wherever the last sound one came from.

    The centre makes itself known with an empty datagram, which is no telegram.
    """

    def __init__(self, own: Address | None, peer: Address | None) -> None:
        family, found = resolved(peer or own or ("", 0))
        self._is_caller, self._peer, self._greeter = peer is not None, found if peer else None, _Greeter()
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, MOST_UNSENT_BYTES)
        try:
            if own:
                self._socket.bind(resolved(own)[1])
            if peer:
                self._socket.connect(found)
        except OSError:
            self._socket.close()
            raise
        self.address, self.is_connected = "" if peer else _text(self._socket.getsockname()), self._is_caller

    def interests(self) -> dict[int, int]:
        return {self._socket.fileno(): select.POLLIN}

    def send(self, telegram: bytes) -> None:
        with suppress(OSError):
            if self._is_caller:
                self._socket.send(telegram)
            elif self._peer:
                self._socket.sendto(telegram, self._peer)

    def pump(self) -> list[bytes]:
        telegrams = []
        with suppress(OSError):
            for _ in range(_MOST_AT_ONCE):
                data, source = self._socket.recvfrom(_READ_BYTES)
                telegrams += [data] if data else []
                if not self._is_caller and source != self._peer and (self._peer is None or _is_sound(data)):
                    self._peer, self.is_connected, self.needs_greeting = source, True, True
        if self._is_caller and self._greeter.is_due(bool(telegrams)):
            self.send(b"")
            self.needs_greeting = True
        return telegrams

    def close(self) -> None:
        self._socket.close()


def _is_sound(data: bytes) -> bool:
    try:
        decode(data)
    except TelegramError:
        return False
    return True
