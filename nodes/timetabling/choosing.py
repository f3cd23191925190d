"""Chooses a few of a train's paths for it to be timed over."""

from collections import Counter

from blockpost.nodes.timetabling.journeys import cost_m
from blockpost.topology.layout import Layout
from blockpost.topology.paths import Leg, Paths
from blockpost.topology.timetable import Call, Unit

_USED_AGAIN_M = 500  # what it costs a path to share a route with one already found


def choose_paths(layout: Layout, unit: Unit, paths: Paths, most: int) -> list[list[Leg]]:
    """The shortest, and then others that avoid its routes where that costs little. None uses a section twice."""
    chosen: list[list[Leg]] = []
    used = Counter[int]()
    for _ in range(most):
        costs_m: dict[Leg, float] = {}
        for leg in reversed(paths.legs):
            own_m = cost_m(layout, layout.routes[leg.route].steps) + _USED_AGAIN_M * used[leg.route]
            for call, at_m in leg.calls:
                if unit.calls[call].stops and not can_stop(layout, unit, leg, call, at_m):
                    own_m += 10 * most * _USED_AGAIN_M
            costs_m[leg] = own_m + min((costs_m[onward] for onward in leg.successors), default=0)
        path, choices = [], paths.first
        while choices:
            path.append(min(choices, key=costs_m.__getitem__))
            choices = path[-1].successors
        used.update(leg.route for leg in path)
        sections = [section for leg in path for section in layout.routes[leg.route].sections]
        if path and path not in chosen and len(set(sections)) == len(sections):
            chosen.append(path)
    return chosen


def can_stop(layout: Layout, unit: Unit, leg: Leg, call: int, at_m: float) -> bool:
    """Whether a call is at a platform, in a section that holds the whole train."""
    section, length_m = track_of(layout, leg, unit.calls[call], at_m)
    return layout.sections[section].platform and length_m >= unit.stock.length_m


def track_of(layout: Layout, leg: Leg, call: Call, at_m: float) -> tuple[int, float]:
    """The station track on which a call is made, and its length."""
    visits = [
        visit for visit in layout.routes[leg.route].visits if layout.sections[visit.section].station == call.place
    ]
    at_m -= leg.origin_m
    visit = min(visits, key=lambda visit: max(visit.start_m - at_m, at_m - visit.end_m))
    return visit.section, visit.end_m - visit.start_m
