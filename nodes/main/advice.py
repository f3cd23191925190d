"""Advise mode: main keeps to the plan in force, and a better one is only proposed.

An open proposal is carried on from one situation to the next, as that plan is. It is stale as soon as
the traffic has gone against any of its changes, or it no longer saves enough. Accepting it tests that afresh.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from blockpost.ext.scheduling.plan import Plan
from blockpost.nodes.base import journal
from blockpost.nodes.base.node import Job, Outbox, TimerQueue
from blockpost.nodes.dispatching.journey import Journey
from blockpost.nodes.dispatching.planner import Planner
from blockpost.nodes.dispatching.replanning import PlanSelector
from blockpost.nodes.dispatching.resources import Resources
from blockpost.nodes.main.plan_changes import Change, Key, Saving, changes, saving
from blockpost.topology.model.layout import Layout

LEAST_SAVING_MINUTES = 1  # weighted
BETTER_BY = 1.25  # for a proposal to replace an open one

Answer = Callable[[str | None], None]  # takes the reason for refusing


class _Option(NamedTuple):
    plan: Plan
    changes: dict[Key, Change]
    saving: Saving


@dataclass(slots=True)
class _Proposal:
    id: int
    option: _Option  # as it was proposed
    plan: Plan  # as of the latest situation


class _Options(NamedTuple):
    in_force: Plan
    proposed: _Option | None
    better: _Option | None


class Adviser(PlanSelector):
    def __init__(
        self,
        layout: Layout,
        resources: Resources,
        timers: TimerQueue,
        outbox: Outbox,
        replan: Callable[[str, bool], None],
        last_id: int,
    ) -> None:
        self._layout, self._timers, self._outbox, self._replan = layout, timers, outbox, replan
        self._resources, self._made = resources, last_id
        self._open: _Proposal | None = None
        self._accepting: Answer | None = None
        self._rejected: set[Key] = set()
        self._is_wanted = False

    def set_wanted(self, is_wanted: bool) -> None:
        self._is_wanted = is_wanted
        if self._open and not is_wanted:
            if answer := self._accepting:
                self._accepting = None
                answer("the mode has changed")
            self._close("stale")

    def accept(self, which: str, answer: Answer) -> None:
        if refusal := self._objection(which):
            answer(refusal)
        else:
            self._accepting = answer
            self._replan(f"proposal {which} accepted", True)

    def reject(self, which: str, answer: Answer) -> None:
        if not (refusal := self._objection(which)) and self._open:
            self._rejected.update(self._open.option.changes)
            self._close("rejected")
        answer(refusal)

    def _objection(self, which: str) -> str | None:
        if self._open and which == str(self._open.id):
            return f"proposal {which} is being accepted" if self._accepting else None
        is_old = which.isdecimal() and 0 < int(which) <= self._made
        return f"proposal {which} is stale, or has been answered" if is_old else f"there is no proposal {which}"

    def job(self, planner: Planner, last: Plan | None, journeys: list[Journey], adopt: Callable[[Plan], None]) -> Job:
        work = partial(self._weigh, planner, last, self._open.plan if self._open else None, journeys)
        return Job(work, partial(self._decide, journeys, adopt))

    def _weigh(self, planner: Planner, last: Plan | None, proposed: Plan | None, journeys: list[Journey]) -> _Options:
        in_force, _ = planner.carried_on(last)

        def option(plan: Plan) -> _Option | None:
            trains = range(len(journeys))
            if plan is in_force or any(plan.is_planned(train) != in_force.is_planned(train) for train in trains):
                return None
            saved = saving(journeys, in_force, plan)
            if saved.weighted_minutes < LEAST_SAVING_MINUTES:
                return None
            return _Option(plan, changes(self._layout, self._resources, journeys, in_force, plan), saved)

        carried, has_held = planner.carried_on(proposed) if proposed else (in_force, False)
        kept = option(carried) if has_held else None
        better = planner.corrected(kept.plan if kept else in_force)
        return _Options(in_force, kept, kept if kept and better is kept.plan else option(better))

    def _decide(self, journeys: list[Journey], adopt: Callable[[Plan], None], options: _Options) -> None:
        in_force, kept, better = options
        answer, self._accepting = self._accepting, None
        units = {journey.unit.id for journey in journeys}
        self._rejected = {key for key in self._rejected if key[1] in units}
        if self._open and not (kept and self._open.option.changes.keys() <= kept.changes.keys()):
            if answer:
                answer(f"proposal {self._open.id} is stale: the traffic has moved on")
            self._close("stale")
        if self._open and kept:
            self._open.plan = kept.plan
            if answer:
                answer(None)
                self._close("accepted")
                adopt(kept.plan)
                return
            if better and better.saving.weighted_minutes >= BETTER_BY * kept.saving.weighted_minutes:
                self._propose(better)
        elif better:
            self._propose(better)
        adopt(in_force)

    def _propose(self, option: _Option) -> None:
        if option.changes.keys() <= self._rejected or not self._is_wanted:
            return
        if self._open:
            self._close("replaced")
        self._made += 1
        self._open = _Proposal(self._made, option, option.plan)
        self._record("proposed")
        texts = [change.text for change in option.changes.values()]
        self._outbox.log("info", "proposal", id=self._made, changes=texts, minutes_saved=option.saving.minutes)

    def _close(self, state: journal.ProposalState) -> None:
        self._record(state)
        self._open = None

    def _record(self, state: journal.ProposalState) -> None:
        assert self._open is not None
        _, listed, saved = self._open.option
        by_ms = 1000 * min(change.at_s for change in listed.values())
        text = "\n".join(change.text for change in listed.values())
        record = journal.Proposal(self._timers.now_ms, self._open.id, state, *saved, by_ms, text)
        self._outbox.records.append(record)
