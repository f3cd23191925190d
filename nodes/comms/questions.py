"""The train describer's open questions to the dispatcher."""

from collections.abc import Callable

from blockpost.nodes.base.wiring import MAIN
from blockpost.nodes.comms.table import TrainTable
from blockpost.protocol import bus
from blockpost.topology.errors import some


class Questions:
    def __init__(self, table: TrainTable, send: Callable[[str, bus.Body], None]) -> None:
        self._table, self._send = table, send
        self.open: dict[str | None, bus.Question] = {}  # by train; None: who is in the sections that nobody explains?
        self.on_asked: Callable[[bus.Question], None] = lambda question: None
        self._asked = 0
        self.empty: set[int] = set()  # sections that show occupied, though the dispatcher says that no train is there

    def where_is(self, train: str, candidates: list[int]) -> None:
        names = [self._table.layout.sections[section].id for section in candidates]
        self._ask(train, f"where is train {train}" + (f": {' or '.join(names[:20])}?" if names else "?"), names)

    def who_is_in(self, sections: list[int]) -> None:
        names = [self._table.layout.sections[section].id for section in sections]
        self._ask(None, f"which train is in {some(names)}?", names)

    def _ask(self, train: str | None, text: str, names: list[str]) -> None:
        if train not in self.open:
            self._asked += 1
            self.open[train] = question = bus.Question(self._asked, text, train, names)
            self._send(MAIN, question)
            self.on_asked(question)

    def repeat(self) -> None:
        for question in self.open.values():
            self._send(MAIN, question)

    def close(self, train: str | None) -> None:
        if question := self.open.pop(train, None):
            self._send(MAIN, bus.Question(question.id, "", train, is_closed=True))

    def unidentified(self) -> list[int]:
        return [s for s in self._table.occupied_since if self._table.is_unexplained(s) and s not in self.empty]
