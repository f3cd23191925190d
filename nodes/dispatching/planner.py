"""Makes a plan from the live situation, keeping as much of the last plan as still makes sense.

The last plan's order is still feasible, because routes were set in that order. Timed afresh, with new
trains fitted into it, it is a plan that cannot fail. A policy then replaces it only by another feasible one.
"""

from dataclasses import dataclass

from blockpost.ext.annealing import Annealer
from blockpost.ext.insertion import insert
from blockpost.ext.plan import Plan
from blockpost.ext.problem import Train
from blockpost.ext.resolving import first_come_first_served
from blockpost.ext.untangling import untangle
from blockpost.nodes.dispatching.objective import SERVICE_DELAY
from blockpost.nodes.node import Policy

LEAST_GAIN = 10 * SERVICE_DELAY  # for each single change, so that plans do not flap
PATIENCE = 10  # changes tried in vain, for each train that is hindered
MOST_STATES_TO_UNTANGLE = 50_000
MOST_STATES_AFRESH = 4_000_000  # on taking over traffic, when there is no last plan to fall back on
MOST_SETBACKS = 300


@dataclass(frozen=True, slots=True)
class Entrant:
    """A train as the planner sees it. Entrants are listed in the order in which they get their pick."""

    train: Train
    place: int | None  # in the last plan
    fixed: list[int]
    holds_track: bool
    is_real: bool  # it has been announced, and is not merely expected
    is_astray: bool


@dataclass(frozen=True, slots=True)
class Planner:
    """For one situation. What it does depends on these alone, never on the clock."""

    entrants: list[Entrant]
    policy: Policy
    work: int
    seed: int
    in_slots: list[Train]  # for the timetable policy: the same trains, each kept back to its turn

    def plan(self, last: Plan | None) -> Plan:
        return self.corrected(self.carried_on(last)[0])

    def carried_on(self, last: Plan | None) -> tuple[Plan, bool]:
        """And whether the last plan's order still held. A train that cannot be planned is left parked."""
        entrants = self.entrants
        plan, has_held = Plan(entrant.train for entrant in entrants), False
        movers = [index for index, entrant in enumerate(entrants) if not entrant.is_astray]
        if last is not None:
            places = [None if entrant.is_astray else entrant.place for entrant in entrants]
            real_places = [place if entrant.is_real else None for place, entrant in zip(places, entrants, strict=True)]
            # Trains that are only expected make way for one that has turned up unplanned.
            has_surprise = any(entrants[i].is_real and places[i] is None for i in movers)
            fixed = [entrant.fixed for entrant in entrants]
            has_held = (not has_surprise and plan.follow(last, places, fixed)) or plan.follow(last, real_places, fixed)

        on_track = [index for index in movers if entrants[index].holds_track]
        if not _insert_all(plan, on_track):
            untangle(plan, on_track, MOST_STATES_AFRESH if last is None else MOST_STATES_TO_UNTANGLE)
        _insert_all(plan, movers)
        return plan, has_held

    def corrected(self, plan: Plan) -> Plan:
        match self.policy:
            case Policy.OPTIMISE:
                if plan.cost() - plan.bound() < LEAST_GAIN:
                    return plan
                annealer = Annealer(plan, self.seed)
                annealer.descend(self.work, LEAST_GAIN, PATIENCE)
                return annealer.best_plan() if annealer.best_cost < plan.cost() else plan
            case Policy.FCFS:
                return first_come_first_served(plan, MOST_SETBACKS) or plan
            case Policy.TIMETABLE:
                # Among trains that all run to time, whoever comes first is the one that the timetable puts first.
                on_time = _reordered(Plan(self.in_slots), plan, len(self.entrants))
                ordered = first_come_first_served(on_time, MOST_SETBACKS)
                return _reordered(plan.copy(), ordered, len(self.entrants)) if ordered else plan


def _reordered(plan: Plan, like: Plan, trains: int) -> Plan:
    plan.follow(like, list(range(trains)), [[]] * trains)
    return plan


def _insert_all(plan: Plan, trains: list[int]) -> bool:
    """Each train that gets out of the way may let another follow."""
    parked = [train for train in trains if not plan.is_planned(train)]
    while parked:
        still = [train for train in parked if not insert(plan, train)]
        if still == parked:
            return False
        parked = still
    return True
