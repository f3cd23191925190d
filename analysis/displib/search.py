"""Spends the time that is left on a first plan: each thread anneals again and again, and the best is shared.

Rounds start short, so that a good plan comes soon, and grow. They start by turns from a new first plan, to
get away from the best one, and from the best one, to polish it. The last round ends at the deadline.
"""

import time
from random import Random
from threading import Event, Lock

from blockpost.analysis.displib.first_plan import FirstPlans
from blockpost.ext.scheduling.annealing import Annealer
from blockpost.ext.scheduling.exhaustive_search import search_exhaustively
from blockpost.ext.scheduling.plan import Plan

WORK_PER_SLICE = 100_000  # a few milliseconds, between looks at the clock
FIRST_ROUND_S, FIRST_ROUND_S_PER_EVENT = 0.05, 40e-6
LONGEST_ROUND = 0.08  # as a share of the whole time
HOT, WARM, COLD = 1.0, 0.05, 0.005  # a round starts between the first two, since problems differ, and ends cold
MOST_EVENTS_TO_EXHAUST, WORK_TO_EXHAUST, WORK_TO_EXHAUST_PER_S = 100, 1_000_000, 10_000_000


class Search:
    """`work` may run on any number of threads. Setting `stop` ends them; so does a proof that `best` is optimal."""

    def __init__(self, plan: Plan, firsts: FirstPlans, deadline_s: float, stop: Event) -> None:
        self._firsts, self._deadline_s, self._stop = firsts, deadline_s, stop
        self._events = len(plan.events())
        self._longest_s = (deadline_s - time.monotonic()) * LONGEST_ROUND
        self._lock = Lock()
        self._first = self.best = plan
        self.best_cost = self.cheapest_seen = plan.cost()  # the latter includes rounds that are still running
        self.is_optimal = False

    def work(self, random: Random, thread: int) -> None:
        round_s = first_s = FIRST_ROUND_S + FIRST_ROUND_S_PER_EVENT * self._events
        if time.monotonic() < self._deadline_s:
            self._round(self._first, round_s, random)
        turn = thread
        while not self._should_stop():
            if thread == 0 and self._events <= MOST_EVENTS_TO_EXHAUST:
                self._try_to_prove(round_s)
            round_s, turn = max(first_s, min(1.5 * round_s, self._longest_s)), turn + 1
            has_time = self._deadline_s - time.monotonic() > 2 * round_s
            fresh = self._firsts.another(random, self._should_stop) if turn % 2 and has_time else None
            self._round(fresh or self.best, round_s, random)

    def abandon(self) -> None:
        self._deadline_s = 0

    def _round(self, start: Plan, length_s: float, random: Random) -> None:
        annealer, started_s = Annealer(start, random.getrandbits(64)), time.monotonic()
        heat = WARM * (HOT / WARM) ** random.random()
        if self._deadline_s - started_s < 1.5 * length_s:
            length_s = max(self._deadline_s - started_s, 1e-3)
        while annealer.best_cost > annealer.bound and not self._should_stop():
            if (done := (time.monotonic() - started_s) / length_s) >= 1:
                break
            annealer.anneal(WORK_PER_SLICE, heat * (COLD / heat) ** done)
            with self._lock:
                self.cheapest_seen = min(self.cheapest_seen, annealer.best_cost)
        if annealer.best_cost <= self.best_cost:
            self._offer(annealer.best_plan(), annealer.best_cost == annealer.bound)

    def _try_to_prove(self, round_s: float) -> None:
        plan = self.best.copy()  # other threads read the best
        allowed_s = min(round_s, self._deadline_s - time.monotonic(), 1)
        is_complete = search_exhaustively(plan, WORK_TO_EXHAUST + int(allowed_s * WORK_TO_EXHAUST_PER_S))
        self._offer(plan, is_complete)

    def _offer(self, plan: Plan, is_optimal: bool) -> None:
        with self._lock:
            if (cost := plan.cost()) <= self.best_cost:
                self.best, self.best_cost, self.cheapest_seen = plan, cost, min(cost, self.cheapest_seen)
                self.is_optimal |= is_optimal

    def _should_stop(self) -> bool:
        return self.is_optimal or self._stop.is_set() or time.monotonic() >= self._deadline_s
