"""Checks the dispatcher's corrections of train numbers against the whole centre, so that no two trains share one.

A correction waits for the outcome of any earlier one that names the same train, and is checked against its result.
"""

from dataclasses import dataclass
from functools import partial

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.nodes.dispatching.traffic import Traffic
from blockpost.nodes.main.areas import Areas
from blockpost.nodes.main.command_register import CommandRegister
from blockpost.nodes.main.coverage import Coverage
from blockpost.nodes.main.keypad import AreaCommand, trains_named
from blockpost.nodes.main.train_numbers import TrainNumbers, Whereabouts
from blockpost.protocol import bus
from blockpost.topology.model.layout import Layout, indices

LONGEST_WAIT_MS = 30_000


@dataclass(eq=False, slots=True)
class _Correction:
    command: AreaCommand
    numbers: set[str]  # all that the trains which it names can have
    id: int = 0
    area: str | None = None  # once it has been sent there


class Corrections:
    def __init__(
        self,
        layout: Layout,
        timers: TimerQueue,
        pacing: Pacing,
        register: CommandRegister,
        numbers: TrainNumbers,
        traffic: Traffic,
        areas: Areas,
        coverage: Coverage,
    ) -> None:
        self._layout, self._timers, self._pacing, self._register = layout, timers, pacing, register
        self._numbers, self._traffic, self._areas, self._coverage = numbers, traffic, areas, coverage
        self._sections = indices(layout.sections)
        self._open: list[_Correction] = []

    def submit(self, command: AreaCommand) -> None:
        correction = _Correction(
            command, {alias for number in trains_named(command) for alias in self._aliases(number)}
        )
        correction.id = self._register.note_typed(command, partial(self._answered, correction))
        self._open.append(correction)
        if self._ahead_of(correction):
            self._timers.after(LONGEST_WAIT_MS + self._pacing.lag_ms, partial(self._give_up, correction))
        self._send_next()

    def _aliases(self, number: str) -> list[str]:
        """The number, and then the others under which the timetable runs the same train."""
        unit = self._traffic.unit(number)
        return [*dict.fromkeys([number, *([unit.id, *(call.service.number for call in unit.calls)] if unit else [])])]

    def _ahead_of(self, correction: _Correction) -> _Correction | None:
        """One that is stuck in an area out of touch holds up nothing, unless it would put a number there."""
        for other in self._open[: self._open.index(correction)]:
            is_stuck = other.area is not None and not self._coverage.is_in_touch(other.area)
            if other.numbers & correction.numbers and not (is_stuck and other.command.verb == "cancel_number"):
                return other
        return None

    def _send_next(self) -> None:
        while ready := next((one for one in self._open if one.area is None and not self._ahead_of(one)), None):
            command = ready.command
            if (area := command.area or self._numbers.area_of(command.target)) is None:
                self._refuse(ready, f"no train {command.target} is shown")
            elif objection := self._objection(command, area):
                self._refuse(ready, objection)
            else:
                ready.area = area
                self._register.send_typed(ready.id, command, area)

    def _refuse(self, correction: _Correction, reason: str) -> None:
        self._register.answered(bus.Outcome(correction.id, False, reason))

    def _give_up(self, correction: _Correction) -> None:
        if correction in self._open and correction.area is None and (other := self._ahead_of(correction)):
            self._refuse(correction, f"command {other.id}, about the same train, has had no answer yet; try again")
        self._send_next()

    def _answered(self, correction: _Correction, outcome: bus.Outcome) -> None:
        self._open.remove(correction)
        command = correction.command
        if outcome.accepted and command.verb == "renumber":
            self._numbers.changed(command.target, command.value)
        elif correction.area and command.verb == "cancel_number" and self._coverage.is_in_touch(correction.area):
            self._numbers.changed(command.target, None)
        if correction.area and self._open:
            self._timers.after(0, self._send_next)

    def _objection(self, command: AreaCommand, area: str) -> str | None:
        if command.verb == "cancel_number":
            return None
        if command.verb == "renumber":
            return self._objection_to_number(command.target, command.value or "")
        number, section = command.target, self._sections[command.value or ""]
        if any(where.area == area and where.state != "offered" for where in self._numbers.find(number)):
            return None  # that area can judge for itself
        for alias in self._aliases(number):
            for where in self._numbers.find(alias):
                if command.verb == "move" or not self._may_have_come(alias, where, section):
                    is_other = alias != number
                    advice = "; if that is wrong, erase it and then interpose it" * (where.state != "offered")
                    return f"train {number} {f'runs as {alias}, which ' * is_other}is {where.text}{advice}"
        return None

    def _may_have_come(self, number: str, where: Whereabouts, section: int) -> bool:
        """Whether an area that asks about its trains may have one that another area has not seen leave."""
        area = self._layout.sections[section].area
        if where.state == "offered" or not self._areas.has_questions(area):
            return False
        is_next_to_it = self._numbers.head(where.area, number) in self._coverage.touching[section]
        is_on_border = where.area != area and is_next_to_it
        return where.state == "asked" or is_on_border or not self._coverage.is_in_touch(where.area)

    def _objection_to_number(self, old: str, new: str) -> str | None:
        for alias in self._aliases(new):
            if (alias == new or alias != old) and (found := self._numbers.find(alias)):
                if alias == new:
                    return f"there is already a train {new}: it is {found[0].text}"
                return f"number {new} belongs to the train that runs as {alias}, which is {found[0].text}"
        journey = self._traffic.find(new)
        if journey and journey.number != old and (last := journey.last_seen_in) is not None:
            near = sorted({self._layout.sections[section].area for section in self._coverage.touching[last]})
            if silent := [area for area in near if not self._coverage.is_in_touch(area)]:
                name = self._layout.sections[last].id
                return f"there is already a train {new}: it has left section {name}, and area {silent[0]} is unknown"
        if self._coverage.without_snapshot:
            return f"area {min(self._coverage.without_snapshot)} has not yet said which trains it has; try again"
        return None
