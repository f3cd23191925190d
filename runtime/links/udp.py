"""A field link over UDP."""

import select
import socket
from contextlib import suppress

from blockpost.protocol.field.telegram import TelegramError, decode
from blockpost.runtime.links.carrier import MOST_UNSENT_BYTES, READ_BYTES, Carrier, Greeter, address_text, resolved
from blockpost.runtime.links.model import Address

_MOST_AT_ONCE = 200


class Udp(Carrier):
    """A telegram to a datagram. The field answers wherever the last sound one came from.

    The centre makes itself known with an empty datagram, which is no telegram.
    """

    def __init__(self, own: Address | None, peer: Address | None) -> None:
        family, found = resolved(peer or own or ("", 0))
        self._is_caller, self._peer, self._greeter = peer is not None, found if peer else None, Greeter()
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
        self.address, self.is_connected = "" if peer else address_text(self._socket.getsockname()), self._is_caller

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
                data, source = self._socket.recvfrom(READ_BYTES)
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
