"""Notices trains that lose time for no reason that the centre can see, and trains that do not turn up."""

from collections import deque
from collections.abc import Callable, Iterable

from msgspec import Struct

from blockpost.nodes.base.alarms import Conditions
from blockpost.nodes.dispatching.journey import Journey, Presence
from blockpost.nodes.dispatching.traffic import Traffic
from blockpost.nodes.main.coverage import Coverage, Sighting
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.timetable import Timetable, Unit

LATE_ENTRY_MS = 300_000
QUEUE_MOVES_UP_MS = 60_000  # from when an entry is free until the next train that waits outside has been named
LOST_TOO_MUCH_S = 240
ON_PACE_S = 5  # a section run within this of its time ends a spell of losing time
STALLED_S, STALLED_LONGER = 60, 1.25  # how overdue a step is when plans first allow for it, and then again
STARTING_S = 60  # allowed on top, after a signal has held the train


class _Pace(Struct):
    seen_s: float
    due_s: float  # for its next step
    signal: int | None  # that it has to pass first
    lost_s: float


class DelayMonitor:
    def __init__(
        self,
        layout: Layout,
        timetable: Timetable,
        traffic: Traffic,
        coverage: Coverage,
        replan: Callable[[str, bool], None],
    ) -> None:
        self._layout, self._traffic, self._coverage, self._replan = layout, traffic, coverage, replan
        self._entries = {unit.entry for unit in timetable.units}
        self._queued_ms: dict[int, int] = {}  # by entry: when a queue that an outage has caused was last seen there
        entering = (unit for unit in timetable.units if unit.divides_from is None)  # a portion is late with its train
        self._coming = deque(sorted(entering, key=lambda unit: unit.entry_ms))
        self._start_ms = timetable.start_ms
        self._late: list[Unit] = []
        self._paces: dict[Journey, _Pace] = {}
        self.clear_since_s: dict[int, float] = {}  # signals that show proceed

    def expect_no_more(self, units: Iterable[Unit]) -> None:
        """These may have come and gone unseen. Any that has been reported late stays so."""
        gone = {unit.id for unit in units}
        self._coming = deque(unit for unit in self._coming if unit.id not in gone)

    def stepped(self, journey: Journey, at_s: float, sighting: Sighting) -> None:
        """Call it before the signals' changes of the same instant."""
        before, lost_s = self._paces.pop(journey, None), 0.0
        if (
            before
            and sighting is Sighting.IN_TURN
            and (before.signal is None or self.clear_since_s.get(before.signal, at_s) <= before.seen_s)
        ):
            lost_s = before.lost_s + at_s - before.due_s if at_s - before.due_s > ON_PACE_S else 0.0
        if self._coverage.is_held_back(journey):
            return
        if journey.operation and not journey.is_off_path and (next_step := journey.next_step()):
            self._paces[journey] = _Pace(at_s, max(next_step[0], at_s), next_step[1], lost_s)

    def check(self, now_ms: int, standing: Conditions) -> Conditions:
        """For a train of which the news is out of date, an alarm is neither raised nor cleared."""
        return self._not_entered(now_ms) | self._slow(now_ms, standing)

    def _not_entered(self, now_ms: int) -> Conditions:
        self._watch_queues(now_ms)
        due = []
        while self._coming and max(self._coming[0].entry_ms, self._start_ms) + LATE_ENTRY_MS < now_ms:
            due.append(self._coming.popleft())
        due = [unit for unit in due if not self._traffic.is_announced(unit)]
        self._late = [unit for unit in self._late if not self._traffic.is_announced(unit)]
        for unit in due:
            if self._coverage.covers_entry(unit) and unit.entry not in self._queued_ms:
                self._late.append(unit)
        self._coming.extendleft(unit for unit in reversed(due) if unit not in self._late)
        return {("train-late", unit.id): f"train {unit.id} has not yet entered" for unit in self._late}

    def _watch_queues(self, now_ms: int) -> None:
        """The field names only the first train that waits at an entry. An outage may be keeping others behind it."""
        journeys = self._traffic.journeys.values()
        for entry in self._queued_ms if self._coverage.is_whole() else self._entries:
            layout = self._layout
            way_in = {layout.edges[layout.signals[entry].edges[0]].section}
            routes = [layout.routes[route] for route in layout.routes_from.get(entry, ())]
            way_in.update(section for route in routes if route.automatic for section in route.sections)
            is_waiting = any(j.presence is Presence.OFFERED and j.unit.entry == entry for j in journeys)
            if is_waiting or any(not way_in.isdisjoint(journey.occupied) for journey in journeys):
                self._queued_ms[entry] = now_ms
        self._queued_ms = {entry: ms for entry, ms in self._queued_ms.items() if now_ms - ms <= QUEUE_MOVES_UP_MS}

    def _slow(self, now_ms: int, standing: Conditions) -> Conditions:
        conditions: Conditions = {}
        self._paces = {j: pace for j, pace in self._paces.items() if self._traffic.journeys.get(j.unit.id) is j}
        for journey, pace in self._paces.items():
            key, due_s = ("train-slow", journey.unit.id), pace.due_s
            if not self._coverage.covers(journey):
                conditions.update({key: standing[key]} if key in standing else {})
                continue
            if (
                pace.signal is not None
                and (clear_s := self.clear_since_s.get(pace.signal, now_ms / 1000)) > pace.seen_s
            ):
                due_s = max(due_s, clear_s + STARTING_S)
            if (overdue_s := round(now_ms / 1000 - due_s)) > max(STALLED_S, STALLED_LONGER * journey.stalled_s):
                journey.stalled_s = overdue_s
                self._replan(f"train {journey.number} has not moved on", False)
            if pace.lost_s + max(now_ms / 1000 - due_s, 0) > LOST_TOO_MUCH_S:
                conditions[key] = f"train {journey.number} is losing time, though its way is clear"
        return conditions
