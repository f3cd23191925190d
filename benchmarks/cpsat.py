"""A plain CP-SAT model of a DISPLIB problem, as a yardstick. Its time limit covers the search alone.

An operation has a flag, a start and an end; each two that share a resource have an order. Events also
have ranks, which order them within a second and so rule out swaps.
"""

import argparse
from collections import defaultdict
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

from ortools.sat.python import cp_model

from blockpost.analysis.displib import files
from blockpost.analysis.displib.verifier import objective_value
from blockpost.topology.model.displib import Event, Solution


class Variables(NamedTuple):
    taken: Any
    start: Any
    end: Any
    start_rank: Any
    end_rank: Any


def add_train(model, operations, end_s, ranks):
    own = [
        Variables(
            model.new_bool_var(""),
            model.new_int_var(op.start_lb, end_s, ""),
            model.new_int_var(op.start_lb, 2 * end_s, ""),
            model.new_int_var(0, ranks, ""),
            model.new_int_var(0, ranks, ""),
        )
        for op in operations
    ]
    arrivals = defaultdict(list)
    for op, here in zip(operations, own, strict=True):
        if op.start_ub is not None:
            model.add(here.start <= min(op.start_ub, end_s)).only_enforce_if(here.taken)
        if not op.successors:
            model.add(here.end == 2 * end_s)
            continue
        model.add(here.end >= here.start + (op.min_duration or 0))
        model.add(here.end_rank > here.start_rank)
        choices = [model.new_bool_var("") for _ in op.successors]
        model.add(sum(choices) == here.taken)
        for index, choice in zip(op.successors, choices, strict=True):
            arrivals[index].append(choice)
            model.add(own[index].start == here.end).only_enforce_if(choice)
            model.add(own[index].start_rank == here.end_rank).only_enforce_if(choice)
    for index, here in enumerate(own):
        model.add(here.taken == (sum(arrivals[index]) if index else 1))
    return own


def add_resources(model, problem, trains):
    users = defaultdict(list)
    for train, operations in enumerate(problem.trains):
        for index, op in enumerate(operations):
            for use in op.resources:
                users[use.resource].append(((train, index), use.release_time))
    releases = defaultdict(int)
    for listed in users.values():
        for (one, its_release), (other, others_release) in combinations(listed, 2):
            if one[0] != other[0]:
                releases[one, other] = max(releases[one, other], its_release)
                releases[other, one] = max(releases[other, one], others_release)
    for one, other in [pair for pair in releases if pair[0] < pair[1]]:
        goes_first = model.new_bool_var("")
        for first, second, order in ((one, other, goes_first), (other, one, ~goes_first)):
            before, after = trains[first[0]][first[1]], trains[second[0]][second[1]]
            condition = [order, before.taken, after.taken]
            model.add(after.start >= before.end + releases[first, second]).only_enforce_if(condition)
            if not releases[first, second]:
                model.add(after.start_rank > before.end_rank).only_enforce_if(condition)


def add_objective(model, problem, trains, end_s):
    costs = []
    for part in problem.objective:
        op = trains[part.train][part.operation]
        late, is_late = model.new_int_var(0, end_s, ""), model.new_bool_var("")
        model.add(late >= op.start - part.threshold).only_enforce_if(op.taken)
        model.add(op.start < part.threshold).only_enforce_if([op.taken, ~is_late])
        costs.append(part.coeff * late + part.increment * is_late)
    model.minimize(sum(costs))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()

    problem, model = files.read_problem(arguments.problem), cp_model.CpModel()
    end_s, ranks = files.horizon_s(problem), sum(map(len, problem.trains))
    trains = [add_train(model, operations, end_s, ranks) for operations in problem.trains]
    add_resources(model, problem, trains)
    add_objective(model, problem, trains, end_s)

    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = arguments.time_limit, arguments.threads
    if solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        order = sorted(
            (solver.value(op.start), solver.value(op.start_rank), train, index)
            for train, operations in enumerate(trains)
            for index, op in enumerate(operations)
            if solver.value(op.taken)
        )
        events = [Event(time, train, index) for time, _, train, index in order]
        files.write(Solution(objective_value(problem, events), events), arguments.out)


if __name__ == "__main__":
    main()
