"""The tracker's open questions, and the simulated dispatcher who answers any that a person leaves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from blockpost.nodes.comms.table import TrainTable
from blockpost.nodes.node import Agenda, Setup
from blockpost.nodes.wiring import MAIN
from blockpost.protocol import bus
from blockpost.topology.errors import some

_CALL_AGAIN_AFTER_CYCLES = 4


@dataclass(slots=True)
class _Open:
    id: int
    train: str | None  # None: who is in the sections that nobody explains?
    asked: bus.Question


class Questions:
    """He has no window on the railway, so he rings up: `enquire` takes an id, a section and a number."""

    def __init__(
        self,
        table: TrainTable,
        setup: Setup,
        agenda: Agenda,
        send: Callable[[str, bus.Body], None],
        enquire: Callable[[int, int | None, str], None],
    ) -> None:
        self._table, self._agenda, self._send, self._enquire = table, agenda, send, enquire
        self._setup, self._answer_after_ms = setup, setup.scenario.rules.answer_after_ms
        self._again_ms = _CALL_AGAIN_AFTER_CYCLES * setup.scenario.equipment.cycle_ms
        self.open: dict[str | None, _Open] = {}
        self._asked = 0
        self._calls: dict[int, tuple[str | None, int | None]] = {}  # on the line now: train, or section
        self._made = 0
        self.empty: set[int] = set()  # sections that show occupied, though he has been told that no train is there

    def where_is(self, train: str, candidates: list[int]) -> None:
        names = [self._table.layout.sections[section].id for section in candidates]
        self._ask(train, f"where is train {train}" + (f": {' or '.join(names[:20])}?" if names else "?"), names)

    def who_is_in(self, sections: list[int]) -> None:
        names = [self._table.layout.sections[section].id for section in sections]
        self._ask(None, f"which train is in {some(names)}?", names)

    def _ask(self, train: str | None, text: str, names: list[str]) -> None:
        if train not in self.open:
            self._asked += 1
            self.open[train] = question = _Open(self._asked, train, bus.Question(self._asked, text, train, names))
            self._send(MAIN, question.asked)
            self._agenda.after(self._answer_after_ms, partial(self._ring, question))

    def repeat(self) -> None:
        for question in self.open.values():
            self._send(MAIN, question.asked)

    def close(self, train: str | None) -> None:
        if question := self.open.pop(train, None):
            self._send(MAIN, bus.Question(question.id, "", train, is_closed=True))

    def unidentified(self) -> list[int]:
        return [s for s in self._table.occupied_since if self._table.is_unexplained(s) and s not in self.empty]

    def _ring(self, question: _Open) -> None:
        if self.open.get(question.train) is not question:
            return
        sections: list[int | None] = [None] if question.train else [*self.unidentified()]
        if not sections:
            self.close(None)
            return
        self._calls = {key: call for key, call in self._calls.items() if call[0] != question.train}
        for section in sections:
            self._made = (self._made + 1) % 2**16
            self._calls[self._made] = (question.train, section)
            self._enquire(self._made, section, question.train or "")
        self._agenda.after(self._again_ms + self._setup.lag_ms, partial(self._ring, question))

    def answered(self, identifier: int) -> tuple[str | None, int | None] | None:
        """What an answer is about, if the question is still open."""
        call = self._calls.pop(identifier, None)
        return call if call and call[0] in self.open else None
