"""What the timetable says becomes of a number at the end of its run: the train is stabled, or takes another."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from blockpost.topology.model.layout import Layout
from blockpost.topology.model.paths import sections_run_through
from blockpost.topology.model.timetable import Action, Timetable


class _Termination(NamedTuple):
    station: str | None
    visit: int  # the last of how many that it makes there
    becomes: str | None
    runs_through: set[int]  # the station's tracks on the way to the booked one, where the number does not change yet


class Terminations:
    def __init__(self, layout: Layout, timetable: Timetable) -> None:
        self._ends: dict[str, _Termination] = {}
        self._visits: Counter[str] = Counter()
        self._reversals: set[tuple[str, str | None]] = set()  # each number, and the stations at which it reverses
        for unit in timetable.units:
            visits = Counter((call.service.number, call.place) for call in unit.calls)
            for index, (call, onward) in enumerate(pairwise([*unit.calls, None])):
                assert call is not None
                number = call.service.number
                if onward and call.action is Action.REVERSE:
                    self._reversals.update([(number, call.place), (onward.service.number, call.place)])
                if call.action is Action.STABLE or (onward and onward.service.number != number):
                    becomes = onward.service.number if onward else None
                    through = sections_run_through(layout, unit, index) if becomes else set()
                    self._ends[number] = _Termination(call.place, visits[number, call.place], becomes, through)
        self._was = {end.becomes: number for number, end in self._ends.items() if end.becomes}

    def arrive(self, number: str, station: str, section: int) -> str | None:
        """The number that the train takes at this station, if it changes."""
        end = self._ends.get(number)
        if end is None or end.station != station:
            return None
        self._visits[number] += 1
        return end.becomes if self._visits[number] >= end.visit and section not in end.runs_through else None

    def ends_at(self, number: str, station: str | None) -> bool:
        return number in self._ends and self._ends[number].station == station

    def reverses_at(self, number: str, station: str | None) -> bool:
        return (number, station) in self._reversals and not self.is_stabled(number, station)

    def earlier_numbers(self, number: str) -> Iterator[str]:
        while number in self._was:
            yield (number := self._was[number])

    def is_stabled(self, number: str, station: str | None) -> bool:
        end = self._ends.get(number)
        return end is not None and (end.station, end.becomes) == (station, None) and self._visits[number] >= end.visit
