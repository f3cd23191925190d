"""Trains that are about to come into the area: over a border, or at an entry."""

from collections import defaultdict, deque

from blockpost.nodes.comms.deduction import Deduction
from blockpost.nodes.comms.questions import Questions
from blockpost.nodes.comms.table import TrainTable
from blockpost.protocol import bus

MOST_WAITING_MESSAGES = 10_000


class Arrivals:
    def __init__(self, table: TrainTable, deduction: Deduction, questions: Questions) -> None:
        self._table, self._ports, self._deduction, self._questions = table, table.ports, deduction, questions
        self._borders: dict[str, list[int]] = defaultdict(list)
        for port, section in table.ports.foreign.items():
            self._borders[table.layout.sections[section].id].append(port)
        self._messages: deque[bus.Handover | bus.Renumbered] = deque()
        self._outside: dict[int, dict[str, bool]] = defaultdict(dict)  # port -> number -> is it sure to come
        self._unmatched: dict[int, deque[int]] = defaultdict(lambda: deque(maxlen=100))  # port -> when trains came
        self.offers: dict[int, str] = {}  # entry signal -> the train that waits there
        self._clear_entries: set[int] = set()
        self._cleared_ms: dict[int, int] = {}  # when each border section last became clear
        table.on_arrival = self._arrived

    # Entries.

    def offer(self, signal: int, number: str) -> None:
        if not self._table.berths(number):
            self.offers[signal] = number
            self.show_entry(signal, signal in self._clear_entries)

    def show_entry(self, signal: int, is_clear: bool) -> None:
        """A train appears only when its entry signal is clear; until then, others may use that track."""
        (self._clear_entries.add if is_clear else self._clear_entries.discard)(signal)
        port = self._entry_port(signal)
        self._table.expect(port, self.offers.get(signal) if is_clear else None)

    def entry_used(self, signal: int) -> None:
        """If the train that was offered has not stepped, its first section has missed it."""
        if (number := self.offers.pop(signal, None)) is not None:
            self._table.expect(self._entry_port(signal), None)
            self._deduction.advance(number, self._entry_port(signal))

    def _entry_port(self, signal: int) -> int:
        return self._ports.into(self._table.layout.signals[signal].edges[0])

    def _arrived(self, number: str, port: int) -> None:
        self.offers = {signal: waiting for signal, waiting in self.offers.items() if waiting != number}
        self._outside[port].pop(number, None)
        self._expect(port)

    # Borders.

    def hear(self, message: bus.Handover | bus.Renumbered) -> None:
        self._messages.append(message)
        if len(self._messages) > MOST_WAITING_MESSAGES:
            self._apply(self._messages.popleft(), is_after_gap=True)

    def bring_up_to(self, stamp_ms: int, is_after_gap: bool = False) -> None:
        """Applies the neighbours' news as far as this area's own tracking has come, and no further."""
        if not self._messages:
            return
        for _ in range(len(self._messages)):
            message = self._messages.popleft()
            is_coming = isinstance(message, bus.Handover) and message.news in ("approaching", "standing")
            if message.stamp_ms < stamp_ms + is_coming:
                self._apply(message, is_after_gap)
            else:
                self._messages.append(message)

    def came_unnamed(self, section: int) -> None:
        for port in self._ports.of[section]:
            if port in self._ports.foreign and (port in self._deduction.ways or port not in self._ports.signal):
                self._unmatched[port].append(self._table.update.stamp_ms)

    def forget_those_that_may_be_in(self) -> None:
        """After a gap, a train that was at a border may have come over it unseen."""
        for port, waiting in self._outside.items():
            if port in self._ports.foreign and self._ports.section[port] in self._table.occupied_since:
                for number in [number for number, is_coming in waiting.items() if is_coming]:
                    del waiting[number]
                    self._questions.where_is(number, [self._ports.section[port]])
                self._expect(port)

    def _apply(self, message: bus.Handover | bus.Renumbered, is_after_gap: bool) -> None:
        table = self._table
        if isinstance(message, bus.Renumbered):
            if table.berths(message.number):
                self._deduction.drop(message.train)
            self._deduction.renumber(message.train, message.number, tell=False)
            for port, waiting in self._outside.items():
                self._outside[port] = {message.number if n == message.train else n: c for n, c in waiting.items()}
            return
        number = message.train
        for port in self._borders.get(message.section, ()):
            section, waiting, unmatched = self._ports.section[port], self._outside[port], self._unmatched[port]
            while unmatched and unmatched[0] < message.stamp_ms:
                unmatched.popleft()
            if message.news == "approaching" and unmatched:  # it came before this news did
                if table.occupied_since.get(section) == unmatched.popleft() and table.is_unexplained(section):
                    self._deduction.advance(number, port)
                else:
                    self._questions.where_is(number, [])
            elif message.news in ("approaching", "standing"):
                if message.news == "standing" or number not in table.trains_in(section):
                    waiting[number] = message.news == "approaching"
            elif waiting.pop(number, None) is not None and message.news == "crossed" and not table.berths(number):
                if is_after_gap or not self._may_still_be_in(section, message.stamp_ms):
                    self._questions.where_is(number, [])
                else:  # it has turned round, or come on sight, or into a section that cannot be trusted
                    self._deduction.advance(number, port)
            self._expect(port)

    def _may_still_be_in(self, section: int, crossed_ms: int) -> bool:
        """News that comes late finds the section cleared since, or taken by another train."""
        since_ms = self._table.occupied_since.get(section)
        return since_ms <= crossed_ms if since_ms is not None else self._cleared_ms.get(section, -1) < crossed_ms

    def cleared(self, section: int) -> None:
        self._cleared_ms[section] = self._table.update.stamp_ms

    def _expect(self, port: int) -> None:
        self._table.expect(port, next((number for number, is_coming in self._outside[port].items() if is_coming), None))
