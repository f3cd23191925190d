"""The next quarter of an hour: when each train will be at its next calls, and which trains will meet."""

from collections.abc import Callable

from msgspec import Struct

from blockpost.ext.scheduling.free_running import FreeRun
from blockpost.ext.scheduling.plan import Plan
from blockpost.nodes.base import journal
from blockpost.nodes.base.node import Outbox, TimerQueue
from blockpost.nodes.dispatching.journey import Journey
from blockpost.nodes.dispatching.planner import PlannedTrain
from blockpost.nodes.dispatching.resources import Resource, Resources
from blockpost.nodes.dispatching.traffic import HORIZON_MS, LOOK_AHEAD_MS
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.railway_time import format_time
from blockpost.topology.model.timetable import Unit

LEAST_OVERLAP_S = 15  # less is within the error of the running times
LEAST_CHANGE_MS = 30_000  # in a forecast, to be worth recording again
MOVED_BY_MS = 60_000  # and in the time of a conflict


class _Expected(Struct, frozen=True):
    at_ms: int
    track: str | None
    is_next: bool  # the train's next call, which is forecast however far off it is


class _Conflict(Struct, frozen=True):
    at_ms: int
    resource: Resource
    first: str
    second: str


class Forecaster:
    """It forecasts somewhat beyond the horizon, so that what comes within it can be listed without an update."""

    def __init__(
        self,
        layout: Layout,
        resources: Resources,
        timers: TimerQueue,
        outbox: Outbox,
        next_call: Callable[[Journey], int],
        is_covered: Callable[[Journey], bool],
    ) -> None:
        """`is_covered` tells whether the news of a train is up to date. If it is not, its last forecast stands."""
        self._resources, self._is_covered = resources, is_covered
        self._withheld: list[Journey] = []  # left out of the last update
        self._layout, self._timers, self._outbox, self._next_call = layout, timers, outbox, next_call
        self.updated_ms = timers.now_ms
        self._calls: dict[tuple[Journey, int], _Expected] = {}
        self._conflicts: dict[frozenset[str], _Conflict] = {}  # by the two units
        self._listed_calls: dict[tuple[Journey, int], _Expected] = {}
        self._listed_conflicts: dict[frozenset[str], _Conflict] = {}

    def update(self, journeys: list[Journey], planned_trains: list[PlannedTrain], plan: Plan | None) -> None:
        """Conflicts are what would happen if nobody stepped in. Without a plan, so is the forecast."""
        self.updated_ms = self._timers.now_ms
        until_s = (self.updated_ms + LOOK_AHEAD_MS) // 1000
        free_run = FreeRun(planned_train.train for planned_train in planned_trains)
        self._withheld = [journey for journey in journeys if not self._is_covered(journey)]
        withheld = {journey.unit.id for journey in self._withheld}
        self._calls = {key: expected for key, expected in self._calls.items() if key[0].unit.id in withheld}
        for place, journey in enumerate(journeys):
            if journey.unit.id not in withheld:
                self._expect(journey, (plan or free_run).path(place), until_s)
        self._listed_calls = {key: value for key, value in self._listed_calls.items() if key in self._calls}
        foreseen = {
            frozenset((journeys[first].unit.id, journeys[second].unit.id)): _Conflict(
                at_s * 1000, self._resources[resource], journeys[first].number, journeys[second].number
            )
            for at_s, resource, first, second in free_run.conflicts(until_s, LEAST_OVERLAP_S)
            if not _are_booked_together(journeys[first].unit, journeys[second].unit, self._resources[resource].section)
        }
        self._conflicts = {pair: conflict for pair, conflict in self._conflicts.items() if pair & withheld}
        self._conflicts.update((pair, conflict) for pair, conflict in foreseen.items() if not pair & withheld)
        self.publish()

    def has_news(self) -> bool:
        """Whether a train that the last update left out can be forecast now."""
        return any(map(self._is_covered, self._withheld))

    def _expect(self, journey: Journey, path: list[tuple[int, int]], until_s: int) -> None:
        timing_points_at, next_call = journey.graph.timing_points_at, self._next_call(journey)
        is_next = bool(journey.operation)
        for start_s, index in path:
            for timing_point in timing_points_at.get(index, ()):
                at_s = start_s - timing_point.early_s
                if at_s > until_s and not is_next:
                    return
                if timing_point.call >= next_call:
                    track = None if timing_point.section is None else self._layout.sections[timing_point.section].track
                    self._calls[journey, timing_point.call] = _Expected(round(at_s) * 1000, track, is_next)
                    is_next = False

    def publish(self) -> None:
        now_ms, records = self._timers.now_ms, self._outbox.records
        for (journey, index), expected in self._calls.items():
            listed = self._listed_calls.get((journey, index))
            if listed and listed.track == expected.track and abs(listed.at_ms - expected.at_ms) < LEAST_CHANGE_MS:
                continue
            if listed or expected.is_next or expected.at_ms <= now_ms + HORIZON_MS:
                self._listed_calls[journey, index], call = expected, journey.unit.calls[index]
                train = call.service.number
                records.append(journal.Forecast(now_ms, train, call.place, expected.track, expected.at_ms, call.due_ms))

        for pair, was in [*self._listed_conflicts.items()]:
            now = self._conflicts.get(pair)
            if now is None or {now.first, now.second} != {was.first, was.second}:  # a train may have a new number
                self._record("over", self._listed_conflicts.pop(pair))
        for pair, conflict in self._conflicts.items():
            known = self._listed_conflicts.get(pair)
            is_there = known and known.resource.section == conflict.resource.section
            is_same = known and is_there and abs(known.at_ms - conflict.at_ms) < MOVED_BY_MS
            if not is_same and (known or conflict.at_ms <= now_ms + HORIZON_MS):
                self._listed_conflicts[pair] = conflict
                self._record("moved" if known else "foreseen", conflict)
                if known is None:
                    who = f"trains {conflict.first} and {conflict.second}"
                    text = f"{who} both want {conflict.resource.text} at {format_time(conflict.at_ms)}"
                    self._outbox.log("warning", "conflict", text=text)

    def _record(self, state: journal.ConflictState, conflict: _Conflict) -> None:
        section = self._layout.sections[conflict.resource.section].id
        self._outbox.records.append(
            journal.Conflict(self._timers.now_ms, state, conflict.first, conflict.second, section, conflict.at_ms)
        )


def _are_booked_together(first: Unit, second: Unit, section: int) -> bool:
    """Whether two trains join, divide or share in a platform. That they move there one at a time is no conflict."""
    return any(
        partner.unit == other.id
        for own, other in ((first, second), (second, first))
        for call in own.calls
        if call.stopping_place and call.stopping_place.section == section
        for partner in (*(change.partner for change in call.changes), *(call.sharing.partners if call.sharing else ()))
    )
