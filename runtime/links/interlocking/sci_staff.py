"""The staff channel over SCI: a stream of records, each its length in four bytes and then a MessagePack array."""

from collections.abc import Iterator
from math import isfinite
from typing import Any

import msgspec

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.topology.model.layout import Layout

NAME = "Staff"
VERSION = 1  # the first byte of each payload
PIECE_BYTES = 1000
LARGEST_RECORD_BYTES = 2**20
_LENGTH_BYTES = 4
_LATEST_MS = 2**32 - 1


class TelegramSent(msgspec.Struct, frozen=True, array_like=True, tag=True):
    """Marks the place, among all that RaSTA carries, of the next command, reply or changes telegram of an area."""

    address: int


FromRailway = messages.FromStaff | messages.Complete | TelegramSent
FromInterlocking = messages.ToStaff | messages.LockShown | TelegramSent


class StaffError(Exception):
    """The peer has sent what cannot be read, so the rest of the stream cannot be trusted."""


class StaffStream:
    def __init__(self, expected: Any, layout: Layout) -> None:
        """`expected` is the union of the records that the other end may send."""
        self._decode = msgspec.msgpack.Decoder(expected).decode
        self._unsent, self._unread = bytearray(), bytearray()
        self._limits = {
            **dict.fromkeys(("section", "sections"), len(layout.sections)),
            **dict.fromkeys(("edges", "entered_ms"), len(layout.edges)),
            "signal": len(layout.signals),
            "points": len(layout.points),
            "route": len(layout.routes),
            "now_ms": _LATEST_MS,
        }

    @property
    def has_unsent(self) -> bool:
        return bool(self._unsent)

    def clear(self) -> None:
        self._unsent.clear()
        self._unread.clear()

    def write(self, record: msgspec.Struct) -> None:
        data = messages.encode(record)
        self._unsent += len(data).to_bytes(_LENGTH_BYTES) + data

    def payloads(self) -> Iterator[bytes]:
        while self._unsent:
            yield bytes([VERSION]) + self._unsent[:PIECE_BYTES]
            del self._unsent[:PIECE_BYTES]

    def read(self, payload: bytes) -> Iterator[Any]:
        """The records that it completes. Raises StaffError."""
        if payload[:1] != bytes([VERSION]):
            raise StaffError(f"the staff channel has another version than {VERSION}")
        self._unread += payload[1:]
        while len(self._unread) >= _LENGTH_BYTES:
            if (end := _LENGTH_BYTES + int.from_bytes(self._unread[:_LENGTH_BYTES])) > LARGEST_RECORD_BYTES:
                raise StaffError(f"a staff record is longer than the limit of {LARGEST_RECORD_BYTES} bytes")
            if len(self._unread) < end:
                return
            try:
                record = self._decode(self._unread[_LENGTH_BYTES:end])
            except (ValueError, RecursionError, msgspec.DecodeError) as error:
                raise StaffError(f"a staff record cannot be read: {error}") from None
            del self._unread[:end]
            if not self._is_in_range(record):
                raise StaffError(f"a staff record has a value out of range: {record!r:.200}")
            yield record

    def _is_in_range(self, record: msgspec.Struct) -> bool:
        if isinstance(record, messages.Clock) and not (isfinite(record.speed) and record.speed >= 0):
            return False
        for key in self._limits.keys() & record.__struct_fields__:
            values = value if isinstance(value := getattr(record, key), list) else [value]
            if not all(0 <= (one[0] if isinstance(one, tuple) else one) < self._limits[key] for one in values):
                return False
        return True
