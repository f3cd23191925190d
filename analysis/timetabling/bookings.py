"""When each section and line is taken, and how soon a further train fits between the others."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from math import ceil

from blockpost.analysis.timetabling.timing import Resource, Schedule

LONGEST_WAIT_S = 15 * 60  # at one stop


class Bookings:
    def __init__(self) -> None:
        self._barred: dict[Resource, list[float]] = defaultdict(list)  # starts and ends by turns, in order

    def earliest_s(self, schedule: Schedule, start_s: int) -> list[int]:
        """What each stage counts from. A use that clashes can only come later, so times rise until none does."""
        starts_s = [start_s] * schedule.stages
        is_clear = False
        while not is_clear:
            is_clear = True
            for resource, taken, freed in schedule.uses:
                times_s = self._barred[resource]
                index = bisect_right(times_s, taken.at_s(starts_s)) // 2 * 2
                if index < len(times_s) and times_s[index] < freed.at_s(starts_s):
                    wait_s = max(1, ceil((times_s[index + 1] - taken.at_s(starts_s)) / 60)) * 60
                    _put_off(starts_s, taken.stage, starts_s[taken.stage] + wait_s)
                    is_clear = False
        return starts_s

    def book(self, schedule: Schedule, starts_s: list[int]) -> None:
        """A section is barred to all, and a line to trains that run the other way."""
        for resource, taken, freed in schedule.uses:
            from_s, to_s = taken.at_s(starts_s), freed.at_s(starts_s)
            times_s = self._barred[resource if isinstance(resource, int) else (resource[0], not resource[1])]
            first, last = bisect_left(times_s, from_s), bisect_right(times_s, to_s)
            times_s[first:last] = [from_s] * (first % 2 == 0) + [to_s] * (last % 2 == 0)


def _put_off(starts_s: list[int], stage: int, start_s: int) -> None:
    for other, old_s in enumerate(starts_s):
        starts_s[other] = max(old_s, start_s - LONGEST_WAIT_S * max(stage - other, 0))
