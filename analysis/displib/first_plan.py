"""Finds some plan for a problem, or proves that it has none."""

from collections import Counter
from collections.abc import Callable
from itertools import chain, combinations, islice
from random import Random

from blockpost.ext.scheduling.deadlock_search import find_deadlock_free_order
from blockpost.ext.scheduling.exhaustive_search import search_exhaustively
from blockpost.ext.scheduling.insertion import insert, insert_in_turn
from blockpost.ext.scheduling.plan import Plan
from blockpost.ext.scheduling.problem import Train
from blockpost.topology.model.displib import Operation, Problem

ORDERS_TRIED = 50  # in the first round; each round after it tries twice as hard
DEADLOCK_SEARCH_STATES = 100
GROUPS_TRIED = 1000
WORK_TO_EXHAUST = 1_000_000
GREATEST_EFFORT = 64  # so that no single search keeps a stop waiting for long


class InfeasibleError(Exception):
    """Proved. `trains` have no plan even with the railway to themselves."""

    def __init__(self, trains: list[int]) -> None:
        super().__init__(trains)
        self.trains = trains


def _shared_resources(problem: Problem) -> set[str]:
    """A resource that only one train uses is in nobody's way. A plug-in's problem names its trains by such."""
    own = ({use.resource for operation in operations for use in operation.resources} for operations in problem.trains)
    return {resource for resource, trains in Counter(chain.from_iterable(own)).items() if trains > 1}


def _blocks_others(operation: Operation, shared: set[str]) -> bool:
    return any(use.resource in shared for use in operation.resources)


def _cannot_wait(operations: list[Operation], shared: set[str]) -> bool:
    """Any other train can stay outside until the railway is empty, so only these can make a problem infeasible."""
    return _blocks_others(operations[0], shared) or any(operation.start_ub is not None for operation in operations[1:])


def _sets_off_s(operations: list[Operation]) -> int:
    return max(operations[0].start_lb, min((operations[i].start_lb for i in operations[0].successors), default=0))


class FirstPlans:
    def __init__(self, problem: Problem, trains: list[Train]) -> None:
        self._trains = trains
        shared = _shared_resources(problem)
        may_never_empty = any(_blocks_others(operations[-1], shared) for operations in problem.trains)
        self._urgent: list[int] = []
        self._patient: list[int] = []
        for train in sorted(range(len(trains)), key=lambda train: _sets_off_s(problem.trains[train])):
            is_urgent = may_never_empty or _cannot_wait(problem.trains[train], shared)
            (self._urgent if is_urgent else self._patient).append(train)

    def find(self, random: Random, should_stop: Callable[[], bool]) -> Plan | None:
        """None if it is stopped first. Raises InfeasibleError."""
        order, effort = list(self._urgent), 1
        plan = self._by_insertion(order, self._patient, random, 1, lambda: False)
        while plan is None and not should_stop():
            plan = (
                self._by_insertion(order, self._patient, random, effort * ORDERS_TRIED, should_stop)
                or self._by_untangling(random, effort)
                or self._by_exhaustion(effort, should_stop)
            )
            effort = min(2 * effort, GREATEST_EFFORT)
        return plan

    def another(self, random: Random, should_stop: Callable[[], bool]) -> Plan | None:
        """One from other orders of insertion, to start a search somewhere else. It does not try hard."""
        urgent, patient = (random.sample(trains, len(trains)) for trains in (self._urgent, self._patient))
        return self._by_insertion(urgent, patient, random, ORDERS_TRIED, should_stop)

    def _by_insertion(
        self, order: list[int], patient: list[int], random: Random, attempts: int, should_stop: Callable[[], bool]
    ) -> Plan | None:
        """A train that does not fit moves up the order."""
        plan = Plan(self._trains)
        for _ in range(attempts):
            misfit = insert_in_turn(plan, order)
            if misfit is None:
                return self._completed(plan, patient)
            if should_stop():
                break
            place = order.index(misfit)
            order.insert(random.randrange(place or len(order)), order.pop(place))
        return None

    def _by_untangling(self, random: Random, effort: int) -> Plan | None:
        plan, order = Plan(self._trains), random.sample(self._urgent, len(self._urgent))
        return (
            self._completed(plan, self._patient)
            if find_deadlock_free_order(plan, order, effort * DEADLOCK_SEARCH_STATES)
            else None
        )

    def _by_exhaustion(self, effort: int, should_stop: Callable[[], bool]) -> Plan | None:
        """Single trains and pairs come first: they are soon done, and name the culprits."""
        groups = chain(combinations(range(len(self._trains)), 1), combinations(self._urgent, 2))
        for group in islice(groups, effort * GROUPS_TRIED):
            if should_stop():
                return None
            if not any(self._fits(list(order)) for order in (group, group[::-1])):
                self._exhausted(sorted(group), effort)
        if (part := self._exhausted(sorted(self._urgent), effort)) is None:
            return None
        places = {train: place for place, train in enumerate(sorted(self._urgent))}
        plan, count = Plan(self._trains), len(self._trains)
        plan.follow(part, [places.get(train) for train in range(count)], [[]] * count)
        return self._completed(plan, self._patient)

    def _fits(self, trains: list[int]) -> bool:
        return insert_in_turn(Plan(self._trains[train] for train in trains), list(range(len(trains)))) is None

    def _exhausted(self, trains: list[int], effort: int) -> Plan | None:
        plan = Plan(self._trains[train] for train in trains)
        is_complete = search_exhaustively(plan, effort * WORK_TO_EXHAUST)
        if all(map(plan.is_planned, range(len(trains)))):
            return plan
        if is_complete:
            raise InfeasibleError(trains)
        return None

    def _completed(self, plan: Plan, patient: list[int]) -> Plan | None:
        if not all(map(plan.is_planned, self._urgent)) or not all(insert(plan, train) for train in patient):
            return None
        plan.tighten()
        return plan
