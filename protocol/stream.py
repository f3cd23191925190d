"""One node's conversation with one peer on the bus: each message arrives once and in order.

A gap is repaired from the sender's history. If that no longer reaches back far enough, or the receiver
has only just joined, the sender resets the numbering and follows with a snapshot.
"""

from collections import deque
from itertools import islice
from typing import NamedTuple

from blockpost.protocol.bus import Body, BusError, Heartbeat, Resend, Reset, decode, encode

HISTORY = 10_000
HEARTBEAT_PERIOD_MS = 60_000


class Received(NamedTuple):
    body: Body | None = None
    replies: tuple[bytes, ...] = ()
    wants_snapshot: bool = False


class Stream:
    def __init__(self, name: str, peer: str, history: int = HISTORY) -> None:
        self._name, self._peer = name, peer
        self._history: deque[bytes] = deque(maxlen=history)
        self._sent = 0
        self._expected: int | None = 1  # None while waiting for a reset
        self._has_asked = False

    def send(self, body: Body) -> bytes:
        data = encode(self._name, self._sent + 1, body)
        self._sent += 1
        self._history.append(data)
        return data

    def heartbeat(self) -> bytes:
        return encode(self._name, self._sent, Heartbeat())

    def join(self) -> bytes:
        """For a node that starts late or starts again: asks for a snapshot, and ignores all before it."""
        self._expected = None
        return self._ask()

    def receive(self, data: bytes) -> Received:
        """Raises BusError."""
        frame = decode(data)
        if frame.sender != self._peer:
            raise BusError(f"sent by {frame.sender!r:.60}, not by {self._peer!r}")
        body, expected = frame.body, self._expected
        if isinstance(body, Resend):
            return self._resend(body.first, frame.seq)
        if isinstance(body, Heartbeat):
            # Asks again even if it has asked, since the request or its answer may be what was lost.
            return Received(replies=(self._ask(),) if expected is None or frame.seq >= expected else ())
        if frame.seq == expected or (isinstance(body, Reset) and frame.seq >= (expected or 0)):
            self._expected, self._has_asked = frame.seq + 1, False
            return Received(body)
        is_gap = expected is not None and frame.seq > expected
        return Received(replies=(self._ask(),) if is_gap and not self._has_asked else ())

    def _ask(self) -> bytes:
        self._has_asked = True
        return encode(self._name, self._sent, Resend(self._expected))

    def _resend(self, first: int | None, peer_sent: int) -> Received:
        oldest = self._sent - len(self._history) + 1
        if first is not None and first >= oldest:
            return Received(replies=tuple(islice(self._history, min(first - oldest, len(self._history)), None)))
        if first is None and self._expected is not None:
            self._expected = min(self._expected, peer_sent + 1)  # a peer that starts again counts from 1
        return Received(replies=(self.send(Reset()),), wants_snapshot=True)
