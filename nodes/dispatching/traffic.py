"""The trains in play: those on the railway, those waiting outside it, and those due soon."""

from collections import deque
from collections.abc import Container, Hashable, Iterable

from blockpost.nodes.base.options import Policy
from blockpost.nodes.dispatching.blocking import BlockingTimes
from blockpost.nodes.dispatching.graph_builder import build_operation_graph
from blockpost.nodes.dispatching.journey import Journey, Presence
from blockpost.nodes.dispatching.obstructions import Obstructions
from blockpost.nodes.dispatching.operations import OperationGraph
from blockpost.nodes.dispatching.planner import PlannedTrain
from blockpost.nodes.dispatching.resources import Resources
from blockpost.nodes.dispatching.shared_platforms import SharedPlatforms
from blockpost.nodes.dispatching.snapshot import Snapshot
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.paths import find_paths, pattern
from blockpost.topology.model.railway_time import MINUTE_MS
from blockpost.topology.model.timetable import Timetable, Unit

HORIZON_MS = 15 * MINUTE_MS
LOOK_AHEAD_MS = HORIZON_MS + 5 * MINUTE_MS  # so that one plan takes in several new trains
OVERDUE_MS = 30_000  # a train this late at its entry is left out of plans until it is announced
KEEPS_ITS_TURN_MS = 120 * MINUTE_MS  # but this late, if the timetable's order is to be kept
MOST_GRAPH_KEPT = 256


class Traffic:
    def __init__(
        self, infrastructure: Infrastructure, timetable: Timetable, policy: Policy, obstructions: Obstructions
    ) -> None:
        self._infrastructure, self._policy = infrastructure, policy
        self._awaited_for_ms = KEEPS_ITS_TURN_MS if policy is Policy.TIMETABLE else OVERDUE_MS
        self._blocking, self.resources = BlockingTimes(infrastructure), Resources(infrastructure)
        self._platforms = SharedPlatforms(infrastructure, timetable, self.resources)
        self._snapshot = Snapshot(self.resources, obstructions)
        self._by_number = {call.service.number: unit for unit in timetable.units for call in unit.calls}
        self._by_number.update((unit.id, unit) for unit in timetable.units)
        self._unannounced = {unit.id for unit in timetable.units}
        self._coming = deque(sorted(timetable.units, key=lambda unit: unit.entry_ms))
        self._graph: dict[Hashable, OperationGraph] = {}
        self.journeys: dict[str, Journey] = {}  # by unit

    def unit(self, number: str) -> Unit | None:
        return self._by_number.get(number)

    def announce(self, unit: Unit) -> Journey:
        self._unannounced.discard(unit.id)
        journey = self._journey(unit)
        if journey.presence is Presence.EXPECTED:
            journey.presence = Presence.OFFERED
            for other in self.journeys.values() if journey.graph.tokens else ():
                if other is not journey and other.has_given_way_at(unit.entry):
                    other.presence = Presence.EXPECTED
                    self._unannounced.add(other.unit.id)
        return journey

    def expect_no_more(self, numbers: Iterable[str]) -> None:
        """These trains were announced before this planner started. Those that are still there will be again."""
        self._unannounced.difference_update(unit.id for number in numbers if (unit := self.unit(number)))

    def find(self, number: str) -> Journey | None:
        """An announced train, by any of its numbers."""
        unit = self._by_number.get(number)
        return self.journeys.get(unit.id) if unit and unit.id not in self._unannounced else None

    def is_announced(self, unit: Unit) -> bool:
        return unit.id not in self._unannounced

    def remove(self, journey: Journey) -> None:
        journey.presence = Presence.GONE
        del self.journeys[journey.unit.id]

    def next_in_sight_ms(self) -> int | None:
        return self._coming[0].entry_ms - HORIZON_MS if self._coming else None

    def look_ahead(self, now_ms: int) -> None:
        """Takes in the trains that are due soon, and gives up those that have not come."""
        while self._coming and self._coming[0].entry_ms <= now_ms + LOOK_AHEAD_MS:
            if (unit := self._coming.popleft()).id in self._unannounced:
                self._journey(unit)
        wanted = self._with_partners(
            journey.unit for journey in self.journeys.values() if self._is_due(journey, now_ms)
        )
        for name in self.journeys.keys() - wanted.keys():
            del self.journeys[name]
        for unit in wanted.values():
            self._journey(unit)

    def _is_due(self, journey: Journey, now_ms: int) -> bool:
        if journey.presence is not Presence.EXPECTED:
            return True
        is_in_sight = -self._awaited_for_ms < journey.unit.entry_ms - now_ms <= LOOK_AHEAD_MS
        return is_in_sight and journey.unit.divides_from is None

    def _with_partners(self, units: Iterable[Unit]) -> dict[str, Unit]:
        """These, and all that are still to come and that joins and divisions link them to, however early or late."""
        found = {unit.id: unit for unit in units}
        unvisited = [*found.values()]
        while unvisited:
            for token in self._platforms.tokens(unvisited.pop()):
                for name in (token.first.unit, token.then.unit):
                    if name not in found and name in self._unannounced:
                        found[name] = self._by_number[name]
                        unvisited.append(found[name])
        return found

    def situation(self, now_ms: int) -> tuple[list[Journey], list[PlannedTrain]]:
        real = self._with_partners(j.unit for j in self.journeys.values() if j.presence is not Presence.EXPECTED)
        journeys = self._in_play(real)
        return journeys, self._snapshot.planned_trains(journeys, real, now_ms)

    def hides_earlier_train(self, journey: Journey) -> bool:
        """Whether it is offered ahead of a late train that keeps its turn, and that plans therefore leave out."""
        if journey.presence is not Presence.OFFERED or self._policy is not Policy.TIMETABLE:
            return False
        expected = (other.unit for other in self.journeys.values() if other.presence is Presence.EXPECTED)
        return any(unit.entry == journey.unit.entry and unit.entry_ms < journey.unit.entry_ms for unit in expected)

    def _in_play(self, needed: Container[str]) -> list[Journey]:
        """Announced trains by priority, and then the expected ones by their time."""
        real = [journey for journey in self.journeys.values() if journey.presence is not Presence.EXPECTED]
        expected = [journey for journey in self.journeys.values() if journey.presence is Presence.EXPECTED]
        # Nothing can pass a train that has been offered, so those behind it need no place yet, unless for a join.
        queues = {journey.unit.entry for journey in real if journey.presence is Presence.OFFERED}
        behind = self._with_partners(j.unit for j in expected if j.unit.entry in queues and j.unit.id not in needed)
        real.sort(key=lambda journey: -journey.unit.calls[0].service.priority)
        return real + sorted((j for j in expected if j.unit.id not in behind), key=lambda j: j.unit.entry_ms)

    def build_graph(self, unit: Unit) -> OperationGraph:
        paths = find_paths(self._infrastructure.layout, unit)
        return build_operation_graph(self._blocking, self.resources, self._platforms, unit, paths)

    def _journey(self, unit: Unit) -> Journey:
        if unit.id not in self.journeys:
            own = unit.id if self._platforms.tokens(unit) else None
            key = (pattern(unit), unit.stock, unit.entry_speed_mps, unit.present, own)
            graph = self._graph.pop(key, None) or self.build_graph(unit)
            self._graph[key] = graph  # now the most recently used
            if len(self._graph) > MOST_GRAPH_KEPT:
                del self._graph[next(iter(self._graph))]
            self.journeys[unit.id] = Journey(
                self._infrastructure.layout, unit, graph, self._policy is not Policy.OPTIMISE
            )
        return self.journeys[unit.id]
