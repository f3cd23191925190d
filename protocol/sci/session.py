"""What both sides of an SCI conversation share: their names, and the checks on each telegram."""

import typing
from dataclasses import dataclass, field

from blockpost.protocol.sci import telegrams
from blockpost.protocol.sci.telegrams import SERVICES, ByteOrder, Fault, Protocol, SciError, Telegram


@dataclass(frozen=True)
class Terms:
    protocol: Protocol
    element: str
    interlocking: str
    byte_order: ByteOrder = "little"
    version: int = 1
    codes: dict[str, int] = field(default_factory=dict)  # for states, in place of the usual ones

    @property
    def states(self) -> dict[str, int]:
        """The code of each."""
        return SERVICES[self.protocol].states | self.codes

    def state_in(self, payload: bytes) -> str | None:
        """Of a command or a report."""
        return next((name for name, code in reversed(self.states.items()) if payload[:1] == bytes([code])), None)


class Conversation(typing.Protocol):
    """All that one RaSTA connection carries: a `Session`, or a bundle of them."""

    outgoing: list[bytes]
    notes: list[str]

    @property
    def is_established(self) -> bool: ...

    def connected(self, now_ms: int) -> None: ...

    def disconnected(self) -> None: ...

    def due_ms(self) -> int | None: ...

    def wake(self, now_ms: int) -> None: ...

    def receive(self, now_ms: int, message: bytes) -> None: ...


class Session:
    """After each call, send what is in `outgoing`, and empty that and `notes`."""

    def __init__(self, terms: Terms, own: str, peer: str) -> None:
        self._terms, self._own, self._peer = terms, own, peer
        self._service = SERVICES[terms.protocol]
        self.outgoing: list[bytes] = []
        self.notes: list[str] = []  # what has gone wrong, in words
        self.is_established = False

    def connected(self, now_ms: int) -> None:
        """RaSTA is up."""

    def disconnected(self) -> None:
        self.is_established = False

    def due_ms(self) -> int | None:
        raise NotImplementedError

    def wake(self, now_ms: int) -> None:
        raise NotImplementedError

    def receive(self, now_ms: int, message: bytes) -> None:
        """It takes any bytes."""
        try:
            telegram = telegrams.decode(message, self._terms.byte_order)
        except SciError as error:
            return self._fail(now_ms, Fault.FORMAL_ERROR, f"a message is no SCI telegram: {error}")
        if telegram[:4] != (self._terms.protocol, telegram.type, self._peer, self._own):
            wanted = f"SCI-{self._terms.protocol.name} from {self._peer!r} to {self._own!r}"
            return self._fail(now_ms, Fault.FORMAL_ERROR, f"expected {wanted}, not {telegrams.describe(message)}")
        if telegram.type > 0xFF:
            return self._fail(
                now_ms, Fault.FORMAL_ERROR, f"type {telegram.type:#06x} is unknown; is the byte order right?"
            )
        return self._take(now_ms, telegram.type, telegram.payload)

    def _take(self, now_ms: int, kind: int, payload: bytes) -> None:
        raise NotImplementedError

    def _fail(self, now_ms: int, fault: Fault, note: str) -> None:
        raise NotImplementedError

    def _send(self, kind: int, *payload: int) -> None:
        telegram = Telegram(self._terms.protocol, kind, self._own, self._peer, bytes(payload))
        self.outgoing.append(telegrams.encode(telegram, self._terms.byte_order))
