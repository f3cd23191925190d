"""Between a DISPLIB problem and the scheduling core's trains."""

from collections import defaultdict
from itertools import accumulate

from blockpost.analysis.displib.files import horizon_s
from blockpost.analysis.displib.verifier import objective_value
from blockpost.ext.scheduling.plan import Plan
from blockpost.ext.scheduling.problem import Train
from blockpost.topology.model.displib import Component, Event, Operation, Problem, Solution


class Translation:
    """The core has one cost to an operation. One with more becomes a chain of copies, all but the last instant."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._end_s = problem, horizon_s(problem) + len(problem.objective)
        self._resources: dict[str, int] = {}
        costs: list[dict[int, list[Component]]] = [defaultdict(list) for _ in problem.trains]
        for part in problem.objective:
            if part.threshold <= self._end_s:
                costs[part.train][part.operation].append(part)
        self._originals: list[dict[int, int]] = []  # by train: the first of each chain -> the operation
        self.trains = [self._train(operations, own) for operations, own in zip(problem.trains, costs, strict=True)]

    def _train(self, operations: list[Operation], costs: dict[int, list[Component]]) -> Train:
        firsts = [0, *accumulate(len(costs.get(index, ())) or 1 for index in range(len(operations)))]
        self._originals.append({first: index for index, first in enumerate(firsts)})
        numbers, has_copies = self._resources, firsts[-1] > len(operations)
        listed: list[tuple[int, list[tuple[int, int]], list[int]]] = []
        for index, operation in enumerate(operations):
            uses = [(numbers.setdefault(use.resource, len(numbers)), use.release_time) for use in operation.resources]
            while len(listed) + 1 < firsts[index + 1]:
                listed.append((0, uses, [len(listed) + 1]))
            successors = [firsts[onward] for onward in operation.successors] if has_copies else operation.successors
            listed.append((operation.min_duration or 0, uses, successors))
        train = Train(listed)
        for first, operation in zip(firsts, operations, strict=False):
            can_bind = operation.start_ub is not None and operation.start_ub <= self._end_s
            train.set_start(first, operation.start_lb, operation.start_ub if can_bind else None)
        for index, parts in costs.items():
            for copy, part in enumerate(parts, firsts[index]):
                train.set_cost(copy, part.threshold, part.coeff, part.increment)
        return train

    def solution(self, plan: Plan) -> Solution:
        originals = self._originals
        events = [
            Event(time, train, originals[train][index])
            for time, train, index in plan.events()
            if index in originals[train]
        ]
        return Solution(objective_value(self._problem, events), events)
