"""Notices trains that lose time for no reason that the centre can see, and trains that do not turn up."""

from collections import deque
from collections.abc import Callable

from msgspec import Struct

from blockpost.nodes.alarms import Conditions
from blockpost.nodes.dispatching.journey import Journey
from blockpost.nodes.dispatching.traffic import Traffic
from blockpost.topology.scenario import Scenario
from blockpost.topology.timetable import Unit

LATE_ENTRY_MS = 300_000
LOST_TOO_MUCH_S = 240
ON_PACE_S = 5  # a section run within this of its time ends a spell of losing time
STALLED_S, STALLED_LONGER = 60, 1.25  # how overdue a step is when plans first allow for it, and then again
STARTING_S = 60  # allowed on top, after a signal has held the train


class _Pace(Struct):
    seen_s: float
    due_s: float  # for its next step
    signal: int | None  # that it has to pass first
    lost_s: float


class Punctuality:
    def __init__(self, scenario: Scenario, traffic: Traffic, replan: Callable[[str, bool], None]) -> None:
        self._traffic, self._replan = traffic, replan
        self._coming = deque(sorted(scenario.units, key=lambda unit: unit.entry_ms))
        self._start_ms = scenario.start_ms
        self._late: list[Unit] = []
        self._paces: dict[Journey, _Pace] = {}
        self.clear_since_s: dict[int, float] = {}  # signals that show proceed

    def stepped(self, journey: Journey, at_s: float) -> None:
        """Call it before the signals' changes of the same instant."""
        before, lost_s = self._paces.pop(journey, None), 0.0
        if before and (before.signal is None or self.clear_since_s.get(before.signal, at_s) <= before.seen_s):
            lost_s = before.lost_s + at_s - before.due_s if at_s - before.due_s > ON_PACE_S else 0.0
        if journey.operation and not journey.is_astray and (next_step := journey.next_step()):
            self._paces[journey] = _Pace(at_s, max(next_step[0], at_s), next_step[1], lost_s)

    def look(self, now_ms: int) -> Conditions:
        while self._coming and max(self._coming[0].entry_ms, self._start_ms) + LATE_ENTRY_MS < now_ms:
            self._late.append(self._coming.popleft())
        self._late = [unit for unit in self._late if not self._traffic.is_announced(unit)]
        conditions = {("train-late", unit.id): f"train {unit.id} has not yet entered" for unit in self._late}

        self._paces = {j: pace for j, pace in self._paces.items() if self._traffic.journeys.get(j.unit.id) is j}
        for journey, pace in self._paces.items():
            due_s = pace.due_s
            if (
                pace.signal is not None
                and (clear_s := self.clear_since_s.get(pace.signal, now_ms / 1000)) > pace.seen_s
            ):
                due_s = max(due_s, clear_s + STARTING_S)
            if (overdue_s := round(now_ms / 1000 - due_s)) > max(STALLED_S, STALLED_LONGER * journey.stalled_s):
                journey.stalled_s = overdue_s
                self._replan(f"train {journey.number} has not moved on", False)
            if pace.lost_s + max(now_ms / 1000 - due_s, 0) > LOST_TOO_MUCH_S:
                conditions["train-slow", journey.unit.id] = (
                    f"train {journey.number} is losing time, though its way is clear"
                )
        return conditions
