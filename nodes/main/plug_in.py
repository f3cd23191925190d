"""A user's dispatcher in the place of the policy. Its plan is followed if it is sound, and main's own if it is not.

Main only puts a question, and is given the answer as an input. The runtime calls the plug-in and verifies what it says.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import NamedTuple

from blockpost.ext.scheduling.plan import Plan
from blockpost.nodes.base import journal
from blockpost.nodes.base.alarms import Alarms
from blockpost.nodes.base.interventions import PlugInAnswer
from blockpost.nodes.base.node import Job, Outbox, TimerQueue
from blockpost.nodes.dispatching.journey import Journey
from blockpost.nodes.dispatching.planner import Planner
from blockpost.nodes.dispatching.replanning import PlanSelector
from blockpost.nodes.dispatching.resources import Resources
from blockpost.nodes.main.situation import Posed, has_choices, posed
from blockpost.protocol import bus
from blockpost.topology.model.displib import Problem

# How many plans are made without it after each late answer in a row. No route is set while it is waited for.
SKIPPED_AFTER_LATE = (0, 4, 16, 64)


class PlugInQuestion(NamedTuple):
    id: int
    problem: Problem


class _Awaited(NamedTuple):
    posed: Posed
    planner: Planner
    select: Callable[[Planner], Job]


@dataclass(frozen=True, slots=True)
class _Decided(Planner):
    """A planner whose policy has already spoken."""

    decision: Plan

    def plan(self, last: Plan | None) -> Plan:
        return self.decision

    def corrected(self, plan: Plan) -> Plan:
        return self.decision


class PlugInConsultation:
    def __init__(
        self, resources: Resources, timers: TimerQueue, outbox: Outbox, raise_alarm: Callable[[bus.Alarm], None]
    ) -> None:
        self._resources, self._timers, self._outbox, self._alarms = resources, timers, outbox, Alarms(raise_alarm)
        self._awaited: _Awaited | None = None
        self._asked = self._used = self._refused = 0
        self._late_in_a_row = self._to_skip = 0

    @property
    def question(self) -> PlugInQuestion | None:
        """The one that has not been answered. It is still there when main has been restarted."""
        return PlugInQuestion(self._asked, self._awaited.posed.problem) if self._awaited else None

    def before(self, selector: PlanSelector) -> PlanSelector:
        """A selector that consults the plug-in, and then leaves the rest to this one."""
        return _Consulting(self, selector)

    def job(self, planner: Planner, last: Plan | None, numbers: list[str], select: Callable[[Planner], Job]) -> Job:
        return Job(partial(self._pose, planner, last, numbers), partial(self._ask, planner, select))

    def _pose(self, planner: Planner, last: Plan | None, numbers: list[str]) -> Posed:
        """Only the trains for which main has a plan may move, so the problem always has a solution."""
        own, _ = planner.carried_on(last)
        trains = [planned_train.train for planned_train in planner.planned_trains]
        return posed(self._resources, trains, numbers, {i for i in range(len(trains)) if not own.is_planned(i)})

    def _ask(self, planner: Planner, select: Callable[[Planner], Job], situation: Posed) -> None:
        if not has_choices(situation.problem):
            self._outbox.jobs.append(select(planner))
        elif self._to_skip:
            self._to_skip -= 1
            self._record("skipped", "its last answers were late")
            self._outbox.jobs.append(select(planner))
        else:
            self._asked += 1
            self._awaited = _Awaited(situation, planner, select)

    def take(self, answer: PlugInAnswer) -> None:
        """A change of mode can put a new question before the last has been answered. Only the new one counts."""
        if self._awaited is None or answer.id != self._asked:
            return
        (situation, planner, select), self._awaited = self._awaited, None
        fault, reason = answer.fault, answer.reason
        if fault is None:
            plan = Plan(planned_train.train for planned_train in planner.planned_trains)
            if plan.keep_to(situation.in_core_terms(answer.order)):
                planner = _Decided(**{f.name: getattr(planner, f.name) for f in fields(planner)}, decision=plan)
            else:
                fault, reason = "wrong", "it gives a train track that another already holds, or has locked"

        self._late_in_a_row = self._late_in_a_row + 1 if fault == "late" else 0
        if self._late_in_a_row:
            self._to_skip = SKIPPED_AFTER_LATE[min(self._late_in_a_row, len(SKIPPED_AFTER_LATE)) - 1]
        self._used += fault is None
        self._refused += fault is not None
        self._record(fault or "used", reason)
        text = f"the plug-in's plan is refused, and main follows its own: {reason}"
        self._alarms.update({("plug-in-refused", fault): text} if fault else {})
        self._outbox.jobs.append(select(planner))

    def _record(self, verdict: journal.PlugInVerdict, reason: str) -> None:
        self._outbox.records.append(journal.PlugInPlan(self._timers.now_ms, verdict, reason, self._used, self._refused))


class _Consulting(PlanSelector):
    def __init__(self, consultation: PlugInConsultation, selector: PlanSelector) -> None:
        self._consultation, self._selector = consultation, selector

    def job(self, planner: Planner, last: Plan | None, journeys: list[Journey], adopt: Callable[[Plan], None]) -> Job:
        select = partial(self._selector.job, last=last, journeys=journeys, adopt=adopt)
        return self._consultation.job(planner, last, [journey.number for journey in journeys], select)
