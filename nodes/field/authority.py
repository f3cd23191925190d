"""The track that a train may run over, from under its tail to the first signal that it has not accepted.

Places are metres along the train's own way, counted afresh whenever it reverses.
"""

from collections import deque
from operator import attrgetter

from msgspec import Struct

from blockpost.topology.driving import TOLERANCE_M, Stand, calls_on, turn
from blockpost.topology.layout import Layout, Route
from blockpost.topology.timetable import Action, Unit


class Mark(Struct, frozen=True):
    """A place at which the head enters a section by `step`, or else passes a `call`."""

    at_m: float
    step: int | None = None
    call: int = 0
    length_m: float = 0.0


class Beneath(Struct):
    """A section that the train occupies."""

    step: int
    end_m: float


class Acceptance(Struct, frozen=True):
    """A signal that the driver has seen clear and not yet passed, with what it takes to go back on that."""

    signal: int
    at_m: float
    next_call: int
    steps: int  # how many the authority had gained before it


_PLACE = attrgetter("at_m")


class Authority:
    def __init__(self, layout: Layout, unit: Unit) -> None:
        self._layout, self._unit = layout, unit
        self.steps: deque[int] = deque()
        self.start_m = 0.0
        self.end_m = 0.0
        self.last_section_m = 0.0  # where the last section starts
        self.signal: int | None = unit.entry  # at the end
        self.stand: Stand | None = None  # after a reversal, until a route is taken
        self.leads_out = False
        self.marks: deque[Mark] = deque()
        self.stops: deque[tuple[int, float]] = deque()
        self.beneath: deque[Beneath] = deque()
        self.accepted: deque[Acceptance] = deque()
        self.limits_mps: dict[int, float] = {}  # step -> the speed at which it was given, if that is special
        self._next_call = 0
        self._dropped = 0

    def extend(self, route: Route, head_m: float, limit_mps: float | None) -> None:
        layout, calls = self._layout, self._unit.calls
        is_astride = self.stand is not None and self.stand.overlap > 0
        for _ in range(self.stand.overlap if self.stand else 0):
            self.end_m -= layout.steps[self.steps.pop()].length_m
        origin_m, self.stand = self.end_m, None
        if not is_astride:
            self.accepted.append(Acceptance(route.signal, origin_m, self._next_call, self._dropped + len(self.steps)))

        marks = []
        for visit in route.visits:
            if is_astride and origin_m + visit.start_m < head_m - TOLERANCE_M:
                for occupied in self.beneath:
                    if layout.steps[occupied.step].section == visit.section:
                        occupied.end_m = origin_m + visit.end_m
            else:
                marks.append(Mark(origin_m + visit.start_m, visit.first_step, 0, visit.end_m - visit.start_m))
        for call, at_m in calls_on(layout, route, head_m - origin_m, self._unit.stock.length_m, calls, self._next_call):
            self._next_call = call + 1
            if calls[call].stops:
                self.stops.append((call, origin_m + at_m))
            else:
                marks.append(Mark(origin_m + at_m, None, call))
        self.steps += route.steps
        if limit_mps is not None:
            self.limits_mps.update(dict.fromkeys(route.steps, limit_mps))
        self.end_m = origin_m + route.length_m
        self.last_section_m = origin_m + route.visits[-1].start_m
        self.signal = route.next_signal
        self.leads_out = route.boundary is not None
        if self.leads_out and self._next_call < len(calls) and calls[self._next_call].action is Action.LEAVE:
            marks.append(Mark(self.end_m, None, self._next_call))
        self.marks += sorted(marks, key=_PLACE)

    def cut_back(self, acceptance: Acceptance) -> list[int]:
        """Ends at an accepted signal after all. Returns it, and the accepted signals beyond it."""
        given_up: list[int] = []
        while acceptance.signal not in given_up:
            given_up.append(self.accepted.pop().signal)
        while self._dropped + len(self.steps) > acceptance.steps:
            self.limits_mps.pop(self.steps.pop(), None)
        self.marks = deque(mark for mark in self.marks if mark.at_m < acceptance.at_m - TOLERANCE_M)
        self.stops = deque(stop for stop in self.stops if stop[0] < acceptance.next_call)
        self.end_m, self.signal, self._next_call = acceptance.at_m, acceptance.signal, acceptance.next_call
        self.leads_out = False
        return given_up

    def leave_section(self) -> Beneath:
        left = self.beneath.popleft()
        while self.steps and self.start_m < left.end_m - TOLERANCE_M:
            self.limits_mps.pop(step := self.steps.popleft(), None)
            self.start_m += self._layout.steps[step].length_m
            self._dropped += 1
        return left

    def reverse(self, head_m: float) -> float | None:
        """Changes ends, and returns the new head's place; None if no signal could then let the train go."""
        layout = self._layout
        self.marks.clear()
        self.limits_mps.clear()
        self.stand = turn(layout, list(self.steps), head_m - self.start_m, self._unit.stock.length_m)
        self.leads_out, self.signal = False, self.stand.signal if self.stand else None
        if self.stand is None:
            self.end_m = head_m
            return None
        self.steps, self.start_m, self.end_m = deque(self.stand.steps), 0.0, 0.0
        ends_m = {}
        for step in self.steps:
            self.end_m += layout.steps[step].length_m
            ends_m[layout.steps[step].section] = self.end_m
        self.beneath = deque(
            Beneath(occupied.step ^ 1, ends_m[layout.steps[occupied.step].section])
            for occupied in reversed(self.beneath)
        )
        return self.stand.head_m
