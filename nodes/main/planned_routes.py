"""The plan in force in the railway's own terms: for each train, its routes and their times."""

from blockpost.nodes.dispatching.replanning import AdoptedPlan
from blockpost.topology.model.layout import Layout

PlannedRoutes = dict[str, list[tuple[str, int]]]  # by train: each route, and when the train enters it, in seconds


def planned_routes(layout: Layout, adopted: AdoptedPlan) -> PlannedRoutes:
    """A route that a train is in already has the time at which the plan was made."""
    found: PlannedRoutes = {}
    for place, journey in enumerate(adopted.journeys):
        starts_s: dict[int, int] = {}
        for start_s, index in adopted.plan.path(place):
            if (leg := journey.graph.operations[index].leg) >= 0:
                starts_s.setdefault(leg, start_s)
        if starts_s:
            legs = journey.graph.legs
            found[journey.unit.id] = [(layout.routes[legs[leg].route].id, at_s) for leg, at_s in starts_s.items()]
    return found
