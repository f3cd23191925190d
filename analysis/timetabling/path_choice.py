"""Chooses a few of a train's paths for it to be timed over."""

from collections import Counter

from blockpost.analysis.timetabling.itineraries import cost_m
from blockpost.topology.model.driving import TOLERANCE_M
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.paths import Leg, Paths
from blockpost.topology.model.timetable import Unit

_USED_AGAIN_M = 500  # what it costs a path to share a route with one already found


def choose_paths(layout: Layout, unit: Unit, paths: Paths, most: int) -> list[list[Leg]]:
    """The shortest, and then others that avoid its routes where that costs little. None uses a section twice."""
    chosen: list[list[Leg]] = []
    used = Counter[int]()
    for _ in range(most):
        costs_m: dict[Leg, float] = {}
        for leg in reversed(paths.legs):
            own_m = cost_m(layout, layout.routes[leg.route].edges) + _USED_AGAIN_M * used[leg.route]
            for call in leg.tracks:
                if unit.calls[call].stops and not can_stop(layout, unit, leg, call):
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


def can_stop(layout: Layout, unit: Unit, leg: Leg, call: int) -> bool:
    """Whether a call is at a platform that holds the whole train."""
    visit = next(visit for visit in layout.routes[leg.route].visits if visit.section == leg.tracks[call])
    start_m, end_m = visit.platform_m or (0.0, 0.0)
    return layout.sections[visit.section].platform and end_m - start_m + TOLERANCE_M >= unit.stock.length_m
