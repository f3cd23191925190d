"""Fits trains that wait for each other into a plan, where none of them can be inserted alone.

Stand-ins take their places. These need no token, but may not go on before the time when it is expected to be free.
Those times are raised until they hold, and the real trains then take the stand-ins' routes and order.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from blockpost.ext.scheduling.free_running import FreeRun
from blockpost.ext.scheduling.insertion import insert
from blockpost.ext.scheduling.plan import Plan
from blockpost.ext.scheduling.problem import Train

MOST_TRIES = 12  # and two more for each link
FIRST_SLACK_S = 15  # added to a time that has proved too soon twice, and doubled each time after


class Link(NamedTuple):
    """A token that one train holds and another needs. Trains are known by their places in the plan."""

    resource: int
    holder: int
    waiter: int
    operations: tuple[int, ...]  # the waiter's that need it


def groups(links: Iterable[Link]) -> list[list[int]]:
    """The trains that links tie together, each group and its trains in order."""
    group_of: dict[int, set[int]] = {}
    for link in links:
        merged = group_of.get(link.holder, {link.holder}) | group_of.get(link.waiter, {link.waiter})
        group_of.update(dict.fromkeys(merged, merged))
    return [sorted(group) for train, group in sorted(group_of.items()) if train == min(group)]


def timed_together(trains: Sequence[Train], links: Sequence[Link]) -> list[Train]:
    """Stand-ins that wait for their partners, each of which has the railway to itself."""
    stand_ins = _StandIns(trains, links)
    stand_ins.time_freely()
    return stand_ins.trains()


def insert_group(plan: Plan, trains: Sequence[Train], links: Sequence[Link], group: list[int]) -> bool:
    """Plans a group of parked trains. False, and no change, if no way is found."""
    own = [link for link in links if link.holder in group]
    stand_ins = _StandIns(trains, own)
    stand_ins.time_freely()
    everyone, nothing = list(range(len(trains))), [list[int]()] * len(trains)
    order = stand_ins.in_order_of_need(group)
    for _ in range(MOST_TRIES + 2 * len(own)):
        trial = Plan(stand_ins.trains())
        if not trial.follow(plan, everyone, nothing) or not _insert_all(trial, order):
            return False
        if not stand_ins.put_off(trial, FIRST_SLACK_S):
            return plan.follow(trial, everyone, nothing)
    return False


def _insert_all(plan: Plan, trains: list[int]) -> bool:
    parked = [train for train in trains if not plan.is_planned(train)]
    while parked:
        still = [train for train in parked if not insert(plan, train)]
        if still == parked:
            return False
        parked = still
    return True


class _StandIns:
    def __init__(self, trains: Sequence[Train], links: Sequence[Link]) -> None:
        self._trains, self._links = list(trains), links
        self._free_s = dict.fromkeys(links, 0)
        self._misses = dict.fromkeys(links, 0)
        self._releases_s: dict[Link, dict[int, int]] = {}  # by each of the holder's operations that has the token
        listed = {train: trains[train].operations() for link in links for train in (link.holder, link.waiter)}
        for train in listed:
            self._trains[train] = trains[train].copy()
        for link in links:
            uses = ((index, use) for index, operation in enumerate(listed[link.holder]) for use in operation[1])
            self._releases_s[link] = {index: after_s for index, (held, after_s) in uses if held == link.resource}
            for index in link.operations:
                duration_s, needed, successors, *_ = listed[link.waiter][index]
                needed[:] = [use for use in needed if use[0] != link.resource]
                self._trains[link.waiter].define(index, duration_s, needed, successors)

    def trains(self) -> list[Train]:
        trains = list(self._trains)
        for waiter in {link.waiter for link in self._links}:
            trains[waiter] = trains[waiter].copy()
        for link, free_s in self._free_s.items():
            for index in link.operations:
                trains[link.waiter].start_no_sooner(index, free_s)
        return trains

    def time_freely(self) -> None:
        for _ in self._links:
            if not self.put_off(FreeRun(self.trains()), 0):
                break

    def in_order_of_need(self, group: list[int]) -> list[int]:
        """By when each first gives up a token, so that the trains of an earlier meeting get the first pick."""
        run, first_s = FreeRun(self.trains()), dict[int, int]()
        for link in self._links:
            free_s = self._released_s(run, link)
            first_s[link.holder] = min(free_s, first_s.get(link.holder, free_s))
        return sorted(group, key=lambda train: (train not in first_s, first_s.get(train, 0)))

    def put_off(self, run: Plan | FreeRun, slack_s: int) -> bool:
        """Makes each train that has not waited for its token do so next time. False if all have waited."""
        is_early = False
        for link in self._links:
            free_s = self._released_s(run, link)
            if any(start_s < free_s for start_s, index in run.path(link.waiter) if index in link.operations):
                self._free_s[link] = free_s + slack_s * (2 ** min(self._misses[link], 10) - 1)
                self._misses[link] += slack_s > 0
                is_early = True
        return is_early

    def _released_s(self, run: Plan | FreeRun, link: Link) -> int:
        path, releases_s = run.path(link.holder), self._releases_s[link]
        ends = pairwise(path)
        return max((end_s + releases_s[index] for (_, index), (end_s, _) in ends if index in releases_s), default=0)
