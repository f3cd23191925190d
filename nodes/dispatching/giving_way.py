"""Has an offered train give way at its entry, to one behind it that the plan takes in first.

Trains are planned in the order in which they are offered, unless one is needed for a join. That one keeps its place in
the plan however late it is, since other trains may be unable to move until it has come.
"""

from collections.abc import Callable
from functools import partial

from blockpost.ext.scheduling.plan import Plan
from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.dispatching.journey import Journey, Presence
from blockpost.nodes.dispatching.orders import Order
from blockpost.protocol import bus
from blockpost.topology.model.layout import Layout

ASK_EVERY_MS = 20_000
NEXT_OFFER_WITHIN_MS = 10_000  # of the answer


class GivingWay:
    def __init__(self, layout: Layout, timers: TimerQueue, order: Order, review: Callable[[Journey], None]) -> None:
        self._layout, self._timers, self._order, self._review = layout, timers, order, review
        self._asked: set[Journey] = set()  # a route that is set now might be taken by another train

    def holds_back(self, journey: Journey, plan: Plan, journeys: list[Journey]) -> bool:
        """Whether a train must have no route yet. If so, it is reviewed again in time."""
        if journey.presence is not Presence.OFFERED or journey.allocations or journey.is_off_path:
            return False
        if journey in self._asked:
            return True
        route = journey.graph.legs[0].route
        if self._layout.routes[route].automatic or not (first := _needed_before(journey, plan, journeys)):
            return False
        now_ms, due_ms = self._timers.now_ms, min(other.unit.entry_ms for other in first)
        if now_ms < (at_ms := max(due_ms, journey.gave_way_ms + ASK_EVERY_MS if journey.gave_way_ms else 0)):
            journey.timer = self._timers.at(at_ms, partial(self._review, journey))
        else:
            self._asked.add(journey)
            journey.gave_way_ms = now_ms
            self._order("cancel_route", route, journey.number, partial(self._answered, journey))
        return True

    def _answered(self, journey: Journey, _: bus.Outcome) -> None:
        self._timers.after(NEXT_OFFER_WITHIN_MS, partial(self._is_still_there, journey))

    def _is_still_there(self, journey: Journey) -> None:
        self._asked.remove(journey)
        self._review(journey)


def _needed_before(journey: Journey, plan: Plan, journeys: list[Journey]) -> list[Journey]:
    def enters_s(place: int) -> int:
        return plan.path(place)[1][0]

    return [
        other
        for other in journeys
        if other.graph.tokens and other.presence is Presence.EXPECTED and other.unit.entry == journey.unit.entry
        if other.place is not None and (journey.place is None or enters_s(other.place) < enters_s(journey.place))
    ]
