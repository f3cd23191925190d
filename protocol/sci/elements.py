"""The element's side: a point machine, a signal or a detection section, simulated."""

from blockpost.protocol.sci.session import Session, Terms
from blockpost.protocol.sci.telegrams import VERSION_DIFFERS, VERSION_MATCHES, Common, Detection, Fault, Point, Protocol
from blockpost.protocol.sci.telegrams import Signal as Lamp

_DAY, _NIGHT = 1, 2
_OPERATIONAL = 1  # a reason for rejecting a command


class Element(Session):
    """It can be put into any of its states, as if by hand, and it can be jammed so that it obeys no command."""

    def __init__(self, terms: Terms, state: str) -> None:
        super().__init__(terms, terms.element, terms.interlocking)
        self.state, self.is_jammed = state, False
        self._is_checked = False  # the version

    @property
    def states(self) -> list[str]:
        return list(self._terms.states)

    def put(self, state: str) -> None:
        self.state = state
        if self.is_established:
            self._report()

    def disconnected(self) -> None:
        self.is_established = self._is_checked = False

    def due_ms(self) -> int | None:
        return None

    def wake(self, now_ms: int) -> None:
        pass

    def _take(self, now_ms: int, kind: int, payload: bytes) -> None:
        if kind in (Common.CLOSE, Common.RELEASE_FOR_MAINTENANCE):
            self.disconnected()
        elif kind == Common.VERSION_CHECK and payload:
            self.disconnected()
            self._is_checked = payload[0] == self._terms.version
            self._send(
                Common.VERSION_ANSWER, VERSION_MATCHES if self._is_checked else VERSION_DIFFERS, self._terms.version, 0
            )
        elif kind == Common.INITIALISATION_REQUEST and self._is_checked:
            self._send(Common.STATUS_BEGINS)
            self._status()
            self._send(Common.INITIALISATION_COMPLETE)
            self.is_established = True
        elif self.is_established:
            self._obey(now_ms, kind, payload)
        else:
            self._fail(now_ms, Fault.PROTOCOL_ERROR, f"type {kind:#06x} has come before the start-up was complete")

    def _status(self) -> None:
        self._report()

    def _report(self) -> None:
        self._send(self._service.report, self._terms.states[self.state], *self._service.report_rest)

    def _obey(self, now_ms: int, kind: int, payload: bytes) -> None:
        self._fail(now_ms, Fault.CONTENT_ERROR, f"cannot obey type {kind:#06x} with payload [{payload[:20].hex(' ')}]")

    def _answer_as_section(self, kind: int) -> bool:
        """False for a command that no section knows."""
        if kind == Detection.UPDATE_FILLING_LEVEL:
            self._report()
        elif kind in (Detection.FORCE_CLEAR, Detection.LIFT_RESTRICTION, Detection.CANCEL):
            self._send(Detection.COMMAND_REJECTED, _OPERATIONAL)
        else:
            return False
        return True

    def _fail(self, now_ms: int, fault: Fault, note: str) -> None:
        self.notes.append(note)
        self._send(Common.RESET, fault)
        self.disconnected()


class PointMachine(Element):
    def __init__(self, terms: Terms, state: str, throw_ms: int) -> None:
        super().__init__(terms, state)
        self._throw_ms = throw_ms
        self._move: tuple[int, str] | None = None  # when it ends, and where

    def put(self, state: str) -> None:
        self._move = None
        super().put(state)

    def due_ms(self) -> int | None:
        return self._move[0] if self._move else None

    def wake(self, now_ms: int) -> None:
        if self._move is None or now_ms < self._move[0]:
            return
        (_, position), self._move = self._move, None
        if not self.is_jammed:
            self.put(position)
        elif self.is_established:
            self._send(Point.MOVEMENT_FAILED)

    def _obey(self, now_ms: int, kind: int, payload: bytes) -> None:
        if kind != Point.MOVE or (wanted := self._terms.state_in(payload)) not in ("left", "right"):
            super()._obey(now_ms, kind, payload)
        elif wanted == self.state:
            self._report()
        elif self._move is None or self._move[1] != wanted:
            self.put("no_end_position")
            self._move = (now_ms + self._throw_ms, wanted or "")


class LightSignal(Element):
    """It goes to stop whenever it loses its interlocking."""

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms, "stop")
        self._aspect, self._luminosity = b"", _DAY  # the whole of the aspect, if it was commanded

    def put(self, state: str) -> None:
        self._aspect = b""
        super().put(state)

    def disconnected(self) -> None:
        super().disconnected()
        if not self.is_jammed:
            self.put("stop")

    def _status(self) -> None:
        self._report()
        self._send(Lamp.LUMINOSITY, self._luminosity)

    def _report(self) -> None:
        if self._aspect:
            self._send(Lamp.ASPECT_SHOWN, *self._aspect)
        else:
            super()._report()

    def _obey(self, now_ms: int, kind: int, payload: bytes) -> None:
        if kind == Lamp.SHOW_ASPECT and payload:
            if not self.is_jammed:
                self.state, self._aspect = self._terms.state_in(payload) or f"aspect {payload[0]:#04x}", payload
            self._report()
        elif kind == Lamp.SET_LUMINOSITY and payload and payload[0] in (_DAY, _NIGHT):
            self._luminosity = payload[0]
            self._send(Lamp.LUMINOSITY, self._luminosity)
        else:
            super()._obey(now_ms, kind, payload)


class DetectionSection(Element):
    def _obey(self, now_ms: int, kind: int, payload: bytes) -> None:
        if not self._answer_as_section(kind):
            super()._obey(now_ms, kind, payload)


def simulated(terms: Terms, lies: str, throw_ms: int) -> Element:
    """`lies` and `throw_ms` are for points."""
    if terms.protocol is Protocol.P:
        return PointMachine(terms, lies, throw_ms)
    return LightSignal(terms) if terms.protocol is Protocol.LS else DetectionSection(terms, "vacant")
