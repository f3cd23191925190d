"""Automatic route setting: commands each route just in time, and never out of the plan's order.

Keeping to a feasible order cannot deadlock, however early or late the trains are.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from math import ceil

from blockpost.ext.scheduling.plan import Plan
from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.dispatching.giving_way import GivingWay
from blockpost.nodes.dispatching.journey import OFF_PLAN_S, AllocationState, Journey, Presence, RouteAllocation, Wait
from blockpost.nodes.dispatching.obstructions import Obstructions
from blockpost.nodes.dispatching.operations import LegOperations
from blockpost.nodes.dispatching.orders import Order
from blockpost.protocol import bus
from blockpost.topology.model.layout import Layout

WATCH_CLOSELY_MS = 120_000  # this near to a command, every step of the train corrects its time
RETRY_MS = 10_000
OVERDUE_MS = 30_000
SEEK_FOR_MS = 20 * 60_000


class RouteSetter:
    def __init__(
        self,
        layout: Layout,
        timers: TimerQueue,
        obstructions: Obstructions,
        order: Order,
        replan: Callable[[str, bool], None],
    ) -> None:
        """`replan` takes the reason, and whether it is urgent."""
        self._layout, self._timers, self._order, self._replan = layout, timers, order, replan
        self._obstructions, self._giving_way = obstructions, GivingWay(layout, timers, order, self.review)
        self.is_suspended = True  # while a plan is being made, so that the situation it assumes stays true
        self.plan: Plan | None = None
        self._journeys: list[Journey] = []
        self._requested: dict[int, tuple[Journey, RouteAllocation]] = {}  # by route, until the field starts on it
        self._claimed: dict[int, tuple[Journey, RouteAllocation]] = {}

    def adopt(self, plan: Plan, journeys: list[Journey]) -> None:
        for journey in self._journeys:
            journey.place = None
        self.plan, self._journeys, self.is_suspended = plan, journeys, False
        for place, journey in enumerate(journeys):
            journey.place = place if plan.is_planned(place) and not journey.has_left_plan else None
            journey.waiting.clear()
        for journey in journeys:
            self.review(journey)

    def stand_down(self) -> None:
        """Routes that have been commanded stay, and are still followed."""
        for journey in self._journeys:
            journey.place = journey.wait = None
        self.plan, self._journeys, self.is_suspended = None, [], True

    def take_over(self, journeys: list[Journey], awaiting: set[int], routes_set: set[int]) -> None:
        """Counts the routes that someone else has set before each train as given to it, so that plans keep to them."""
        in_use = routes_set - awaiting
        for journey in journeys:
            if journey.operation and (allocation := journey.allocations[0]).state is AllocationState.USED:
                if allocation.leg.route in in_use:
                    self._claimed[allocation.leg.route] = (journey, allocation)
                else:
                    allocation.state = AllocationState.RELEASED
        free = awaiting - {allocation.leg.route for journey in journeys for allocation in journey.allocations_ahead()}
        occupied = {section for journey in journeys for section in journey.occupied}
        for journey in journeys:
            if journey.presence is Presence.EXPECTED or journey.is_off_path:
                continue
            if journey.operation:
                self._take_over_way_back(journey, in_use)
            while legs := journey.legs_up_to(free, occupied.difference(journey.occupied)):
                journey.allocations += [RouteAllocation(leg, AllocationState.AUTOMATIC) for leg in legs]
                journey.allocations[-1].state = AllocationState.CLAIMED
                self._claimed[legs[-1].route] = (journey, journey.allocations[-1])
                free.remove(legs[-1].route)

    def _take_over_way_back(self, journey: Journey, in_use: set[int]) -> None:
        """A long train that has reversed can be in its next route with no step to show for it."""
        if journey.allocations[-1].leg.reverses:
            own = {r for r in in_use if not journey.occupied.keys().isdisjoint(self._layout.routes[r].sections)}
            if len(legs := journey.legs_up_to(own, set())) == 1:
                journey.allocations.append(allocation := RouteAllocation(legs[0], AllocationState.USED))
                self._claimed[allocation.leg.route] = (journey, allocation)

    def moved(self, journey: Journey) -> None:
        """Its head has entered a section."""
        if journey.timer and journey.timer.at_ms - self._timers.now_ms < WATCH_CLOSELY_MS:
            self.review(journey)
        self.made_room(journey)

    def made_room(self, journey: Journey) -> None:
        if journey.waiting:
            waiting, journey.waiting = journey.waiting, {}
            for other in waiting:
                self.review(other)

    def route_shown(self, route: int, state: str) -> None:
        if state != "free" and route in self._requested and route not in self._claimed:
            self._claimed[route] = self._requested.pop(route)
            self._claimed[route][1].state = AllocationState.CLAIMED
        if route not in self._claimed:
            return
        journey, allocation = self._claimed[route]
        if state == "in_use":
            allocation.state, allocation.used_ms = AllocationState.USED, self._timers.now_ms
        elif state == "cancelling":
            allocation.state = AllocationState.CANCELLING
        elif state == "free":
            del self._claimed[route]
            if allocation.state is not AllocationState.USED and journey.last_seen_in is not None:
                allocation.state = AllocationState.LOST  # or passed unseen, so it is kept until the train is found
            elif allocation.state is AllocationState.USED:
                allocation.state = AllocationState.RELEASED
                if allocation.leg.unused or allocation.leg.overlap:
                    self._timers.after(0, partial(self.made_room, journey))
            else:
                self._lose(journey, allocation)

    def seen(self, journey: Journey, at_ms: int) -> None:
        """A route that was entered before the train was seen short of it has been taken by some unknown train."""
        for before, allocation in pairwise([*journey.allocations]):
            is_taken = allocation.used_ms is not None and allocation.used_ms < at_ms
            if is_taken and not before.leg.reverses:  # a train that reverses can enter its route with no step
                if self._claimed.get(allocation.leg.route) == (journey, allocation):
                    del self._claimed[allocation.leg.route]
                allocation.used_ms = None
                self._lose(journey, allocation)

    def abandon(self, journey: Journey, allocations: list[RouteAllocation]) -> None:
        """The train has gone another way than these routes."""
        journey.place, journey.has_left_plan = None, True
        for allocation in allocations:
            if (
                allocation.state in (AllocationState.REQUESTED, AllocationState.CLAIMED)
                and allocation.leg.route != journey.allocations[0].leg.route
            ):
                self._order("cancel_route", allocation.leg.route, journey.number, lambda _: None)
        self._replan(f"train {journey.number} has left its plan", True)

    def review(self, journey: Journey) -> None:
        """Commands what is due for a train, and arranges to be called again when more may be."""
        if journey.timer:
            journey.timer.cancel()
            journey.timer = None
        is_there = journey.presence in (Presence.OFFERED, Presence.ON_TRACK) and journey.last_seen_in is None
        if self.is_suspended or not is_there or not self._mend(journey):
            return
        if self.plan is not None and self._giving_way.holds_back(journey, self.plan, self._journeys):
            return
        while journey.place is not None and not journey.is_off_path and (legs := self._up_to_next_route(journey)):
            if any(leg.route in self._obstructions.forbidden for leg in legs):
                return
            ahead = [index for leg in legs for index in range(leg.first, leg.last + 1)]
            chain = [*journey.fixed(), *ahead[: ahead.index(legs[-1].first) + 1]]
            *_, (passing_s, _) = journey.forecast(self._timers.now_ms / 1000, chain)
            due_ms = ceil((passing_s - legs[-1].lead_s) * 1000)
            if due_ms > self._timers.now_ms:
                # A train that has stopped seems for ever just about to arrive, so it is not watched each instant.
                journey.timer = self._timers.at(max(due_ms, self._timers.now_ms + 2000), partial(self.review, journey))
                return
            if self._seeks_way_round(journey, legs[-1]):
                reason = f"train {journey.number} has no way round yet"
                journey.timer = self._timers.after(OVERDUE_MS, partial(self._replan, reason, False))
                return
            if other := self._first_in_order(journey, ahead):
                self._wait_for(journey, other, legs)
                return
            journey.wait = None
            journey.allocations += [RouteAllocation(leg, AllocationState.AUTOMATIC) for leg in legs]
            self._command(journey, journey.allocations[-1])
            self._timers.after(0, partial(self.made_room, journey))

    def _up_to_next_route(self, journey: Journey) -> list[LegOperations]:
        """The planned legs from the last one granted to the next that needs a command; none if there is none."""
        assert self.plan is not None and journey.place is not None
        graph, legs, index = journey.graph, [], journey.last_fixed
        while (number := graph.operations[self.plan.after(journey.place, index)].leg) >= 0:
            legs.append(leg := graph.legs[number])
            if leg.platform_stop and leg.platform_stop.is_portion:
                break  # it appears when it is uncoupled
            if not self._layout.routes[leg.route].automatic:
                return legs
            index = leg.last
        return []

    def _first_in_order(self, journey: Journey, operations: list[int]) -> Journey | None:
        """A train that the plan puts first on one of these operations' resources, and that is not yet past."""
        assert self.plan is not None and journey.place is not None
        kept: dict[int, set[int]] = {}
        for index in reversed(operations):
            for resource, place, its_operation in self.plan.ahead_of(journey.place, index):
                other = self._journeys[place]
                if other.presence is Presence.GONE:
                    continue
                if its_operation > other.last_fixed:
                    return other
                if place not in kept:
                    kept[place] = other.kept(self._timers.now_ms)
                if resource in kept[place]:
                    return other
        return None

    def _wait_for(self, journey: Journey, other: Journey, legs: list[LegOperations]) -> None:
        assert self.plan is not None and journey.place is not None
        other.waiting[journey] = None
        planned_s = self.plan.start_of(journey.place, legs[-1].first)
        if not (journey.wait and journey.wait.legs == legs and planned_s <= journey.wait.until_s + OFF_PLAN_S):
            journey.wait = Wait(legs, planned_s)
        reason = f"train {journey.number} still waits for train {other.number}"
        overdue_ms = planned_s * 1000 + OVERDUE_MS
        if (release_ms := other.next_release_ms(self._timers.now_ms)) is not None:  # no step will tell of that
            journey.timer = self._timers.at(release_ms, partial(self.review, journey))
        else:
            journey.timer = self._timers.at(overdue_ms, partial(self._replan, reason, False))

    def _mend(self, journey: Journey) -> bool:
        """Takes back routes that are no use now, and asks again for lost ones. True if all are in order."""
        allocations = journey.allocations_ahead()
        first_vain = next(
            (i for i, allocation in enumerate(allocations) if self._is_in_vain(journey, allocation)), None
        )
        if first_vain is not None:
            for allocation in reversed(allocations[first_vain:]):
                if (
                    allocation.state in (AllocationState.REQUESTED, AllocationState.CLAIMED)
                    and not allocation.is_cancelled
                ):
                    allocation.is_cancelled = True
                    self._order(
                        "cancel_route",
                        allocation.leg.route,
                        journey.number,
                        partial(self._cancelled, journey, allocation),
                    )
        for allocation in allocations[:first_vain]:
            if allocation.state is AllocationState.LOST:
                self._command(journey, allocation)
        return first_vain is None and not any(
            allocation.is_cancelled or allocation.state is AllocationState.CANCELLING for allocation in allocations
        )

    def _is_in_vain(self, journey: Journey, allocation: RouteAllocation) -> bool:
        if self._layout.routes[allocation.leg.route].signal in self._obstructions.held:
            return True
        if journey.unit.stock.is_lineside and allocation.leg.route not in self._obstructions.barred:
            return False  # the driver may have read that its signal is clear, and would not see it go back in time
        return allocation.state is not AllocationState.USED and self._seeks_way_round(journey, allocation.leg)

    def _seeks_way_round(self, journey: Journey, leg: LegOperations) -> bool:
        """Not for ever: other trains may rule the way round out, and then only the plan's order is sure to work."""
        if not self._obstructions.is_needless(journey.graph, leg):
            return False
        since_ms = journey.seeking_since_ms.setdefault(leg.first, self._timers.now_ms)
        return self._timers.now_ms - since_ms < SEEK_FOR_MS

    def _command(self, journey: Journey, allocation: RouteAllocation) -> None:
        allocation.state, allocation.is_cancelled = AllocationState.REQUESTED, False
        self._requested[allocation.leg.route] = (journey, allocation)
        verb: bus.Verb = "call_on" if self._finds_train_there(journey, allocation.leg) else "set_route"
        self._order(verb, allocation.leg.route, journey.number, partial(self._answered, journey, allocation))

    def _finds_train_there(self, journey: Journey, leg: LegOperations) -> bool:
        """A train that is booked to share a platform has an ordinary route if the other is not in it."""
        if (stop := leg.platform_stop) is None or not stop.is_called_on:
            return False
        return any(stop.section in other.occupied for other in self._journeys if other is not journey)

    def _answered(self, journey: Journey, allocation: RouteAllocation, outcome: bus.Outcome) -> None:
        if not outcome.accepted:
            self._timers.after(RETRY_MS, partial(self._withdraw, journey, allocation))

    def _cancelled(self, journey: Journey, allocation: RouteAllocation, outcome: bus.Outcome) -> None:
        if outcome.accepted:
            self._withdraw(journey, allocation)
        else:
            self._timers.after(RETRY_MS, partial(self._uncancel, journey, allocation))

    def _uncancel(self, journey: Journey, allocation: RouteAllocation) -> None:
        if allocation.is_cancelled and allocation.state is not AllocationState.CANCELLING:
            allocation.is_cancelled = False
            self.review(journey)

    def _withdraw(self, journey: Journey, allocation: RouteAllocation) -> None:
        """For a request that the field never started on, and so will show nothing more of."""
        if allocation.state is AllocationState.REQUESTED:
            self._requested.pop(allocation.leg.route, None)
            self._lose(journey, allocation)

    def _lose(self, journey: Journey, allocation: RouteAllocation) -> None:
        allocation.state = AllocationState.LOST
        while journey.allocations_ahead() and journey.allocations[-1].state in (
            AllocationState.LOST,
            AllocationState.AUTOMATIC,
        ):
            journey.allocations.pop()
        self._replan(f"route {self._layout.routes[allocation.leg.route].id} lost", True)
