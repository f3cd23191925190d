"""The simulated dispatcher, who telephones the field about any question that a person leaves unanswered."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from blockpost.nodes.base.elements import AreaTable
from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.nodes.comms.tracking import Tracking
from blockpost.protocol import bus
from blockpost.protocol.field.states import ElementKind
from blockpost.protocol.field.telephone import Enquiry, Whereabouts
from blockpost.topology.model.infrastructure import Infrastructure

RING_AGAIN_AFTER_CYCLES = 4


class _Subject(NamedTuple):
    """What an enquiry is about: one train or one section."""

    question: int
    train: str | None
    section: int | None


class SimulatedDispatcher:
    def __init__(
        self,
        area: AreaTable,
        infrastructure: Infrastructure,
        pacing: Pacing,
        timers: TimerQueue,
        tracking: Tracking,
        ring: Callable[[Enquiry], None],
    ) -> None:
        self._elements, self._rules, self._pacing, self._timers = area.elements, infrastructure.rules, pacing, timers
        self._tracking, self._questions, self._ring = tracking, tracking.questions, ring
        self._again_ms = RING_AGAIN_AFTER_CYCLES * infrastructure.equipment.cycle_ms
        self._unanswered: dict[int, _Subject] = {}  # by the enquiry's id
        self._last_id = 0
        self.calls = 0

    def notice(self, question: bus.Question) -> None:
        """A person has the first chance to answer."""
        self._timers.after(self._rules.answer_after_ms, partial(self._attend_to, question))

    def _attend_to(self, question: bus.Question) -> None:
        if self._questions.open.get(question.train) is not question:
            return
        sections: list[int | None] = [None] if question.train else [*self._questions.unidentified()]
        if not sections:  # they have cleared, so there is nothing left that anybody could answer
            self._questions.close(None)
            return
        if self._rules.has_telephone:
            self._call(question, sections)
        elif question.train:
            return
        self._timers.after(self._again_ms + self._pacing.lag_ms, partial(self._attend_to, question))

    def _call(self, question: bus.Question, sections: list[int | None]) -> None:
        """Ringing again for want of an answer is the same call."""
        if all(subject.question != question.id for subject in self._unanswered.values()):
            self.calls += 1
        self._unanswered = {key: other for key, other in self._unanswered.items() if other.train != question.train}
        for section in sections:
            self._last_id = (self._last_id + 1) % 2**16
            self._unanswered[self._last_id] = _Subject(question.id, question.train, section)
            element = 0 if section is None else self._tracking.numbers[ElementKind.SECTION, section]
            self._ring(Enquiry(self._last_id, element, question.train or ""))

    def hear(self, stamp_ms: int, answer: Whereabouts) -> None:
        """An answer is true only at its place among the indications, so it waits its turn with them."""
        self._tracking.in_turn(partial(self._enter, answer), stamp_ms)

    def _enter(self, answer: Whereabouts) -> None:
        """Corrects the train describer, if the question is still open."""
        asked = self._unanswered.pop(answer.id, None)
        if asked is None or asked.train not in self._questions.open:
            return
        tracking, table, deduction = self._tracking, self._tracking.table, self._tracking.deduction
        for earlier in table.terminations.earlier_numbers(answer.number):  # it may have changed its number unseen
            deduction.drop(earlier)
            self._questions.close(earlier)
            table.renumber(earlier, answer.number)
        if answer.sections:
            sections = [self._elements[element].position for element in answer.sections]
            unexplained = [section for section in sections if table.is_unexplained(section)]
            deduction.place(answer.number, sections)
            earlier_questions = set(self._questions.open)
            for section in unexplained:
                deduction.ask_after_partners(answer.number, section)
            for train, question in self._questions.open.items():
                if train not in earlier_questions:  # he has the field on the line already
                    self._timers.after(0, partial(self._attend_to, question))
        elif asked.section is not None:
            if asked.section in table.occupied_since:  # it may have cleared while the answer was on its way
                self._questions.empty.add(asked.section)
        elif asked.train is not None and asked.train not in tracking.arrivals.offers.values():
            deduction.drop(asked.train, is_gone=answer.is_gone)
        tracking.answered(answer.number, *([asked.train] if asked.train else []))
