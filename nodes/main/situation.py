"""The live situation as a DISPLIB problem: the very one that the planner would be given."""

from collections.abc import Container, Sequence
from typing import NamedTuple

from blockpost.ext.scheduling.problem import Train
from blockpost.nodes.dispatching.resources import Resources
from blockpost.topology.model.displib import Component, Operation, Problem, Use
from blockpost.topology.model.railway_time import format_time


class Posed(NamedTuple):
    problem: Problem
    originals: list[list[int]]  # by train and operation of the problem: the scheduling core's operation

    def in_core_terms(self, order: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
        """A solution's (train, operation) pairs, without the trains that cannot move.

        All entries come first, since what a train starts with is its own already.
        """
        originals = self.originals
        moves = [(train, originals[train][index]) for train, index in order if len(originals[train]) > 1]
        return sorted(moves, key=lambda move: move[1] > 0)


def situation_file(at_ms: int) -> str:
    """Its path in the run's folder."""
    return f"situations/{format_time(at_ms).replace(':', '-')}.json"


def as_problem(resources: Resources, trains: list[Train]) -> Problem:
    return _translated(resources, trains, ()).problem


def posed(resources: Resources, trains: list[Train], numbers: list[str], parked: Container[int]) -> Posed:
    """For a plug-in. The `parked` trains keep what they hold for ever.

    The format has no key for a train's name. So its first operation lists first a resource that no other train uses.
    """
    situation = _translated(resources, trains, parked)
    taken = {use.resource for train in situation.problem.trains for operation in train for use in operation.resources}
    for number, (entry, *_) in zip(numbers, situation.problem.trains, strict=True):
        name = f"train {number}"
        while name in taken:  # by a section
            name += " "
        taken.add(name)
        entry.resources.insert(0, Use(name))
    return situation


def has_choices(problem: Problem) -> bool:
    """Whether some train has more than one way, or some resource is wanted by two trains."""
    users: dict[str, int] = {}
    for train, operations in enumerate(problem.trains):
        for operation in operations:
            is_shared = any(users.setdefault(use.resource, train) != train for use in operation.resources)
            if is_shared or len(operation.successors) > 1:
                return True
    return False


def _translated(resources: Resources, trains: list[Train], parked: Container[int]) -> Posed:
    """Operations that a train can no longer reach are left out, as the format demands."""
    problem, originals = Problem([], []), []
    for number, train in enumerate(trains):
        listed, reached = train.operations(), {0}
        for index, (_, _, successors, *_) in enumerate(listed):
            if index in reached and number not in parked:
                reached.update(successors)
        places = {index: place for place, index in enumerate(sorted(reached))}
        problem.trains.append([])
        originals.append([*places])
        for index, place in places.items():
            duration_s, uses, successors, (earliest_s, latest_s), (threshold_s, coefficient, increment) = listed[index]
            used = [Use(resources[resource].id, release_s) for resource, release_s in uses]
            onward = [places[successor] for successor in successors if successor in places]
            problem.trains[-1].append(Operation(onward, duration_s, earliest_s, latest_s, used))
            if coefficient or increment:
                problem.objective.append(
                    Component("op_delay", number, place, max(threshold_s, 0), coefficient, increment)
                )
    return Posed(problem, originals)
