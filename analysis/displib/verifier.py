"""Judges a solution by DISPLIB's rules, plainly. It shares no logic with the scheduling core."""

from collections import defaultdict

from blockpost.topology.model.displib import Event, Problem, Solution


class BrokenRuleError(Exception):
    """The message names the event and the rule."""


def objective_value(problem: Problem, events: list[Event]) -> int:
    starts = {(event.train, event.operation): event.time for event in events}
    total = 0
    for part in problem.objective:
        time = starts.get((part.train, part.operation))
        if time is not None and time >= part.threshold:
            total += part.coeff * (time - part.threshold) + part.increment
    return total


def verify(problem: Problem, solution: Solution) -> None:
    """Raises BrokenRuleError at the first fault."""
    railway = _Railway(problem)
    for position, event in enumerate(solution.events):
        if fault := railway.fault_of(event):
            who = f"train {event.train}, operation {event.operation}, time {event.time}"
            raise BrokenRuleError(f"events[{position}] ({who}): {fault}")
        railway.play(event)
    for train, operations in enumerate(problem.trains):
        if train not in railway.latest or railway.latest[train].operation != len(operations) - 1:
            raise BrokenRuleError(f"train {train} does not reach its exit")
    value = objective_value(problem, solution.events)
    if value != solution.objective_value:
        raise BrokenRuleError(f"objective_value is {solution.objective_value}, but the events cost {value}")


class _Railway:
    def __init__(self, problem: Problem) -> None:
        self._trains = problem.trains
        self._now = 0
        self.latest: dict[int, Event] = {}  # by train
        self._holders: dict[str, int] = {}
        self._released: dict[str, dict[int, int]] = defaultdict(dict)  # resource -> train -> when it is free of it

    def fault_of(self, event: Event) -> str | None:
        if event.train >= len(self._trains) or event.operation >= len(self._trains[event.train]):
            return "the problem has no such operation"
        operation, last = self._trains[event.train][event.operation], self.latest.get(event.train)
        if event.time < self._now:
            return f"is earlier than the event before it, at {self._now}"
        if event.time < operation.start_lb:
            return f"is before its start_lb, {operation.start_lb}"
        if operation.start_ub is not None and event.time > operation.start_ub:
            return f"is after its start_ub, {operation.start_ub}"
        if last is None and event.operation != 0:
            return "the train has not entered"
        if last is not None:
            ending = self._trains[event.train][last.operation]
            if event.operation not in ending.successors:
                return f"is no successor of operation {last.operation}"
            if event.time < last.time + (ending.min_duration or 0):
                return f"cuts short operation {last.operation}, which lasts {ending.min_duration} from {last.time}"
        for use in operation.resources:
            if (holder := self._holders.get(use.resource, event.train)) != event.train:
                return f"resource {use.resource!r} is held by train {holder}"
            for train, free in self._released[use.resource].items():
                if train != event.train and event.time < free:
                    return f"resource {use.resource!r} is not released by train {train} until {free}"
        return None

    def play(self, event: Event) -> None:
        operations = self._trains[event.train]
        if last := self.latest.get(event.train):
            for use in operations[last.operation].resources:
                self._holders.pop(use.resource, None)
                free = max(self._released[use.resource].get(event.train, 0), event.time + use.release_time)
                self._released[use.resource] = {event.train: free}  # it got in, so all others' times are past
        for use in operations[event.operation].resources:
            self._holders[use.resource] = event.train
        self._now, self.latest[event.train] = event.time, event
