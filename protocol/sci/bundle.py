"""Many elements on one RaSTA connection, told apart by their protocol and name, with their telegrams in one order.

Element numbers are places in the list of terms. The staff channel, if there is one, is the first.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Generic, TypeVar

from blockpost.protocol.sci import telegrams
from blockpost.protocol.sci.elements import Element
from blockpost.protocol.sci.interlocking import InterlockingSide
from blockpost.protocol.sci.session import Session, Terms
from blockpost.protocol.sci.telegrams import Protocol, SciError, Staff

STARTING_AT_ONCE = 32

# An element's number, and the payload of a command or a report of its own kind.
Take = Callable[[int, bytes], None]
Side = TypeVar("Side", "RelayedElement", "RelayingSide")


class RelayedElement(Element):
    """An element whose equipment is elsewhere: it passes commands on, and is told what to report."""

    def __init__(self, terms: Terms, state: str, take: Callable[[bytes], None]) -> None:
        super().__init__(terms, state)
        self._pass_on = take

    def send_data(self, data: bytes) -> None:
        self._send(Staff.DATA, *data)

    def _report(self) -> None:
        if self._terms.protocol is not Protocol.STAFF:
            super()._report()

    def _obey(self, now_ms: int, kind: int, payload: bytes) -> None:
        if kind == self._service.command and payload:
            self._pass_on(payload)
        elif self._terms.protocol is not Protocol.TDS or not self._answer_as_section(kind):
            self.notes.append(f"type {kind:#06x} with payload [{payload[:20].hex(' ')}] is ignored")


class RelayingSide(InterlockingSide):
    """It passes on each report that comes after the start-up."""

    def __init__(self, terms: Terms, take: Callable[[bytes], None]) -> None:
        super().__init__(terms)
        self._pass_on = take

    def send_data(self, data: bytes) -> None:
        self._send(Staff.DATA, *data)

    def _take(self, now_ms: int, kind: int, payload: bytes) -> None:
        super()._take(now_ms, kind, payload)
        if self.is_established and kind == self._service.report:
            self._pass_on(payload)


class Bundle(Generic[Side]):
    """It is established while every element is, the staff channel aside."""

    def __init__(self, terms: Sequence[Terms], sides: list[Side], rejected: Counter[str]) -> None:
        self.terms, self._rejected = terms, rejected
        self.sides: list[Side] = sides
        self.outgoing: list[bytes] = []
        self.notes: list[str] = []
        self.has_failed = False  # an element that was established no longer is
        self._numbers = {(int(one.protocol), one.element): number for number, one in enumerate(terms)}
        self._needed = frozenset(n for n, one in enumerate(terms) if one.protocol is not Protocol.STAFF)
        self._awaited = set(self._needed)
        for side in sides:
            side.outgoing = self.outgoing

    @property
    def is_established(self) -> bool:
        return not self._awaited

    @property
    def has_staff_channel(self) -> bool:
        return self.terms[0].protocol is Protocol.STAFF and self.sides[0].is_established

    def awaited(self) -> list[str]:
        return [self.terms[number].element for number in sorted(self._awaited)]

    def connected(self, now_ms: int) -> None:
        pass

    def disconnected(self) -> None:
        for side in self.sides:
            side.disconnected()
        self.outgoing.clear()
        self._awaited, self.has_failed = set(self._needed), False

    def due_ms(self) -> int | None:
        return None

    def wake(self, now_ms: int) -> None:
        pass

    def receive(self, now_ms: int, message: bytes) -> None:
        """It takes any bytes."""
        try:
            telegram = telegrams.decode(message, self.terms[0].byte_order)
        except SciError as error:
            return self._reject("sci_length", f"a message is no SCI telegram: {error}")
        if (number := self._numbers.get((telegram.protocol, self._element_in(telegram)))) is None:
            return self._reject("sci_element", f"there is no such element: {telegrams.describe(message)}")
        side: Session = self.sides[number]
        was_established = side.is_established
        side.receive(now_ms, message)
        self.has_failed |= was_established and not side.is_established
        if side.is_established:
            self._awaited.discard(number)
        return self._collect_notes(number)

    def _element_in(self, telegram: telegrams.Telegram) -> str:
        raise NotImplementedError

    def _collect_notes(self, number: int) -> None:
        while self.sides[number].notes:
            self._reject("sci_content", f"{self.terms[number].element}: {self.sides[number].notes.pop(0)}")

    def _reject(self, cause: str, note: str) -> None:
        self._rejected[cause] += 1
        self.notes.append(note)


class ElementBundle(Bundle[RelayedElement]):
    def __init__(self, terms: Sequence[Terms], states: Sequence[str], take: Take, rejected: Counter[str]) -> None:
        sides = [RelayedElement(one, states[number], partial(take, number)) for number, one in enumerate(terms)]
        super().__init__(terms, sides, rejected)

    def _element_in(self, telegram: telegrams.Telegram) -> str:
        return telegram.receiver


class InterlockingBundle(Bundle[RelayingSide]):
    """It starts the elements up in order, a few at a time, so that none waits out its time behind the others."""

    def __init__(self, terms: Sequence[Terms], take: Take, rejected: Counter[str]) -> None:
        super().__init__(terms, [RelayingSide(one, partial(take, n)) for n, one in enumerate(terms)], rejected)
        self._starting: list[int] = []
        self._next = len(terms)

    def _element_in(self, telegram: telegrams.Telegram) -> str:
        return telegram.sender

    def connected(self, now_ms: int) -> None:
        self._next = 0
        self.wake(now_ms)

    def disconnected(self) -> None:
        super().disconnected()
        self._starting, self._next = [], len(self.sides)

    def due_ms(self) -> int | None:
        return min((at for n in self._starting if (at := self.sides[n].due_ms()) is not None), default=None)

    def wake(self, now_ms: int) -> None:
        self._starting = [number for number in self._starting if not self.sides[number].is_established]
        for number in self._starting:
            self.sides[number].wake(now_ms)
            self._collect_notes(number)
        while len(self._starting) < STARTING_AT_ONCE and self._next < len(self.sides):
            self.sides[self._next].connected(now_ms)
            self._starting.append(self._next)
            self._next += 1
