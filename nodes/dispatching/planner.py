"""Makes a plan from the live situation, keeping as much of the last plan as still makes sense.

The last plan's order is still feasible, because routes were set in that order. Timed afresh, with new
trains fitted into it, it is a plan that cannot fail. A policy then replaces it only by another feasible one.
"""

from dataclasses import dataclass

from blockpost.ext.scheduling.annealing import Annealer
from blockpost.ext.scheduling.conflict_resolution import first_come_first_served
from blockpost.ext.scheduling.deadlock_search import find_deadlock_free_order
from blockpost.ext.scheduling.free_running import FreeRun
from blockpost.ext.scheduling.insertion import insert
from blockpost.ext.scheduling.plan import Plan
from blockpost.ext.scheduling.problem import Train
from blockpost.nodes.base.options import Policy
from blockpost.nodes.dispatching.linked_trains import Link, groups, insert_group
from blockpost.nodes.dispatching.objective import SERVICE_DELAY
from blockpost.nodes.dispatching.standing_orders import StandingOrder, Waits, queued
from blockpost.nodes.dispatching.timetable_order import TimetableOrder

LEAST_GAIN = 10 * SERVICE_DELAY  # for each single change, so that plans do not flap
PATIENCE = 10  # changes tried in vain, for each train that is hindered
MOST_STATES_WITH_LAST_PLAN = 50_000
MOST_STATES_AFRESH = 4_000_000  # on taking over traffic, when there is no last plan to fall back on
MOST_SETBACKS = 300
ON_TIME_S = 30  # planned times are cautious, so a train that is planned to be this late may well be on time


@dataclass(frozen=True, slots=True)
class PlannedTrain:
    """A train as the planner sees it. Planned trains are listed in the order in which they get their pick."""

    train: Train
    place: int | None  # in the last plan
    fixed: list[int]
    holds_track: bool
    is_real: bool  # it has been announced, or is linked to one that has, and is not merely expected
    is_off_path: bool
    links: tuple[Link, ...] = ()  # the tokens that it waits for


def links_of(planned_trains: list[PlannedTrain]) -> list[Link]:
    return [link for planned_train in planned_trains for link in planned_train.links]


@dataclass(frozen=True, slots=True)
class Planner:
    """For one situation. What it does depends on these alone, never on the clock."""

    planned_trains: list[PlannedTrain]
    policy: Policy
    work: int
    seed: int
    timetable_order: TimetableOrder
    waits: Waits

    def plan(self, last: Plan | None) -> Plan:
        return self.corrected(self.carried_on(last)[0])

    def carried_on(self, last: Plan | None) -> tuple[Plan, bool]:
        """And whether the last plan's order still held. A train that cannot be planned is left parked."""
        planned_trains = self.planned_trains
        plan, has_held = Plan(planned_train.train for planned_train in planned_trains), False
        movers = [index for index, planned_train in enumerate(planned_trains) if not planned_train.is_off_path]
        linked = {train: group for group in groups(links_of(planned_trains)) for train in group}
        if last is not None:
            places = [None if planned_train.is_off_path else planned_train.place for planned_train in planned_trains]
            real_places = [
                place if planned_train.is_real else None
                for place, planned_train in zip(places, planned_trains, strict=True)
            ]
            # Trains that are only expected make way for one that has turned up unplanned.
            has_surprise = any(planned_trains[i].is_real and places[i] is None for i in movers)
            choices = [real_places] if has_surprise else [places, real_places]
            if linked:  # at an automatic entry, another train may have come in ahead of one of these
                choices.append([None if train in linked else place for train, place in enumerate(real_places)])
            fixed = [planned_train.fixed for planned_train in planned_trains]
            has_held = any(plan.follow(last, _whole_groups(choice, linked), fixed) for choice in choices)

        on_track = [index for index in movers if planned_trains[index].holds_track]
        on_track = list(dict.fromkeys(train for index in on_track for train in linked.get(index, [index])))
        if not self._insert_all(plan, on_track, linked):
            is_afresh = last is None or (bool(linked) and not has_held)
            find_deadlock_free_order(plan, on_track, MOST_STATES_AFRESH if is_afresh else MOST_STATES_WITH_LAST_PLAN)
        self._insert_all(plan, movers, linked)
        return plan, has_held

    def _insert_all(self, plan: Plan, trains: list[int], linked: dict[int, list[int]]) -> bool:
        """Each train that gets out of the way may let another follow. Linked trains go in with the first of them."""
        everyone, links = self._trains(), links_of(self.planned_trains)
        parked = [train for train in trains if not plan.is_planned(train)]
        while parked:
            for train in parked:
                if train not in linked:
                    insert(plan, train)
                elif train == next(other for other in parked if other in linked[train]):
                    insert_group(plan, everyone, links, linked[train])
            still = [train for train in parked if not plan.is_planned(train)]
            if still == parked:
                return False
            parked = still
        return True

    def corrected(self, plan: Plan) -> Plan:
        match self.policy:
            case Policy.OPTIMISE:
                best = self._optimised(plan)
                return self._punctual_instead_of(best) or best
            case Policy.FCFS:
                return self._in_order_of_arrival(plan)
            case Policy.TIMETABLE:
                # Among trains that all run to time, whoever comes first is the one that the timetable puts first.
                return self._in_timetable_order(plan)

    def _optimised(self, plan: Plan) -> Plan:
        if plan.cost() - plan.bound() < LEAST_GAIN:
            return plan
        annealer = Annealer(plan, self.seed)
        annealer.descend(self.work, LEAST_GAIN, PATIENCE)
        return annealer.best_plan() if annealer.best_cost < plan.cost() else plan

    def _trains(self) -> list[Train]:
        return [planned_train.train for planned_train in self.planned_trains]

    def _in_timetable_order(self, plan: Plan) -> Plan:
        return _ordered_as(self.timetable_order.kept_to(self._trains()), plan)

    def _in_order_of_arrival(self, plan: Plan) -> Plan:
        """Only a train that would overturn a standing order is held back, or all would lose their places to others."""
        standing, enforced = self.waits.standing_orders(plan), list[StandingOrder]()
        while True:
            ordered = _ordered_as(queued(self._trains(), enforced, plan), plan)
            overturned = [order for order in standing if order.is_reversed_in(ordered)]
            if not overturned:
                break
            if all(order in enforced for order in overturned):
                return plan
            enforced = [order for order in standing if order in enforced or order in overturned]
        punctual = self._punctual_instead_of(ordered)
        return punctual if punctual and not any(order.is_reversed_in(punctual) for order in standing) else ordered

    def _punctual_instead_of(self, plan: Plan) -> Plan | None:
        """The timetable's order, if that keeps all trains on time and the plan does not.

        Trains run as fast as they can, so one with time in hand may come first though it is booked to come second.
        """
        worst_delay_s = self.timetable_order.worst_delay_s
        if not worst_delay_s(plan) or worst_delay_s(FreeRun(self._trains())):
            return None
        booked = self._in_timetable_order(plan)
        return booked if worst_delay_s(booked) < min(ON_TIME_S, worst_delay_s(plan)) else None


def _ordered_as(trains: list[Train], plan: Plan) -> Plan:
    """The plan with the routes and order that first come, first served gives to these stand-ins for its trains."""
    ordered = first_come_first_served(_reordered(Plan(trains), plan, len(trains)), MOST_SETBACKS)
    return _reordered(plan.copy(), ordered, len(trains)) if ordered else plan


def _reordered(plan: Plan, like: Plan, trains: int) -> Plan:
    plan.follow(like, list(range(trains)), [[]] * trains)
    return plan


def _whole_groups(places: list[int | None], linked: dict[int, list[int]]) -> list[int | None]:
    """Trains that wait for each other keep their places together, or not at all."""
    return [None if any(places[t] is None for t in linked.get(train, ())) else p for train, p in enumerate(places)]
