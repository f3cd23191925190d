"""Which trains main has up-to-date news of. It judges and forecasts only those.

An area's news is out of date while the area is unknown, while a heartbeat of its comms node is overdue, and while
either node catches up after a break. Missed updates usually come later with the field's own times, so nothing need be
excused then. If they are lost for good, a train is found again at some moment that says nothing about its running.
"""

from collections import defaultdict
from collections.abc import Container, Mapping
from enum import Enum, auto

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.nodes.base.wiring import comms_name
from blockpost.nodes.dispatching.journey import Journey
from blockpost.nodes.main.areas import Areas
from blockpost.protocol import bus
from blockpost.protocol.bus.stream import HEARTBEAT_PERIOD_MS
from blockpost.protocol.field.link import OLDEST_MS, SILENCE_MS
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.timetable import Unit

CATCHING_UP_MS = 30_000  # after a break, for the missed messages to be asked for and sent again


class Sighting(Enum):
    """What a step says about a train's running."""

    IN_TURN = auto()  # it follows from the step before
    AFTER_GAP = auto()  # its time is right, but steps before it are missing
    FOUND = auto()  # the train came there at some earlier time


class Coverage:
    def __init__(
        self,
        infrastructure: Infrastructure,
        areas: Areas,
        absent: Container[str],
        heard_ms: Mapping[str, int],
        timers: TimerQueue,
        pacing: Pacing,
    ) -> None:
        self._layout = layout = infrastructure.layout
        self._cycle_ms = infrastructure.equipment.cycle_ms
        self._areas, self._absent, self._heard_ms, self._timers, self._pacing = areas, absent, heard_ms, timers, pacing
        self.touching: dict[int, set[int]] = defaultdict(set)  # by section: itself and its neighbours
        for index, edge in enumerate(layout.edges):
            self.touching[edge.section].update((edge.section, *(layout.edges[e].section for e in layout.before(index))))
        self.without_snapshot: set[str] = set()  # areas, after a cold start
        self._unheard: set[str] = set()  # since main was restarted
        self._waiting: set[str] = set()  # whose tracking waits for a neighbour
        self._caught_up_ms = dict.fromkeys(layout.areas, 0)
        self._with_gap: set[str] = set()  # that have ever lost news
        self._identifying: set[str] = set()  # whose trains may not all have been found since a break
        self._heads: dict[Journey, int] = {}
        self._lost: set[Journey] = set()  # that have made no timed step since news of them was lost

    # What main hears.

    def restarted(self, is_cold: bool) -> None:
        self._unheard = {area for area in self._layout.areas if comms_name(area) not in self._absent}
        if is_cold:
            self.without_snapshot = set(self._layout.areas)

    def hearing(self, area: str) -> None:
        """Call it for each frame, before the time at which the area was last heard is changed."""
        if not self._is_heard(area):
            self._unheard.discard(area)
            self._catch_up(area)

    def take(self, area: str, body: bus.Body) -> None:
        match body:
            case bus.Update(stamp_ms):
                if stamp_ms < self._timers.now_ms - OLDEST_MS - self._pacing.lag_ms:
                    self._catch_up(area)
            case bus.Availability() if area in self._areas.unknown:
                self._catch_up(area)
                self._identifying.add(area)
            case bus.Alarm("node-restarted"):
                self._catch_up(area, SILENCE_MS)  # it takes that long to find out that its link is down
            case bus.Alarm("tracking-waits"):
                (self._waiting.discard if body.is_cleared else self._waiting.add)(area)
                self._catch_up(area)
            case bus.Reset():
                self._catch_up(area)
                self._waiting.discard(area)
                self._with_gap.add(area)
                self._identifying.add(area)
                self._lost.update(journey for journey in self._heads if area in self._areas_near(journey))

    def asked_after(self, journey: Journey) -> None:
        if not self.covers(journey):
            self._lost.add(journey)

    def stepped(self, journey: Journey, section: int, update: bus.Update | None) -> Sighting:
        """`update` is the one that has the step. A snapshot has none."""
        before, own = self._heads.get(journey), self._layout.sections[section]
        self._heads[journey] = section
        if self.is_held_back(journey):
            self._lost.add(journey)
            return Sighting.FOUND
        if update is None or journey in self._lost or (before is None and own.area in self._with_gap):
            if update is None or not any(name == own.id and "occupied" in state for _, name, state in update.states):
                self._lost.add(journey)
                return Sighting.FOUND
            self._lost.discard(journey)
            return Sighting.AFTER_GAP
        if own.area in self._areas.unknown and any(number == journey.number for number, _ in update.exits):
            self._lost.add(journey)
            return Sighting.FOUND  # a full status has moved the whole train at once
        # Areas catch up one after another, so the later of two may be heard first.
        has_jumped = before is not None and section not in self.touching[before]
        return Sighting.AFTER_GAP if has_jumped and not self.is_whole() else Sighting.IN_TURN

    def forget(self, journey: Journey) -> None:
        self._heads.pop(journey, None)
        self._lost.discard(journey)

    def review(self) -> None:
        """Call it now and then. Questions that come up after an area has caught up are not the result of the break."""
        self._identifying = {area for area in self._identifying if not self.is_current(area)}

    # What follows from it.

    def is_in_touch(self, area: str) -> bool:
        return self._is_heard(area) and area not in self._areas.unknown and area not in self.without_snapshot

    def _has_caught_up(self, area: str) -> bool:
        return self.is_in_touch(area) and self._timers.now_ms >= self._caught_up_ms[area] and area not in self._waiting

    def is_in_step(self) -> bool:
        """Whether every area has said all that it knows, though it may still have questions."""
        return all(map(self._has_caught_up, self._layout.areas))

    def is_current(self, area: str) -> bool:
        return self._has_caught_up(area) and not (area in self._identifying and self._areas.has_questions(area))

    def is_whole(self) -> bool:
        return all(map(self.is_current, self._layout.areas))

    def covers_entry(self, unit: Unit) -> bool:
        return self.is_current(self._layout.signal_area(unit.entry))

    def is_held_back(self, journey: Journey) -> bool:
        """Main takes a train no further than the one in front of it, which may be a lost one that has long gone."""
        head = self._heads.get(journey)
        if head is None or head in journey.occupied or not self._lost:
            return False
        return journey in self._lost or any(head in other.occupied for other in self._lost)

    def covers(self, journey: Journey) -> bool:
        """Whether main would have heard of the train's next step."""
        is_missing = journey in self._lost and (journey.last_seen_in is not None or self.is_held_back(journey))
        return not is_missing and all(map(self.is_current, self._areas_near(journey)))

    def _areas_near(self, journey: Journey) -> set[str]:
        if (head := self._heads.get(journey)) is None:
            return {self._layout.signal_area(journey.unit.entry)}
        return {self._layout.sections[section].area for section in self.touching[head]}

    def _is_heard(self, area: str) -> bool:
        peer, since_ms = comms_name(area), self._timers.now_ms - HEARTBEAT_PERIOD_MS - self._cycle_ms
        is_overdue = self._heard_ms[peer] < since_ms - self._pacing.lag_ms and peer not in self._absent
        return not is_overdue and area not in self._unheard

    def _catch_up(self, area: str, takes_ms: int = 0) -> None:
        until_ms = self._timers.now_ms + takes_ms + CATCHING_UP_MS + self._pacing.lag_ms
        self._caught_up_ms[area] = max(self._caught_up_ms[area], until_ms)
