"""Puts a train's own timetable on its operations: dwells, departure times, and what each choice costs."""

from math import ceil

from blockpost.ext.scheduling.problem import Train
from blockpost.nodes.dispatching.operations import LegOperations, OperationGraph, TimingPoint
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.timetable import Call, Unit

# The cost of one second, before it is multiplied by the train's priority.
SERVICE_DELAY = 20  # late at the end of a service: the figure that a run is judged by
STOP_DELAY = 4  # late at any other stop
IDLING = 1  # still on the railway; keeps trains with time in hand from waiting for no reason

# Choices are priced as so many seconds of service delay.
OTHER_STOPPING_TRACK_S = 120
OTHER_PASSING_TRACK_S = 10
OVERHANGING_S = 300
NO_PLATFORM_S = 600
WRONG_LINE_S_PER_KM = 30


def timetabled(
    layout: Layout, unit: Unit, graph: OperationGraph, keeps_booked_tracks: bool
) -> tuple[Train, dict[int, int], dict[int, int]]:
    """The train, and by operation its dwell times and its earliest starts.

    A train that `keeps_booked_tracks` gains nothing by taking a quicker one.
    """
    train, operations = graph.train.copy(), graph.operations
    dwells_s: dict[int, int] = {}
    departures_s: dict[int, int] = {}
    for leg in graph.legs:
        route = layout.routes[leg.route]
        price_s = WRONG_LINE_S_PER_KM * route.length_m / 1000 if route.wrong_line else 0.0
        priority = unit.calls[0].service.priority
        for timing_point in leg.timing_points:
            call, index = unit.calls[timing_point.call], timing_point.operation
            priority = call.service.priority
            price_s += _price_s(layout, call, timing_point)
            if keeps_booked_tracks and is_other_track(layout, call, timing_point):
                price_s += _time_gained_s(layout, unit, graph, leg)
            if (at_s := due_s(call, timing_point)) is not None:
                weight = SERVICE_DELAY if call.ends_service else STOP_DELAY
                train.set_cost(index, at_s, weight * priority, 0)
            if call.stops:
                dwells_s[index] = round(call.min_dwell_s)
                train.set_duration(index, dwells_s[index])
                if call.departure_ms is not None:
                    departures_s.update(dict.fromkeys(operations[index].successors, ceil(call.departure_ms / 1000)))
        if price_s:
            train.set_cost(leg.first, 0, 0, round(price_s * SERVICE_DELAY * priority))
    for index, at_s in departures_s.items():
        train.set_start(index, at_s)

    last = unit.calls[-1].service
    is_timed = any(call.ends_service and call.service == last for call in unit.calls)
    train.set_cost(len(operations) - 1, 0, IDLING if is_timed else SERVICE_DELAY * last.priority, 0)
    return train, dwells_s, departures_s


def due_s(call: Call, timing_point: TimingPoint) -> int | None:
    """When the timing point's operation must start for the call to be on time. None if lateness there is free."""
    if call.due_ms is None or not (call.stops or call.ends_service):
        return None
    return round(call.due_ms / 1000 + timing_point.early_s)


def _time_gained_s(layout: Layout, unit: Unit, graph: OperationGraph, leg: LegOperations) -> int:
    """By a leg over the alternative on the timetabled track, from the way in to the end of the way out."""
    operations = graph.operations

    def running_s(first: int) -> int:
        number = operations[first].leg
        return sum(op.duration_s for op in operations[first : graph.legs[number].last + 1]) if number >= 0 else 0

    def through_s(way_in: LegOperations) -> int:
        return running_s(way_in.first) + min(map(running_s, operations[way_in.last].successors))

    booked_s = [
        through_s(other)
        for other in (graph.legs[operations[first].leg] for first in leg.alternatives)
        if not any(is_other_track(layout, unit.calls[point.call], point) for point in other.timing_points)
    ]
    return max(0, min(booked_s, default=0) - through_s(leg))


def is_other_track(layout: Layout, call: Call, timing_point: TimingPoint) -> bool:
    """Whether the call is made on a track other than the timetabled one."""
    return timing_point.section is not None and call.track not in (None, layout.sections[timing_point.section].track)


def _price_s(layout: Layout, call: Call, timing_point: TimingPoint) -> int:
    if timing_point.section is None:
        return 0
    section = layout.sections[timing_point.section]
    is_other = is_other_track(layout, call, timing_point)
    if not call.stops:
        return OTHER_PASSING_TRACK_S * is_other
    lacks_platform = call.service.category == "passenger" and not section.platform and call.track != section.track
    return OTHER_STOPPING_TRACK_S * is_other + OVERHANGING_S * (not timing_point.fits) + NO_PLATFORM_S * lacks_platform
