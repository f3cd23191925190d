"""The timetable's order, as times: when each train is booked to start each of its operations.

If all trains are put off until even the latest can keep those times, whoever comes first is the one that the timetable
puts first.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

from blockpost.ext.scheduling.free_running import FreeRun
from blockpost.ext.scheduling.plan import Plan
from blockpost.ext.scheduling.problem import Train
from blockpost.nodes.dispatching.journey import Journey
from blockpost.nodes.dispatching.leg_running import loss_s
from blockpost.nodes.dispatching.objective import due_s
from blockpost.nodes.dispatching.operations import LegOperations

CATCH_UP_S = 3600  # after the latest train's delay, for every train to reach a place to wait
OUT_OF_TURN_S = 60  # more than a train that is booked close behind another would have to wait for it
FOR_EVER_S = 2**31


class _Position(NamedTuple):
    journey: Journey  # only what never changes is read from it, since a plan may be made on another thread
    last_fixed: int
    locked: set[int]


class TimetableOrder:
    """For one situation."""

    def __init__(self, journeys: list[Journey], now_s: int) -> None:
        self._positions = [_Position(journey, journey.last_fixed, journey.locked()) for journey in journeys]
        self._now_s = now_s

    def kept_to(self, trains: list[Train]) -> list[Train]:
        """Copies of the trains, bound to a timetable that is put off until all of them can keep it."""
        next_s = [
            journey.booked_starts_s[index]
            for journey, last_fixed, _ in self._positions
            for index in journey.graph.operations[last_fixed].successors
        ]
        shift_s = CATCH_UP_S + self._now_s - min([self._now_s, *next_s])
        copies = [_bound(position, train, shift_s) for position, train in zip(self._positions, trains, strict=True)]
        for _, section, first, _ in FreeRun(copies).conflicts(FOR_EVER_S, OUT_OF_TURN_S):
            # A train that is ahead of one that it should follow must run on to where it can be passed.
            if section in (position := self._positions[first]).locked:
                copies[first] = _bound(position, trains[first], shift_s, _up_to_next_station(position))
        return copies

    def worst_delay_s(self, run: Plan | FreeRun) -> int:
        """At any call that lies beyond the routes already given."""
        delays_s = (_delays_s(position, run.path(train)) for train, position in enumerate(self._positions))
        return max([0, *chain.from_iterable(delays_s)])


def _delays_s(position: _Position, path: list[tuple[int, int]]) -> Iterator[int]:
    """Planned times leave out what a train loses in starting again after it is held at a signal, so that is added."""
    journey, lost_s = position.journey, 0
    restart_s = round(loss_s(journey.unit.stock.top_speed_mps, 0, journey.unit.stock.traction_mps2))
    for (start_s, index), (end_s, _) in pairwise(path):
        if index <= position.last_fixed:
            continue
        is_stop = False
        for timing_point in journey.graph.timing_points_at.get(index, ()):
            call = journey.unit.calls[timing_point.call]
            is_stop |= call.stops
            if (at_s := due_s(call, timing_point)) is not None:
                yield start_s + lost_s - at_s
        waits_s = end_s - start_s - journey.duration_s(index)
        lost_s = max(0, lost_s - waits_s) if is_stop else lost_s + min(waits_s, restart_s)


def _bound(position: _Position, train: Train, shift_s: int, exempt: Iterable[int] = ()) -> Train:
    journey, copy = position.journey, train.copy()
    copy.put_off(shift_s)
    for index in set(range(position.last_fixed + 1, len(journey.graph.operations))).difference(exempt):
        copy.start_no_sooner(index, journey.booked_starts_s[index] + shift_s)
        copy.set_duration(index, journey.duration_s(index))  # a speed restriction does not change the order
    return copy


def _up_to_next_station(position: _Position) -> set[int]:
    """The operations that take a train into its next station; none if it has its route into one already."""
    graph, found = position.journey.graph, set[int]()
    legs = [leg for leg in graph.legs if leg.last == position.last_fixed]
    ends = set() if any(map(_is_station, legs)) else {position.last_fixed}
    while ends:
        end = graph.operations[ends.pop()]
        for first in end.successors:
            if first not in found and (number := graph.operations[first].leg) >= 0:
                leg = graph.legs[number]
                found.update(range(first, leg.last + 1))
                if not _is_station(leg):
                    ends.add(leg.last)
    return found


def _is_station(leg: LegOperations) -> bool:
    """A station that the timetable does not name is known by its choice of tracks."""
    return bool(leg.timing_points) or len(leg.alternatives) > 1
