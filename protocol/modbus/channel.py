"""The message channel: a stream of messages each way, through registers above the map.

`blockpost interlocking` uses it to miss nothing at any speed. A window's first register counts the bytes in the others.
In the stream, each message follows its length in four bytes.
"""

import struct
from collections.abc import Sequence

from blockpost.protocol.modbus.registers import MOST_REGISTERS

OPEN_AT = MOST_REGISTERS  # a holding register, to which the client writes the map's checksum
WINDOW_AT = MOST_REGISTERS + 1  # input registers to receive, and holding registers to send
WINDOW_REGISTERS = 123  # the most that one request can write
MOST_WAITING_BYTES = 2**22

_LENGTH = struct.Struct(">I")


class Sender:
    def __init__(self) -> None:
        self.waiting = bytearray()

    @property
    def is_overfull(self) -> bool:
        return len(self.waiting) > MOST_WAITING_BYTES

    def add(self, message: bytes) -> None:
        if not self.is_overfull:
            self.waiting += _LENGTH.pack(len(message)) + message

    def take(self, most_registers: int = WINDOW_REGISTERS) -> list[int]:
        """A window, of no more registers than it needs."""
        data = self.waiting[: 2 * (most_registers - 1)]
        del self.waiting[: len(data)]
        return [len(data), *struct.unpack(f">{(len(data) + 1) // 2}H", data + bytes(len(data) % 2))]


class Receiver:
    def __init__(self) -> None:
        self._unread = bytearray()

    def feed(self, window: Sequence[int]) -> list[bytes]:
        """Raises ValueError."""
        if not window or window[0] > 2 * (len(window) - 1):
            raise ValueError("a window has fewer bytes than it says")
        self._unread += struct.pack(f">{len(window) - 1}H", *window[1:])[: window[0]]
        messages = []
        while len(self._unread) >= _LENGTH.size:
            if (end := _LENGTH.size + _LENGTH.unpack_from(self._unread)[0]) > MOST_WAITING_BYTES:
                raise ValueError("a message is too long")
            if len(self._unread) < end:
                break
            messages.append(bytes(self._unread[_LENGTH.size : end]))
            del self._unread[:end]
        return messages
