"""Works out from a train's calls when it is booked to be everywhere between them."""

from math import inf
from typing import NamedTuple

from blockpost.nodes.dispatching.objective import is_other_track
from blockpost.nodes.dispatching.operations import OperationGraph
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.timetable import Unit


class _Reach(NamedTuple):
    """How an operation is reached from the nearest booked time before it, or after it. The least is the best."""

    other_tracks: float  # how many calls on the way are made on a track other than the booked one
    time_s: float  # the earliest start; or, going backwards, the latest start negated
    running_s: float  # between the operation and that booked time


_UNREACHED = _Reach(inf, inf, 0)


def booked_starts_s(
    layout: Layout, unit: Unit, graph: OperationGraph, dwells_s: dict[int, int], departures_s: dict[int, int]
) -> list[int]:
    """By operation. The time to spare between two booked times is spread evenly over the running between them."""
    operations = graph.operations
    durations_s = [dwells_s.get(index, operation.duration_s) for index, operation in enumerate(operations)]
    booked_s, on_other_track = _at_calls(layout, unit, graph)

    forwards = [_UNREACHED] * len(operations)
    forwards[0] = _Reach(0, unit.entry_ms / 1000, 0)
    for index, operation in enumerate(operations):
        others, start_s, running_s = forwards[index]
        if index in booked_s:
            start_s, running_s = max(start_s, booked_s[index]), 0
            forwards[index] = _Reach(others, start_s, 0)
        end_s, running_s = start_s + durations_s[index], running_s + operation.duration_s
        for onward in operation.successors:
            leaves_s = max(end_s, departures_s.get(onward, 0))
            forwards[onward] = min(forwards[onward], _Reach(others + (onward in on_other_track), leaves_s, running_s))

    backwards = [_UNREACHED] * len(operations)
    for index, operation in reversed(list(enumerate(operations))):
        others, time_s, running_s = min((backwards[o] for o in operation.successors), default=_Reach(0, 0, 0))
        others += index in on_other_track
        if index in booked_s or not operation.successors or operation.successors[0] in departures_s:
            backwards[index] = _Reach(others, -forwards[index].time_s, 0)
        else:
            backwards[index] = _Reach(others, time_s + durations_s[index], running_s + operation.duration_s)

    return [_between(*reaches) for reaches in zip(forwards, backwards, strict=True)]


def _between(forward: _Reach, backward: _Reach) -> int:
    spare_s, running_s = max(0, -backward.time_s - forward.time_s), forward.running_s + backward.running_s
    return round(forward.time_s + (spare_s * forward.running_s / running_s if running_s else 0))


def _at_calls(layout: Layout, unit: Unit, graph: OperationGraph) -> tuple[dict[int, float], set[int]]:
    """The starts that arrival and passing times give to operations, and the operations that are on another track."""
    booked_s: dict[int, float] = {}
    on_other_track = set[int]()
    for index, timing_points in graph.timing_points_at.items():
        for timing_point in timing_points:
            call = unit.calls[timing_point.call]
            at_ms = call.arrival_ms if call.stops else call.due_ms
            if at_ms is not None:
                booked_s[index] = at_ms / 1000 + timing_point.early_s
            if is_other_track(layout, call, timing_point):
                on_other_track.add(index)
    return booked_s, on_other_track
