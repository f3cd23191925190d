"""Makes a plan from the live situation, keeping as much of the last plan as still makes sense.

The last plan's order is still feasible, because routes were set in that order. Timed afresh, it is the
start; new trains are fitted into it, and trains that are held up look for something better.
"""

from dataclasses import dataclass

from blockpost.ext.insertion import insert
from blockpost.ext.plan import Plan
from blockpost.ext.problem import Train
from blockpost.ext.repair import give_way, refit
from blockpost.ext.untangling import untangle
from blockpost.nodes.dispatching.objective import SERVICE_DELAY

LEAST_GAIN = 10 * SERVICE_DELAY
LONG_WAIT_S = 120  # only a wait this long is worth asking the train ahead to give way
MOST_ROUNDS = 3
MOST_STATES_TO_UNTANGLE = 50_000


@dataclass(frozen=True, slots=True)
class Entrant:
    """A train as the planner sees it. Entrants are listed in the order in which they get their pick."""

    train: Train
    place: int | None  # in the last plan
    fixed: list[int]
    holds_track: bool
    is_real: bool  # it has been announced, and is not merely expected
    is_astray: bool


def make_plan(entrants: list[Entrant], last: Plan | None) -> Plan:
    """A train that cannot be planned is left parked. The work done depends on the input alone."""
    plan = Plan(entrant.train for entrant in entrants)
    movers = [index for index, entrant in enumerate(entrants) if not entrant.is_astray]
    if last is not None:
        places = [None if entrant.is_astray else entrant.place for entrant in entrants]
        real_places = [place if entrant.is_real else None for place, entrant in zip(places, entrants, strict=True)]
        # Trains that are only expected make way for one that has turned up unplanned.
        has_surprise = any(entrants[i].is_real and places[i] is None for i in movers)
        fixed = [entrant.fixed for entrant in entrants]
        if has_surprise or not plan.follow(last, places, fixed):
            plan.follow(last, real_places, fixed)

    on_track = [index for index in movers if entrants[index].holds_track]
    if not _insert_all(plan, on_track):
        untangle(plan, on_track, MOST_STATES_TO_UNTANGLE)
    _insert_all(plan, movers)

    for _ in range(MOST_ROUNDS):
        gains = [refit(plan, index, LEAST_GAIN) or give_way(plan, index, LEAST_GAIN, LONG_WAIT_S) for index in movers]
        if not any(gains):
            break
        plan.tighten()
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
