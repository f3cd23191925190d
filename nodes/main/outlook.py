"""The next quarter of an hour: when each train will be at its next calls, and which trains will meet."""

from collections.abc import Callable

from msgspec import Struct

from blockpost.ext.free_running import FreeRun
from blockpost.ext.plan import Plan
from blockpost.nodes.dispatching.journey import Journey
from blockpost.nodes.dispatching.planner import Entrant
from blockpost.nodes.dispatching.traffic import HORIZON_MS, LOOK_AHEAD_MS
from blockpost.nodes.node import Node
from blockpost.topology.clock import format_time

LEAST_OVERLAP_S = 15  # less is within the error of the running times
LEAST_CHANGE_MS = 30_000  # in a forecast, to be worth recording again
MOVED_BY_MS = 60_000  # and in the time of a conflict


class _Expected(Struct, frozen=True):
    at_ms: int
    track: str | None
    is_next: bool  # the train's next call, which is forecast however far off it is


class _Conflict(Struct, frozen=True):
    at_ms: int
    section: str
    first: str
    second: str


class Outlook:
    """It sees somewhat beyond the horizon, so that what comes within it can be listed without a new look."""

    def __init__(self, node: Node, next_call: Callable[[Journey], int]) -> None:
        self._node, self._layout, self._next_call = node, node.setup.scenario.layout, next_call
        self.seen_ms = node.agenda.now_ms
        self._calls: dict[tuple[Journey, int], _Expected] = {}
        self._conflicts: dict[frozenset[str], _Conflict] = {}  # by the two units
        self._listed_calls: dict[tuple[Journey, int], _Expected] = {}
        self._listed_conflicts: dict[frozenset[str], _Conflict] = {}

    def see(self, journeys: list[Journey], entrants: list[Entrant], plan: Plan | None) -> None:
        """Conflicts are what would happen if nobody stepped in. Without a plan, so is the forecast."""
        self.seen_ms = self._node.agenda.now_ms
        until_s = (self.seen_ms + LOOK_AHEAD_MS) // 1000
        free_run = FreeRun(entrant.train for entrant in entrants)
        self._calls = {}
        for place, journey in enumerate(journeys):
            self._expect(journey, (plan or free_run).path(place), until_s)
        self._listed_calls = {key: value for key, value in self._listed_calls.items() if key in self._calls}
        self._conflicts = {
            frozenset((journeys[first].unit.id, journeys[second].unit.id)): _Conflict(
                at_s * 1000, self._layout.sections[section].id, journeys[first].number, journeys[second].number
            )
            for at_s, section, first, second in free_run.conflicts(until_s, LEAST_OVERLAP_S)
        }
        self.publish()

    def _expect(self, journey: Journey, path: list[tuple[int, int]], until_s: int) -> None:
        meetings_at, next_call = journey.workings.meetings_at, self._next_call(journey)
        is_next = bool(journey.operation)
        for start_s, index in path:
            for meeting in meetings_at.get(index, ()):
                at_s = start_s - meeting.early_s
                if at_s > until_s and not is_next:
                    return
                if meeting.call >= next_call:
                    track = None if meeting.section is None else self._layout.sections[meeting.section].track
                    self._calls[journey, meeting.call] = _Expected(round(at_s) * 1000, track, is_next)
                    is_next = False

    def publish(self) -> None:
        now_ms, records = self._node.agenda.now_ms, self._node.outbox.records
        for (journey, index), expected in self._calls.items():
            listed = self._listed_calls.get((journey, index))
            if listed and listed.track == expected.track and abs(listed.at_ms - expected.at_ms) < LEAST_CHANGE_MS:
                continue
            if listed or expected.is_next or expected.at_ms <= now_ms + HORIZON_MS:
                self._listed_calls[journey, index], call = expected, journey.unit.calls[index]
                row = (now_ms, call.service.number, call.place, expected.track, expected.at_ms, call.due_ms)
                records.append(("forecasts", row))

        for pair, was in [*self._listed_conflicts.items()]:
            now = self._conflicts.get(pair)
            if now is None or {now.first, now.second} != {was.first, was.second}:  # a train may have a new number
                self._record("over", self._listed_conflicts.pop(pair))
        for pair, conflict in self._conflicts.items():
            known = self._listed_conflicts.get(pair)
            is_same = known and known.section == conflict.section and abs(known.at_ms - conflict.at_ms) < MOVED_BY_MS
            if not is_same and (known or conflict.at_ms <= now_ms + HORIZON_MS):
                self._listed_conflicts[pair] = conflict
                self._record("moved" if known else "foreseen", conflict)
                if known is None:
                    who = f"trains {conflict.first} and {conflict.second}"
                    text = f"{who} both want section {conflict.section} at {format_time(conflict.at_ms)}"
                    self._node.log("warning", "conflict", text=text)

    def _record(self, state: str, conflict: _Conflict) -> None:
        row = (self._node.agenda.now_ms, state, conflict.first, conflict.second, conflict.section, conflict.at_ms)
        self._node.outbox.records.append(("conflicts", row))
