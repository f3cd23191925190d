"""Decides when to plan, has the work done aside, and hands the result to the route setter."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from blockpost.ext.plan import Plan
from blockpost.nodes.dispatching.journey import Journey, Presence
from blockpost.nodes.dispatching.planner import Entrant, Planner
from blockpost.nodes.dispatching.route_setting import RouteSetter
from blockpost.nodes.dispatching.slots import Slots
from blockpost.nodes.dispatching.traffic import OVERDUE_MS, Traffic
from blockpost.nodes.node import Job, Node, Policy, Timer

INTERVAL_MS = 30_000  # the least between plans, unless it is urgent
PACED_INTERVAL_MS = 400  # and in real time, where that is less
SETTLING_MS = 100  # at the start, for the trains that are already there to be reported
WORK = 3_000_000  # about a tenth of a second
FULL_WORK_UP_TO_SPEED = 200  # no route is set while a plan is made, so a faster run gets less


class Planned(NamedTuple):
    reason: str
    journeys: list[Journey]
    entrants: list[Entrant]
    plan: Plan


class Decider:
    """Turns a planner's work into the plan to follow. This one lets the policy decide."""

    def job(self, planner: Planner, last: Plan | None, journeys: list[Journey], adopt: Callable[[Plan], None]) -> Job:
        return Job(partial(planner.plan, last), adopt)


class Replanner:
    def __init__(
        self, node: Node, traffic: Traffic, setter: RouteSetter, decider: Decider, on_plan: Callable[[Planned], None]
    ) -> None:
        setup = node.setup
        self._agenda, self._outbox, self._policy = node.agenda, node.outbox, setup.policy
        self._setup, self._traffic, self._setter, self._on_plan = setup, traffic, setter, on_plan
        self.decider: Decider | None = decider  # None stops it for good
        self._slots = Slots(setup.scenario.layout)
        self._first_plan_ms = node.agenda.now_ms + SETTLING_MS + setup.lag_ms // 10
        self._planned_ms = -INTERVAL_MS
        self._is_planning = False
        self._request: tuple[Timer, str] | None = None
        self._next_look: Timer | None = None
        self.request("start", True)

    def request(self, reason: str, is_urgent: bool) -> None:
        if self.decider is None:
            return
        speed = self._setup.speed
        interval_ms = min(INTERVAL_MS, round(PACED_INTERVAL_MS * speed)) if speed else INTERVAL_MS
        at_ms = max(self._first_plan_ms, self._agenda.now_ms if is_urgent else self._planned_ms + interval_ms)
        if self._request and self._request[0].at_ms <= at_ms:
            return
        if self._request:
            self._request[0].cancel()
        self._request = (self._agenda.at(at_ms, self._start), reason)
        self._setter.is_suspended |= is_urgent

    def _start(self) -> None:
        if self._is_planning or self._request is None or self.decider is None:
            return
        reason, self._request = self._request[1], None
        now_ms = self._agenda.now_ms
        self._planned_ms, self._is_planning, self._setter.is_suspended = now_ms, True, True
        self._traffic.look_ahead(now_ms)
        journeys, entrants = self._traffic.situation(now_ms)
        for journey in journeys:
            journey.has_left_plan = False
        trains = [entrant.train for entrant in entrants]
        in_slots = self._slots.kept_to(journeys, trains, now_ms // 1000) if self._policy is Policy.TIMETABLE else []
        work = round(WORK * min(1, FULL_WORK_UP_TO_SPEED / (self._setup.speed or 1)))
        planner = Planner(entrants, self._policy, work, now_ms, in_slots)
        adopt = partial(self._adopt, reason, journeys, entrants)
        self._outbox.jobs.append(self.decider.job(planner, self._setter.plan, journeys, adopt))

    def _adopt(self, reason: str, journeys: list[Journey], entrants: list[Entrant], plan: Plan) -> None:
        if self.decider is None:
            return
        self._is_planning = False
        self._setter.adopt(plan, journeys)
        self._on_plan(Planned(reason, journeys, entrants, plan))
        if self._request and self._request[0].at_ms <= self._agenda.now_ms:  # asked for while this one was made
            self._agenda.after(0, self._start)
        self._look_out(journeys)

    def _look_out(self, journeys: list[Journey]) -> None:
        """For an expected train that is overdue, or a new one within the horizon. One may have come meanwhile."""
        expected = [journey for journey in journeys if journey.presence is Presence.EXPECTED]
        soonest_ms = self._planned_ms + INTERVAL_MS
        looks = [(max(j.unit.entry_ms + OVERDUE_MS, soonest_ms), f"train {j.number} is overdue") for j in expected]
        if (in_sight_ms := self._traffic.next_in_sight_ms()) is not None:
            looks.append((in_sight_ms, "trains come within the horizon"))
        if self._next_look:
            self._next_look.cancel()
        if not looks:
            return
        at_ms, reason = min(looks)
        if at_ms <= self._agenda.now_ms:
            self.request(reason, False)
        else:
            self._next_look = self._agenda.at(at_ms, partial(self._look_out, expected))
