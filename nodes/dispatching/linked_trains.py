"""Fits trains that wait for each other into a plan, where none of them can be inserted alone.

Stand-ins take their places, and are inserted in turn. They need no tokens. One whose partner is already in the plan
simply waits until that has given the token up. One whose partner has yet to be inserted is made to stand longer, until
there is time for the partner. The real trains then take the stand-ins' routes and order.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from blockpost.ext.scheduling.free_running import FreeRun
from blockpost.ext.scheduling.insertion import insert
from blockpost.ext.scheduling.plan import Plan
from blockpost.ext.scheduling.problem import Train

TRIES_PER_LINK = 8
FIRST_STEP_S = 120  # the most by which a stop is lengthened; doubled each time that it is the first to be too short

_Times = dict[int, tuple[int, int]]  # the start and the end of each operation on a train's path


class Link(NamedTuple):
    """A token that one train holds and another needs. Trains are known by their places in the plan."""

    resource: int
    holder: int
    waiter: int
    operations: tuple[int, ...]  # the waiter's that need it
    releases: tuple[tuple[int, int], ...]  # the holder's operations that give it up, each with its release time


def groups(links: Iterable[Link]) -> list[list[int]]:
    """The trains that links tie together, each group and its trains in order."""
    group_of: dict[int, set[int]] = {}
    for link in links:
        merged = group_of.get(link.holder, {link.holder}) | group_of.get(link.waiter, {link.waiter})
        group_of.update(dict.fromkeys(merged, merged))
    return [sorted(group) for train, group in sorted(group_of.items()) if train == min(group)]


def wait_for_partners(trains: Sequence[Train], links: Sequence[Link]) -> None:
    """Has each train wait at least until its partners could be ready, if each had the railway to itself."""
    for _ in links:
        if not (early := _early(FreeRun(trains), links)):
            break
        for _, free_s, link in early:
            _hold_back(trains[link.waiter], link, free_s)


def insert_group(plan: Plan, trains: Sequence[Train], links: Sequence[Link], group: list[int]) -> bool:
    """Plans a group of parked trains. False, and no change, if no way is found."""
    own = [link for link in links if link.holder in group]
    stand_ins = _StandIns(trains, own)
    order = stand_ins.in_order_of_need(group)
    for _ in range(TRIES_PER_LINK * (len(own) + 1)):
        if (trial := stand_ins.inserted(plan, order)) is None:
            return False
        if not stand_ins.lengthen_stops(trial):
            return _take_order(plan, trial, len(trains))
    return False


def _take_order(plan: Plan, like: Plan, trains: int) -> bool:
    return plan.follow(like, list(range(trains)), [[]] * trains)


class _StandIns:
    def __init__(self, trains: Sequence[Train], links: Sequence[Link]) -> None:
        self.trains, self._links = list(trains), links
        self._steps_s = dict.fromkeys(links, FIRST_STEP_S)
        self._tokens = {link.resource for link in links}
        self._listed = {train: trains[train].operations() for train in {link.waiter for link in links}}
        for train in self._listed:
            self.trains[train] = trains[train].copy()
        for link in links:
            for index in link.operations:
                duration_s, needed, successors, *_ = self._listed[link.waiter][index]
                needed[:] = [use for use in needed if use[0] != link.resource]
                self.trains[link.waiter].define(index, duration_s, needed, successors)

    def in_order_of_need(self, group: list[int]) -> list[int]:
        """By when each first gives up a token, so that the trains of an earlier meeting get the first pick."""
        run, first_s = FreeRun(self.trains), dict[int, int]()
        for link in self._links:
            free_s = _released_s(_times_s(run, link.holder), link)
            first_s[link.holder] = min(free_s, first_s.get(link.holder, free_s))
        return sorted(group, key=lambda train: (train not in first_s, first_s.get(train, 0)))

    def inserted(self, plan: Plan, order: list[int]) -> Plan | None:
        """A plan with the stand-ins added. Each that gets out of the way may let another follow."""
        trains, parked = list(self.trains), [train for train in order if not plan.is_planned(train)]
        while parked:
            for train in parked:
                trains[train] = self.trains[train].copy()
                for link in self._links:
                    if link.waiter == train and plan.is_planned(link.holder):
                        _hold_back(trains[train], link, _released_s(_times_s(plan, link.holder), link))
                if not _take_order(trial := Plan(trains), plan, len(trains)):
                    return None
                insert(plan := trial, train)
            still = [train for train in parked if not plan.is_planned(train)]
            if still == parked:
                return None
            parked = still
        return plan

    def lengthen_stops(self, trial: Plan) -> bool:
        """Of the trains that have not waited for their tokens. False if there are none.

        One late partner can put all later ones far out, so those are left until they are the first. Any of the first
        one's stops may be the cause: it may have been kept back because it could not get in for a later one.
        """
        early = sorted(_early(trial, self._links))
        for start_s, free_s, link in early:
            if (is_first := link.holder == early[0][-1].holder) or free_s - start_s <= FIRST_STEP_S:
                path = trial.path(link.waiter)
                from_s, stop = next(before for before, (_, index) in pairwise(path) if index in link.operations)
                step_s = min(free_s - start_s, self._steps_s[link])
                self._lengthen(link.waiter, stop, start_s - from_s + step_s, self._steps_s[link] - FIRST_STEP_S)
                self._steps_s[link] *= 2 if is_first and step_s == self._steps_s[link] else 1
        return bool(early)

    def _lengthen(self, train: int, index: int, duration_s: int, kept_s: int) -> None:
        """Others are kept out of the platform for `kept_s` longer, in case the partner has to leave afterwards."""
        _, uses, successors, *_ = self._listed[train][index]
        kept = [(resource, release_s + kept_s * (resource not in self._tokens)) for resource, release_s in uses]
        self.trains[train] = self.trains[train].copy()
        self.trains[train].define(index, duration_s, kept, successors)


def _early(run: Plan | FreeRun, links: Sequence[Link]) -> list[tuple[int, int, Link]]:
    """For each train that goes on too soon: when it does, when its token is free, and the link."""
    times_s = {train: _times_s(run, train) for train in {one for link in links for one in (link.holder, link.waiter)}}
    return [
        (start_s, free_s, link)
        for link in links
        for index in link.operations
        if index in times_s[link.waiter]
        and (start_s := times_s[link.waiter][index][0]) < (free_s := _released_s(times_s[link.holder], link))
    ]


def _released_s(times_s: _Times, link: Link) -> int:
    return next((times_s[index][1] + after_s for index, after_s in link.releases if index in times_s), 0)


def _times_s(run: Plan | FreeRun, train: int) -> _Times:
    path = run.path(train)
    return {index: (start_s, end_s) for (start_s, index), (end_s, _) in pairwise(path + path[-1:])}


def _hold_back(train: Train, link: Link, until_s: int) -> None:
    for index in link.operations:
        train.start_no_sooner(index, until_s)
