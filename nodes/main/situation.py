"""The live situation as a DISPLIB problem: the very one that the planner would be given."""

from blockpost.ext.scheduling.problem import Train
from blockpost.nodes.dispatching.resources import Resources
from blockpost.topology.model.displib import Component, Operation, Problem, Use
from blockpost.topology.model.railway_time import format_time


def situation_file(at_ms: int) -> str:
    """Its path in the run's folder."""
    return f"situations/{format_time(at_ms).replace(':', '-')}.json"


def as_problem(resources: Resources, trains: list[Train]) -> Problem:
    """Operations that a train can no longer reach are left out, as the format demands."""
    problem = Problem([], [])
    for number, train in enumerate(trains):
        listed, reached = train.operations(), {0}
        for index, (_, _, successors, *_) in enumerate(listed):
            if index in reached:
                reached.update(successors)
        places = {index: place for place, index in enumerate(sorted(reached))}
        problem.trains.append([])
        for index, place in places.items():
            duration_s, uses, successors, (earliest_s, latest_s), (threshold_s, coefficient, increment) = listed[index]
            used = [Use(resources[resource].id, release_s) for resource, release_s in uses]
            onward = [places[successor] for successor in successors]
            problem.trains[-1].append(Operation(onward, duration_s, earliest_s, latest_s, used))
            if coefficient or increment:
                problem.objective.append(
                    Component("op_delay", number, place, max(threshold_s, 0), coefficient, increment)
                )
    return problem
