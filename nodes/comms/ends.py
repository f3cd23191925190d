"""What the timetable says becomes of a number at the end of its run: the train is stabled, or takes another."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from blockpost.topology.scenario import Scenario
from blockpost.topology.timetable import Action


class _End(NamedTuple):
    station: str | None
    visit: int  # the last of how many that it makes there
    becomes: str | None


class Ends:
    def __init__(self, scenario: Scenario) -> None:
        self._ends: dict[str, _End] = {}
        self._visits: Counter[str] = Counter()
        for unit in scenario.units:
            visits = Counter((call.service.number, call.place) for call in unit.calls)
            for call, onward in pairwise([*unit.calls, None]):
                assert call is not None
                number = call.service.number
                if call.action is Action.STABLE or (onward and onward.service.number != number):
                    becomes = onward.service.number if onward else None
                    self._ends[number] = _End(call.place, visits[number, call.place], becomes)
        self._was = {end.becomes: number for number, end in self._ends.items() if end.becomes}

    def arrive(self, number: str, station: str) -> str | None:
        """The number that the train takes at this station, if it changes."""
        end = self._ends.get(number)
        if end is None or end.station != station:
            return None
        self._visits[number] += 1
        return end.becomes if self._visits[number] >= end.visit else None

    def earlier_numbers(self, number: str) -> Iterator[str]:
        while number in self._was:
            yield (number := self._was[number])

    def is_stabled(self, number: str, station: str | None) -> bool:
        end = self._ends.get(number)
        return end is not None and (end.station, end.becomes) == (station, None) and self._visits[number] >= end.visit
