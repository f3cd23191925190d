"""The interlocking's side: starts an element up, commands it, and keeps what it reports."""

from blockpost.protocol.sci.session import Session, Terms
from blockpost.protocol.sci.telegrams import DARK, DARK_AT, VERSION_MATCHES, Common, Fault, Point, Protocol

START_WITHIN_MS = 5000
AGAIN_AFTER_MS = 2000
UNKNOWN = "unknown"  # a state whose code has no name here


class InterlockingSide(Session):
    def __init__(self, terms: Terms) -> None:
        super().__init__(terms, terms.interlocking, terms.element)
        self._awaited: Common | None = None  # the next step of the start-up
        self._due_ms: int | None = None  # to give up on that, or to start again
        self._reported = UNKNOWN
        self.reports = 0  # how many have come

    @property
    def state(self) -> str | None:
        """As last reported; None unless the start-up is complete."""
        return self._reported if self.is_established else None

    def connected(self, now_ms: int) -> None:
        self.is_established, self._reported = False, UNKNOWN
        self._awaited, self._due_ms = Common.VERSION_ANSWER, now_ms + START_WITHIN_MS
        self._send(Common.VERSION_CHECK, self._terms.version)

    def disconnected(self) -> None:
        self.is_established, self._awaited, self._due_ms = False, None, None

    def command(self, state: str) -> None:
        """It is dropped unless the start-up is complete."""
        if self.is_established and self._service.command is not None:
            self._send(self._service.command, self._terms.states[state], *self._service.command_rest)

    def due_ms(self) -> int | None:
        return self._due_ms

    def wake(self, now_ms: int) -> None:
        if self._due_ms is None or now_ms < self._due_ms:
            return
        if self._awaited is None:
            self.connected(now_ms)
        else:
            self._fail(now_ms, Fault.TIMEOUT, f"no {self._awaited.name.lower().replace('_', ' ')} has come")

    def _take(self, now_ms: int, kind: int, payload: bytes) -> None:
        if kind == Common.AVAILABLE and not self.is_established:
            self.connected(now_ms)
        elif self._awaited is None and not self.is_established:
            return
        elif kind in (Common.RESET, Common.NOT_AVAILABLE):
            self._stop(now_ms, f"the element {'has reset' if kind == Common.RESET else 'is not available'}")
        elif kind in (Common.VERSION_ANSWER, Common.STATUS_BEGINS, Common.INITIALISATION_COMPLETE):
            self._start_up(now_ms, Common(kind), payload)
        elif self._awaited in (Common.VERSION_ANSWER, Common.STATUS_BEGINS):
            return  # it was on its way before this start-up began
        elif kind == self._service.report and not payload:
            self._fail(now_ms, Fault.FORMAL_ERROR, "a report has no payload")
        elif kind == self._service.report:
            self.reports += 1
            is_dark = self._terms.protocol is Protocol.LS and payload[DARK_AT : DARK_AT + 1] == bytes([DARK])
            self._reported = "dark" if is_dark else self._terms.state_in(payload) or UNKNOWN
        elif self._terms.protocol is Protocol.P and kind == Point.MOVEMENT_FAILED:
            self.notes.append("the points have failed to move")

    def _start_up(self, now_ms: int, step: Common, payload: bytes) -> None:
        if step is not self._awaited:
            self._fail(now_ms, Fault.PROTOCOL_ERROR, f"{step.name.lower().replace('_', ' ')} has come out of turn")
        elif step is Common.VERSION_ANSWER and payload[:1] != bytes([VERSION_MATCHES]):
            theirs = payload[1] if len(payload) > 1 else "unknown"
            self._fail(now_ms, Fault.OTHER_VERSION, f"the element has version {theirs}, not {self._terms.version}")
        elif step is Common.VERSION_ANSWER:
            self._awaited = Common.STATUS_BEGINS
            self._send(Common.INITIALISATION_REQUEST)
        elif step is Common.STATUS_BEGINS:
            self._awaited = Common.INITIALISATION_COMPLETE
        else:
            self.is_established, self._awaited, self._due_ms = True, None, None

    def _fail(self, now_ms: int, fault: Fault, note: str) -> None:
        if self._awaited is not None or self.is_established:
            self._send(Common.CLOSE, fault)
            self._stop(now_ms, note)

    def _stop(self, now_ms: int, note: str) -> None:
        self.notes.append(note)
        self.is_established, self._awaited, self._due_ms = False, None, now_ms + AGAIN_AFTER_MS
