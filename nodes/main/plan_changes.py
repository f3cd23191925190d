"""Says in a dispatcher's words how one plan differs from another for the same trains."""

from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

from blockpost.ext.scheduling.plan import Plan
from blockpost.nodes.dispatching.journey import Journey
from blockpost.nodes.dispatching.operations import LegOperations
from blockpost.nodes.dispatching.resources import Resources
from blockpost.topology.model.layout import Layout

Key = tuple[str, str, str]  # "order", a unit and the one that it goes before; or "route", a unit and a signal


class Change(NamedTuple):
    at_s: int  # when the old plan would first go against it
    text: str


class Saving(NamedTuple):
    minutes: float
    weighted_minutes: float


def changes(layout: Layout, resources: Resources, journeys: list[Journey], old: Plan, new: Plan) -> dict[Key, Change]:
    """In the order of their times."""
    found = _reorderings(layout, resources, journeys, old, new)
    for place, journey in enumerate(journeys):
        found |= _reroutings(layout, journey, old.path(place), new.path(place))
    return dict(sorted(found.items(), key=lambda item: item[1]))


def saving(journeys: list[Journey], old: Plan, new: Plan) -> Saving:
    """In lateness at the ends of services, as a run is judged."""
    plain_s = weighted_s = 0.0
    for sign, plan in ((1, old), (-1, new)):
        for place, journey in enumerate(journeys):
            for start_s, index in plan.path(place):
                for timing_point in journey.graph.timing_points_at.get(index, ()):
                    call = journey.unit.calls[timing_point.call]
                    if call.ends_service and call.due_ms is not None:
                        late_s = max(start_s - timing_point.early_s - call.due_ms / 1000, 0)
                        plain_s, weighted_s = (
                            plain_s + sign * late_s,
                            weighted_s + sign * late_s * call.service.priority,
                        )
    return Saving(round(plain_s / 60, 1), round(weighted_s / 60, 1))


def _legs(journey: Journey, path: list[tuple[int, int]]) -> list[tuple[int, LegOperations]]:
    operations, legs = journey.graph.operations, journey.graph.legs
    return [(at_s, legs[n]) for at_s, index in path if (n := operations[index].leg) >= 0 and legs[n].first == index]


def _reroutings(
    layout: Layout, journey: Journey, old: list[tuple[int, int]], new: list[tuple[int, int]]
) -> dict[Key, Change]:
    """One for each signal at which the two paths part."""
    taken = {leg.alternatives[0]: (at_s, leg) for at_s, leg in _legs(journey, old)}
    found = {}
    for _, leg in _legs(journey, new):
        at_s, before = taken.get(leg.alternatives[0], (0, leg))
        if before is not leg:
            route = layout.routes[leg.route]
            text = (
                f"train {journey.number} takes {_way(layout, journey, leg)} instead of {_way(layout, journey, before)}"
            )
            found["route", journey.unit.id, layout.signals[route.signal].id] = Change(at_s - round(before.lead_s), text)
    return found


def _way(layout: Layout, journey: Journey, leg: LegOperations) -> str:
    for timing_point in leg.timing_points:
        if timing_point.section is not None and (track := layout.sections[timing_point.section].track):
            return f"track {track} at {journey.unit.calls[timing_point.call].place}"
    route = layout.routes[leg.route]
    return f"route {route.id}" + " (the wrong line)" * route.wrong_line


def _reorderings(
    layout: Layout, resources: Resources, journeys: list[Journey], old: Plan, new: Plan
) -> dict[Key, Change]:
    """For each two trains, the first section that they take in the other order; if there is none, the first lock."""
    before, after = _first_visits(layout, journeys, old), _first_visits(layout, journeys, new)
    on_sections: dict[Key, Change] = {}
    on_locks: dict[Key, Change] = {}
    for resource, visits in after.items():
        was, (name, _, description) = before.get(resource, {}), resources[resource]
        found, where = (on_sections, name) if resources.is_section(resource) else (on_locks, description)
        for first, second in combinations(sorted(visits.keys() & was.keys(), key=visits.__getitem__), 2):
            if was[second] < was[first]:
                one, other = journeys[first], journeys[second]
                text = f"train {one.number} goes before train {other.number} at {where}"
                key, change = ("order", one.unit.id, other.unit.id), Change(was[second], text)
                found[key] = min(change, found.get(key, change))
    return on_locks | on_sections


def _first_visits(layout: Layout, journeys: list[Journey], plan: Plan) -> dict[int, dict[int, int]]:
    """By resource and train: when the train passes the signal before it."""
    visits: dict[int, dict[int, int]] = defaultdict(dict)
    for place, journey in enumerate(journeys):
        for at_s, leg in _legs(journey, plan.path(place)):
            sections = layout.routes[leg.route].sections
            locks = (resource for section in sections for resource in leg.locks.get(section, ()))
            for resource in (*sections, *locks, *leg.overlap):
                visits[resource].setdefault(place, at_s)
    return visits
