"""Finds the ends of Modbus TCP frames in a stream."""

import struct

HEADER = struct.Struct(">HHHB")  # transaction, protocol, the length of what follows it, unit
LONGEST_PDU_BYTES = 253
_BEFORE_UNIT = HEADER.size - 1


class FrameSplitter:
    def __init__(self) -> None:
        self._unread = bytearray()

    def feed(self, data: bytes) -> list[bytes]:
        """Raises ConnectionError, since nothing marks the next frame after a wrong header."""
        self._unread += data
        frames = []
        while len(self._unread) >= HEADER.size:
            _, protocol, length, _ = HEADER.unpack_from(self._unread)
            if protocol != 0 or not 2 <= length <= LONGEST_PDU_BYTES + 1:
                raise ConnectionError("it is not Modbus TCP")
            if len(self._unread) < (end := _BEFORE_UNIT + length):
                break
            frames.append(bytes(self._unread[:end]))
            del self._unread[:end]
        return frames
