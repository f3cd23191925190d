"""Decides when to plan, has the work done aside, and hands the result to the route setter."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from blockpost.ext.scheduling.plan import Plan
from blockpost.nodes.base.node import Job, Outbox, Timer, TimerQueue
from blockpost.nodes.base.options import Pacing, Policy
from blockpost.nodes.dispatching.journey import Journey, Presence
from blockpost.nodes.dispatching.planner import PlannedTrain, Planner
from blockpost.nodes.dispatching.route_setting import RouteSetter
from blockpost.nodes.dispatching.standing_orders import Waits
from blockpost.nodes.dispatching.timetable_order import TimetableOrder
from blockpost.nodes.dispatching.traffic import OVERDUE_MS, Traffic

INTERVAL_MS = 30_000  # the least between plans, unless it is urgent
PACED_INTERVAL_MS = 400  # and in real time, where that is less
SETTLING_MS = 100  # at the start, for the trains that are already there to be reported
WORK = 3_000_000  # about a tenth of a second
FULL_WORK_UP_TO_SPEED = 200  # no route is set while a plan is made, so a faster run gets less


class AdoptedPlan(NamedTuple):
    reason: str
    journeys: list[Journey]
    planned_trains: list[PlannedTrain]
    plan: Plan


class PlanSelector:
    """Turns a planner's work into the plan to follow. This one lets the policy decide."""

    def job(self, planner: Planner, last: Plan | None, journeys: list[Journey], adopt: Callable[[Plan], None]) -> Job:
        return Job(partial(planner.plan, last), adopt)


class Replanner:
    def __init__(
        self,
        policy: Policy,
        timers: TimerQueue,
        outbox: Outbox,
        pacing: Pacing,
        traffic: Traffic,
        setter: RouteSetter,
        on_plan: Callable[[AdoptedPlan], None],
        selector: PlanSelector,
    ) -> None:
        self._timers, self._outbox, self._policy = timers, outbox, policy
        self._pacing, self._traffic, self._setter, self._on_plan = pacing, traffic, setter, on_plan
        self.selector: PlanSelector | None = selector  # None stops it for good
        self._first_plan_ms = timers.now_ms + SETTLING_MS + pacing.lag_ms // 10
        self._planned_ms = -INTERVAL_MS
        self._is_planning = False
        self._request: tuple[Timer, str] | None = None
        self._next_check: Timer | None = None
        self.request("start", True)

    def request(self, reason: str, is_urgent: bool) -> None:
        if self.selector is None:
            return
        speed = self._pacing.speed
        interval_ms = min(INTERVAL_MS, round(PACED_INTERVAL_MS * speed)) if speed else INTERVAL_MS
        at_ms = max(self._first_plan_ms, self._timers.now_ms if is_urgent else self._planned_ms + interval_ms)
        if self._request and self._request[0].at_ms <= at_ms:
            return
        if self._request:
            self._request[0].cancel()
        self._request = (self._timers.at(at_ms, self._start), reason)
        self._setter.is_suspended |= is_urgent

    def _start(self) -> None:
        if self._is_planning or self._request is None or self.selector is None:
            return
        reason, self._request = self._request[1], None
        now_ms = self._timers.now_ms
        self._planned_ms, self._is_planning, self._setter.is_suspended = now_ms, True, True
        self._traffic.look_ahead(now_ms)
        journeys, planned_trains = self._traffic.situation(now_ms)
        for journey in journeys:
            journey.has_left_plan = False
        timetable_order = TimetableOrder(journeys, now_ms // 1000)
        work = round(WORK * min(1, FULL_WORK_UP_TO_SPEED / (self._pacing.speed or 1)))
        planner = Planner(planned_trains, self._policy, work, now_ms, timetable_order, Waits(journeys))
        adopt = partial(self._adopt, reason, journeys, planned_trains)
        self._outbox.jobs.append(self.selector.job(planner, self._setter.plan, journeys, adopt))

    def _adopt(self, reason: str, journeys: list[Journey], planned_trains: list[PlannedTrain], plan: Plan) -> None:
        if self.selector is None:
            return
        self._is_planning = False
        self._setter.adopt(plan, journeys)
        self._on_plan(AdoptedPlan(reason, journeys, planned_trains, plan))
        if self._request and self._request[0].at_ms <= self._timers.now_ms:  # asked for while this one was made
            self._timers.after(0, self._start)
        self._watch_for_trains(journeys)

    def _watch_for_trains(self, journeys: list[Journey]) -> None:
        """For an expected train that is overdue, or a new one within the horizon. One may have come meanwhile."""
        expected = [journey for journey in journeys if journey.presence is Presence.EXPECTED]
        soonest_ms = self._planned_ms + INTERVAL_MS
        looks = [(max(j.unit.entry_ms + OVERDUE_MS, soonest_ms), f"train {j.number} is overdue") for j in expected]
        if (in_sight_ms := self._traffic.next_in_sight_ms()) is not None:
            looks.append((in_sight_ms, "trains come within the horizon"))
        if self._next_check:
            self._next_check.cancel()
        if not looks:
            return
        at_ms, reason = min(looks)
        if at_ms <= self._timers.now_ms:
            self.request(reason, False)
        else:
            self._next_check = self._timers.at(at_ms, partial(self._watch_for_trains, expected))
