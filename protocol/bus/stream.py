"""One node's conversation with one peer on the bus: each message arrives once and in order.

A gap is repaired from the sender's history. If that no longer reaches back far enough, or the receiver
has only just joined, the sender resets the numbering and follows with a snapshot.
"""

from collections import deque
from enum import StrEnum
from itertools import islice

import msgpack

from blockpost.protocol.bus.messages import (
    Body,
    BusError,
    Heartbeat,
    Resend,
    Reset,
    UnreadableBodyError,
    decode,
    encode,
)

HISTORY = 10_000
HEARTBEAT_PERIOD_MS = 60_000


class State(StrEnum):
    IN_STEP = "in step"
    ASKING = "asking"
    JOINING = "joining"


class Arrival(StrEnum):
    NEXT = "the next message"
    RESET = "a reset that is not old"
    OLD = "an old message"
    AHEAD = "a message past a gap"
    BEAT = "a heartbeat"
    BEAT_AHEAD = "a heartbeat past a gap"


class Action(StrEnum):
    TAKE = "take"
    DROP = "drop"
    ASK = "ask"


_TAKE, _ASK = (Action.TAKE, State.IN_STEP), (Action.ASK, State.ASKING)

# Whatever is not listed is dropped. A heartbeat makes it ask again, since the request or its answer may be lost.
RECEIVER: dict[State, dict[Arrival, tuple[Action, State]]] = {
    State.IN_STEP: {Arrival.NEXT: _TAKE, Arrival.RESET: _TAKE, Arrival.AHEAD: _ASK, Arrival.BEAT_AHEAD: _ASK},
    State.ASKING: {Arrival.NEXT: _TAKE, Arrival.RESET: _TAKE, Arrival.BEAT_AHEAD: _ASK},
    State.JOINING: {Arrival.RESET: _TAKE, Arrival.BEAT_AHEAD: (Action.ASK, State.JOINING)},
}


Received = tuple[Body | None, tuple[bytes, ...], bool]  # a message, frames to send back, and if a snapshot is wanted


class Stream:
    def __init__(self, name: str, peer: str, history: int = HISTORY) -> None:
        self._name, self._peer = name, peer
        self._history: deque[bytes] = deque(maxlen=history)
        self._sent, self._pack = 0, msgpack.Packer().pack
        self._state, self._expected = State.IN_STEP, 1
        self._owes_reset = False  # it has had to ask to join again, so the peer will pass over what it sent before

    def send(self, body: Body) -> bytes:
        data = encode(self._name, self._sent + 1, body, self._pack)
        self._sent += 1
        self._history.append(data)
        return data

    def heartbeat(self) -> bytes:
        return encode(self._name, self._sent, Heartbeat())

    def join(self) -> bytes:
        """For a node that starts late or starts again: asks for a snapshot, and ignores all before it."""
        self._state, self._expected = State.JOINING, 0
        return self._ask()

    def resume(self) -> list[bytes]:
        """After a break: asks for what it may have missed, and lets the peer do the same."""
        return [self._ask(), self.heartbeat()]

    @property
    def numbers(self) -> tuple[int, int]:
        """The last that it has sent, and the last that it has received."""
        return self._sent, max(self._expected - 1, 0)

    def receive(self, data: bytes) -> Received:
        """Raises BusError."""
        try:
            frame = decode(data)
        except UnreadableBodyError as error:  # it may be from a later release, and would come again for ever
            if error.sender == self._peer and error.seq == self._expected > 0:
                self._state, self._expected = State.IN_STEP, error.seq + 1
            raise
        if frame.sender != self._peer:
            raise BusError(f"sent by {frame.sender!r:.60}, not by {self._peer!r}")
        if isinstance(body := frame.body, Resend):
            return self._resend(body.first, frame.seq)
        rule = RECEIVER[self._state].get(self._arrival(body, frame.seq))
        action, self._state = rule or (Action.DROP, self._state)
        if rule is _TAKE:
            self._expected = frame.seq + 1
            if self._owes_reset:
                self._owes_reset = False
                return body, (self.send(Reset()),), True
            return body, (), False
        return None, (self._ask(),) if action is Action.ASK else (), False

    def _arrival(self, body: Body, seq: int) -> Arrival:
        if isinstance(body, Heartbeat):
            return Arrival.BEAT_AHEAD if seq >= self._expected else Arrival.BEAT
        if seq < self._expected:
            return Arrival.OLD
        if isinstance(body, Reset):
            return Arrival.RESET
        return Arrival.NEXT if seq == self._expected else Arrival.AHEAD

    def _ask(self) -> bytes:
        self._owes_reset |= self._state is State.JOINING and self._sent > 0
        return encode(self._name, self._sent, Resend(self._expected or None))

    def _resend(self, first: int | None, peer_sent: int) -> Received:
        oldest = self._sent - len(self._history) + 1
        if first is not None and first >= oldest:
            return None, tuple(islice(self._history, min(first - oldest, len(self._history)), None)), False
        if first is None:
            self._expected = min(self._expected, peer_sent + 1)  # a peer that starts again counts from 1
        return None, (self.send(Reset()),), True
