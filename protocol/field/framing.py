"""Telegrams on a stream of bytes, such as TCP or a serial line.

Each is stuffed by COBS, so that it holds no zero, and has a zero on either side. Whatever noise there has
been, the next zero starts afresh.
"""

from blockpost.protocol.field.telegram import LARGEST_BYTES

_LONGEST_RUN = 254
LARGEST_FRAME_BYTES = LARGEST_BYTES + LARGEST_BYTES // _LONGEST_RUN + 1


def frame(telegram: bytes) -> bytes:
    stuffed = bytearray(1)
    for run in telegram.split(b"\0"):
        while len(run) >= _LONGEST_RUN:
            stuffed += b"\xff" + run[:_LONGEST_RUN]
            run = run[_LONGEST_RUN:]
        stuffed += bytes([len(run) + 1]) + run
    return bytes(stuffed) + b"\0"


class Deframer:
    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The telegrams that are now complete. Noise gives an empty one, which any check of length rejects."""
        *frames, rest = (self._partial + data).split(b"\0")
        self._partial = rest[: LARGEST_FRAME_BYTES + 1]
        return [_unstuffed(stuffed) if len(stuffed) <= LARGEST_FRAME_BYTES else b"" for stuffed in frames if stuffed]


def _unstuffed(stuffed: bytes) -> bytes:
    telegram, at = bytearray(), 0
    while at < len(stuffed):
        code = stuffed[at]
        telegram += stuffed[at + 1 : at + code]
        at += code
        if code <= _LONGEST_RUN and at < len(stuffed):
            telegram.append(0)
    return bytes(telegram) if at == len(stuffed) else b""
