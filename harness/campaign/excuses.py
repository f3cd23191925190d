"""The flaws in a journal that a fault accounts for, because it destroyed what the centre needed to know.

An excuse holds for a train that met the fault, where and while it did. It goes further only if the centre then said
that it had lost a number. It ends at the train's next step, or when the dispatcher has had time to answer.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from enum import StrEnum
from itertools import pairwise, takewhile
from math import inf
from typing import NamedTuple

from blockpost.analysis.scoring.movements import Occupation
from blockpost.harness.campaign.interruptions import CATCHING_UP_MS, Period, interruptions
from blockpost.harness.campaign.mix import DETECTION_FAULTS
from blockpost.nodes.base.journal import DescriberStep, Question
from blockpost.topology.model.node_names import comms_name
from blockpost.topology.model.scenario import Scenario

NOTICING_MS = 90_000  # The centre must ask within this time about an occupied section that has no number.
TRANSMISSION_CYCLES = 5  # A telegram and its answer take no longer than this.


class Cause(StrEnum):
    DETECTION = "detection"
    WIPE = "wipe"
    OUTAGE = "outage"


class _Encounter(NamedTuple):
    cause: Cause
    occupation: Occupation  # of a section that the fault hid from the centre
    period: Period  # for which it did


def _span(row: Occupation) -> Period:
    return Period(row.enter_ms, inf if row.leave_ms is None else row.leave_ms)


class Excuses:
    def __init__(
        self,
        scenario: Scenario,
        occupations: Sequence[Occupation],
        steps: Sequence[DescriberStep],
        questions: Sequence[Question],
    ) -> None:
        self._scenario, self._occupations, self._steps = scenario, occupations, steps
        self._questions = list(_open_periods(questions))
        layout = scenario.layout
        self._area = {section.id: section.area for section in layout.sections}
        self._tracking = {area: interruptions(scenario, area, with_main=False) for area in layout.areas}
        self._storing = {area: interruptions(scenario, area, with_main=True) for area in layout.areas}
        self._transmission_ms = TRANSMISSION_CYCLES * scenario.infrastructure.equipment.cycle_ms
        self._journeys: dict[str, list[Occupation]] = defaultdict(list)
        for row in occupations:
            self._journeys[row.unit].append(row)
        self._numbers = {unit.id: {call.service.number for call in unit.calls} for unit in scenario.units}

    def is_misled(self, step: DescriberStep) -> bool:
        """Whether the section falsely showed occupied at that moment, and the train could have been entering it."""
        layout = self._scenario.layout
        for fault in self._scenario.disturbances.faults:
            shows_occupied = fault.kind in ("section-stuck", "section-flickers") and Period.of(fault).has(step.at_ms)
            if shows_occupied and layout.sections[fault.target].id == step.section:
                own = [index for index, edge in enumerate(layout.edges) if edge.section == fault.target]
                beside = {layout.sections[layout.edges[e].section].id for edge in own for e in layout.after(edge)}
                return any(
                    step.train in self._numbers[unit] and _is_at_hand(journey, step, beside)
                    for unit, journey in self._journeys.items()
                )
        return False

    def causes(self, missed: Sequence[Occupation], misled: Iterable[DescriberStep]) -> dict[Occupation, Cause]:
        """The cause of each missed movement that has one."""
        unrecorded, causes = set(missed), dict[Occupation, Cause]()
        for step in misled:  # The journal has the train's next movement already, but too early.
            journey = next(rows for unit, rows in self._journeys.items() if step.train in self._numbers[unit])
            row = next((row for row in journey if row.enter_ms > step.at_ms), None)
            if row in unrecorded and row.section == step.section:
                causes[row] = Cause.DETECTION
        encounters = [*self._at_faulty_sections(), *self._in_wiped_areas(), *self._out_of_cut_off_areas()]
        for cause, met, period in encounters:
            # The telegrams of an outage are repeated afterwards, so the area that had it loses nothing.
            if met in unrecorded and period.has(met.enter_ms) and cause is not Cause.OUTAGE:
                causes.setdefault(met, cause)
        for encounter in encounters:
            for row in self._while_asking(encounter, unrecorded):
                causes.setdefault(row, encounter.cause)
        return causes

    def _while_asking(self, encounter: _Encounter, unrecorded: set[Occupation]) -> Iterator[Occupation]:
        """The movements that a train made next, while the centre was waiting to be told its number."""
        _, met, period = encounter
        journey, numbers = self._journeys[met.unit], {None, *self._numbers[met.unit]}
        from_ms, until_ms = max(period.at_ms, met.enter_ms), min(period.until_ms, _span(met).until_ms)
        asking_ms = NOTICING_MS + self._scenario.infrastructure.rules.answer_after_ms + self._transmission_ms
        onward = (row for row in journey[journey.index(met) + 1 :] if row.enter_ms >= from_ms)
        for row in takewhile(unrecorded.__contains__, onward):
            area = self._area[row.section]
            # Main stamps a question when it hears of it, which may be long after it was asked.
            heard = Period(row.enter_ms, self._storing[area].after(until_ms, asking_ms))
            is_asked = any(train in numbers and heard.overlaps(open_for) for train, open_for in self._questions)
            if not is_asked or row.enter_ms > self._tracking[area].after(until_ms, asking_ms):
                return
            yield row

    def _meeting(self, cause: Cause, sections: set[str], period: Period) -> Iterator[_Encounter]:
        for row in self._occupations:
            if row.section in sections and period.overlaps(_span(row)):
                yield _Encounter(cause, row, period)

    def _at_faulty_sections(self) -> Iterator[_Encounter]:
        for fault in self._scenario.disturbances.faults:
            if fault.kind in DETECTION_FAULTS:
                section = self._scenario.layout.sections[fault.target].id
                yield from self._meeting(Cause.DETECTION, {section}, Period.of(fault))

    def _in_wiped_areas(self) -> Iterator[_Encounter]:
        areas = {comms_name(area): area for area in self._scenario.layout.areas}
        for fault in self._scenario.disturbances.nodes:
            if fault.is_wiped:
                area = areas[fault.node]
                sections = {section for section, own in self._area.items() if own == area}
                # A recording takes with it whatever its node had not passed on, and a node passes steps on in order.
                stored = (s.at_ms for s in self._steps if s.section in sections and s.at_ms < fault.at_ms)
                from_ms = max(self._storing[area].before(fault.at_ms) - self._transmission_ms, max(stored, default=0))
                until_ms = self._tracking[area].after(fault.at_ms, 0)
                yield from self._meeting(Cause.WIPE, sections, Period(from_ms, until_ms))

    def _out_of_cut_off_areas(self) -> Iterator[_Encounter]:
        """A train that leaves an area whose link is down comes to the next area with no number."""
        for fault in self._scenario.disturbances.links:
            if fault.loss == 1 and fault.area is not None and fault.direction != "to-field":
                period = Period.of(fault, CATCHING_UP_MS)
                for journey in self._journeys.values():
                    for last, first in pairwise(journey):
                        is_leaving = self._area[last.section] == fault.area != self._area[first.section]
                        if is_leaving and period.has(first.enter_ms):
                            yield _Encounter(Cause.OUTAGE, last, period)


def _open_periods(questions: Iterable[Question]) -> Iterator[tuple[str | None, Period]]:
    """The train that each question was about, if it named one, and for how long the question was open."""
    unanswered: dict[tuple[str, int], Question] = {}
    for question in questions:
        asked = unanswered.setdefault((question.area, question.id), question)
        if question.state == "answered":
            del unanswered[question.area, question.id]
            yield asked.train, Period(asked.at_ms, question.at_ms)
    yield from ((asked.train, Period(asked.at_ms, inf)) for asked in unanswered.values())


def _is_at_hand(journey: list[Occupation], step: DescriberStep, beside: set[str]) -> bool:
    """Whether a train is next to the step's section, or has yet to enter the railway there."""
    if step.at_ms < journey[0].enter_ms:
        return journey[0].section == step.section
    return any(row.section in beside and _span(row).has(step.at_ms) for row in journey)
