"""Finds pairs of trains that are booked to meet head-on, on track that neither can avoid."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import accumulate
from math import inf
from typing import NamedTuple

from blockpost.analysis.design_checks.booked_times import TOLERANCE_S, entry_name
from blockpost.analysis.design_checks.running import FastestRun, Span, TimedTrain
from blockpost.topology.model.driving import TOLERANCE_M
from blockpost.topology.model.layout import Layout, SectionKind
from blockpost.topology.model.railway_time import SECOND_MS, format_time
from blockpost.topology.model.reachability import likewise
from blockpost.topology.model.timetable import Call, Unit


class _SingleLine(NamedTuple):
    """Track that two trains must use in opposite directions, and where it lies along the run of each."""

    sections: tuple[int, ...]  # those of open line
    ours_m: tuple[float, float]
    theirs_m: tuple[float, float]


class _BookedTime(NamedTuple):
    at_m: float
    arrival_s: float | None
    departure_s: float | None
    place: str
    call: Call


class _Booking:
    """When the timetable has a train on a stretch of track. Where it leaves that open, the train has the benefit."""

    def __init__(self, layout: Layout, unit: Unit, run: FastestRun) -> None:
        self.unit, self.run = unit, run
        self.times = [_BookedTime(0.0, None, unit.entry_ms / 1000, entry_name(layout, unit), unit.calls[0])]
        for call, at_m in zip(unit.calls, run.calls_m, strict=True):
            pair = (call.arrival_ms, call.departure_ms) if call.stops else (call.due_ms, call.due_ms)
            if pair != (None, None):
                arrival_s, departure_s = (None if ms is None else ms / 1000 for ms in pair)
                self.times.append(_BookedTime(at_m, arrival_s, departure_s, call.place or "", call))
        dwells_s = list(accumulate(call.min_dwell_s for call in unit.calls))
        self.start_s = unit.entry_ms / 1000
        booked_s = max(max(time.arrival_s or 0, time.departure_s or 0) for time in self.times)
        self.end_s = booked_s + run.time_s(run.calls_m[-1]) - run.time_s(self.times[-1].at_m) + dwells_s[-1]

    def before(self, at_m: float) -> _BookedTime:
        return self.times[bisect_right(self.times, at_m + TOLERANCE_M, key=lambda time: time.at_m) - 1]

    def after(self, at_m: float) -> _BookedTime | None:
        index = bisect_left(self.times, at_m - TOLERANCE_M, key=lambda time: time.at_m)
        return self.times[index] if index < len(self.times) else None

    def window_s(self, from_m: float, to_m: float) -> tuple[float, float]:
        """The train is on the stretch from the first time at the latest, until the second at the earliest."""
        before, after = self.before(from_m), self.after(to_m)
        # Its starting signal aside, a train can wait unbooked at any signal between a booked time and the stretch.
        if before.departure_s is not None and self._signals(before.at_m, from_m) <= 1:
            enters_s = self._earliest_s(from_m, before)
        else:
            enters_s = self._latest_s(from_m, self.after(from_m + 2 * TOLERANCE_M))
        if after and after.arrival_s is not None and not self._signals(to_m + 2 * TOLERANCE_M, after.at_m - 1):
            return enters_s, self._latest_s(to_m, after)
        return enters_s, self._earliest_s(to_m, self.before(max(to_m - 2 * TOLERANCE_M, 0)))

    def _signals(self, from_m: float, to_m: float) -> int:
        return sum(from_m - TOLERANCE_M <= route.start_m <= to_m + TOLERANCE_M for route in self.run.routes)

    def _earliest_s(self, at_m: float, before: _BookedTime) -> float:
        left_s = before.departure_s if before.departure_s is not None else before.arrival_s or 0
        return left_s + self.run.time_s(at_m) - self.run.time_s(before.at_m)

    def _latest_s(self, at_m: float, after: _BookedTime | None) -> float:
        if after is None:
            return inf
        due_s = after.arrival_s if after.arrival_s is not None else after.departure_s or 0
        return due_s - self.run.time_s(after.at_m) + self.run.time_s(at_m)

    def call_for(self, at_m: float) -> Call:
        """The next call from a place, which carries the number that the train has there."""
        calls = self.unit.calls
        return calls[min(bisect_right(self.run.calls_m, at_m + TOLERANCE_M), len(calls) - 1)]


def head_on_meetings(layout: Layout, trains: list[TimedTrain]) -> Iterator[tuple[str, str]]:
    """One warning for each single line, about its first pair of trains."""
    lines: dict[tuple[FastestRun, FastestRun, frozenset[int]], list[_SingleLine]] = {}
    opposed = {run: {edge ^ 1 for edge in run.unavoidable} for run in {run for _, run in trains}}
    found: list[tuple[str, str, list[str]]] = []
    numbers_on: dict[int, list[str]] = {}  # by section
    running: list[_Booking] = []
    for ours in sorted((_Booking(layout, *train) for train in trains), key=lambda booking: booking.start_s):
        running = [booking for booking in running if booking.end_s > ours.start_s]
        for theirs in running:
            met_in = _meeting_places(ours.unit, theirs.unit)
            if (key := (ours.run, theirs.run, met_in)) not in lines:
                shared = ours.run.unavoidable & opposed[theirs.run]
                shared = {edge for edge in shared if layout.edges[edge].section not in met_in}
                lines[key] = _single_lines(layout, ours.run, theirs.run, shared)
            for line in lines[key]:
                our_s, their_s = ours.window_s(*line.ours_m), theirs.window_s(*line.theirs_m)
                if min(our_s[1] - their_s[0], their_s[1] - our_s[0]) <= TOLERANCE_S:
                    continue
                call, other = ours.call_for(line.ours_m[0]), theirs.call_for(line.theirs_m[0])
                numbers = next((numbers_on[section] for section in line.sections if section in numbers_on), None)
                if numbers is None:
                    numbers = []
                    found.append((call.source, _describe(layout, line, call, our_s, other, their_s), numbers))
                numbers.append(call.service.number)
                numbers_on.update(dict.fromkeys(line.sections, numbers))
        running.append(ours)
    for source, text, trains_met in found:
        yield source, text + likewise(trains_met)


def _meeting_places(one: Unit, other: Unit) -> frozenset[int]:
    """The platforms that two trains are booked to stand in together."""
    return frozenset(
        call.stopping_place.section
        for unit, partner in ((one, other), (other, one))
        for call in unit.calls
        if call.stopping_place and any(own.unit == partner.id for own in call.partners)
    )


def _single_lines(layout: Layout, ours: FastestRun, theirs: FastestRun, shared: set[int]) -> list[_SingleLine]:
    if not shared:
        return []
    positions: dict[int, list[int]] = {}
    for position, span in enumerate(theirs.edges):
        positions.setdefault(span.element ^ 1, []).append(position)
    # Our edges count up as theirs count down, so the two positions have the same sum all along one stretch.
    stretches: list[list[tuple[Span, Span]]] = []
    by_next: dict[tuple[int, int], list[tuple[Span, Span]]] = {}
    for position, span in enumerate(ours.edges):
        for other in positions.get(span.element, ()) if span.element in shared else ():
            if (stretch := by_next.pop((position, other), None)) is None:
                stretches.append(stretch := [])
            stretch.append((span, theirs.edges[other]))
            if position + 1 < len(ours.edges) and ours.edges[position + 1].element != span.element ^ 1:
                by_next[position + 1, other - 1] = stretch
    found = []
    for stretch in stretches:
        sections = dict.fromkeys(layout.edges[span.element].section for span, _ in stretch)
        kinds = (SectionKind.OPEN_LINE, SectionKind.BOUNDARY)
        if open_line := tuple(section for section in sections if layout.sections[section].kind in kinds):
            (our_first, their_last), (our_last, their_first) = stretch[0], stretch[-1]
            ours_m, theirs_m = (our_first.start_m, our_last.end_m), (their_first.start_m, their_last.end_m)
            found.append(_SingleLine(open_line, ours_m, theirs_m))
    return found


def _describe(
    layout: Layout, line: _SingleLine, call: Call, our_s: tuple[float, float], other: Call, their_s: tuple[float, float]
) -> str:
    def during(window_s: tuple[float, float]) -> str:
        return " to ".join(format_time(round(max(time_s, 0)) * SECOND_MS) for time_s in sorted(window_s))

    ends = dict.fromkeys(repr(layout.sections[section].id) for section in (line.sections[0], line.sections[-1]))
    text = f"train {call.service.number!r} ({during(our_s)}) and train {other.service.number!r} ({during(their_s)})"
    text += f" are booked head-on on the single line {' to '.join(ends)}, where they cannot pass"
    return f"{text}; book {call.service.number!r} {their_s[1] - our_s[0]:,.0f} s later, or let them cross at a loop"
