"""Once a train has waited for another, that order stands, unless the wait turns out longer than was planned."""

from typing import NamedTuple

from blockpost.ext.scheduling.free_running import FreeRun
from blockpost.ext.scheduling.plan import Plan
from blockpost.ext.scheduling.problem import Train
from blockpost.nodes.dispatching.journey import OFF_PLAN_S, Journey
from blockpost.nodes.dispatching.operations import LegOperations


class StandingOrder(NamedTuple):
    """A train takes a leg only after another has started an operation. Trains are known by their places in the plan."""

    train: int
    leg: LegOperations
    other: int
    its_operation: int

    def is_reversed_in(self, plan: Plan) -> bool:
        start_s = _starts_s(plan, self.train).get(self.leg.first)
        its_start_s = _starts_s(plan, self.other).get(self.its_operation)
        return start_s is not None and its_start_s is not None and start_s < its_start_s


class Waits:
    """The trains that are held back in one situation."""

    def __init__(self, journeys: list[Journey]) -> None:
        self._waits = {train: journey.wait for train, journey in enumerate(journeys) if journey.wait}
        self._last_fixed = [journey.last_fixed for journey in journeys]

    def standing_orders(self, plan: Plan) -> list[StandingOrder]:
        """In the plan's order. Those that a route has already settled are left out."""
        found = []
        for train, (legs, until_s) in self._waits.items():
            starts_s = _starts_s(plan, train)
            if all(leg.first in starts_s for leg in legs) and starts_s[legs[-1].first] <= until_s + OFF_PLAN_S:
                found += [
                    StandingOrder(train, leg, other, its_operation)
                    for leg in legs
                    for _, other, its_operation in plan.ahead_of(train, leg.first)
                    if its_operation > self._last_fixed[other]
                ]
        return sorted(found, key=lambda order: plan.start_of(order.train, order.leg.first))


def queued(trains: list[Train], orders: list[StandingOrder], plan: Plan) -> list[Train]:
    """The trains, with each one that waits made to arrive just after the one that it waits for."""
    trains = list(trains)
    for train, leg, other, its_operation in orders:
        arrival_s = _starts_s(FreeRun([trains[other]]), 0).get(its_operation, plan.start_of(other, its_operation))
        trains[train] = trains[train].copy()
        for first in leg.alternatives:
            trains[train].start_no_sooner(first, arrival_s + 1)
    return trains


def _starts_s(run: Plan | FreeRun, train: int) -> dict[int, int]:
    return {operation: start_s for start_s, operation in run.path(train)}
