"""Works through an area's indications in field order, stepping numbers and telling main and the neighbours."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from blockpost.nodes.comms.describer import Describer
from blockpost.nodes.node import Agenda, Setup
from blockpost.nodes.wiring import MAIN, AreaTable, comms_name
from blockpost.protocol import bus, telegram
from blockpost.protocol.states import STATE_NAMES, SectionState

UNKNOWN = 0xFF
LONGEST_BACKLOG = 10_000
_HANDOVER_CYCLES = 3


class _Work(NamedTuple):
    stamp_ms: int
    received_ms: int
    item: deque[tuple[int, int]] | telegram.TrainNumber | tuple[str, bus.Outcome]


class Tracking:
    """Tracking may have to wait for a neighbour's word. Reception never waits; its work queues up here."""

    def __init__(self, table: AreaTable, setup: Setup, agenda: Agenda, send: Callable[[str, bus.Body], None]) -> None:
        self._layout, self._elements, self._agenda, self._send = (setup.scenario.layout, table.elements, agenda, send)
        self._patience_ms = _HANDOVER_CYCLES * setup.scenario.equipment.cycle_ms + setup.lag_ms
        self.describer = Describer(self._layout, table.area)
        self._foreign = {self._layout.sections[section].id: section for section in self.describer.foreign}
        self._states = bytearray([UNKNOWN]) * len(table.elements)  # as far as tracking has come
        self.stamp_ms = setup.scenario.start_ms
        self._backlog: deque[_Work] = deque()
        self._handovers: deque[bus.Handover] = deque()
        self._is_waiting = False

    def add(self, stamp_ms: int, item: deque[tuple[int, int]] | telegram.TrainNumber | tuple[str, bus.Outcome]) -> None:
        """Changes, a train number, or an outcome for a peer, which must not overtake what it caused."""
        self._backlog.append(_Work(stamp_ms, self._agenda.now_ms, item))
        self._work()

    def hand_over(self, handover: bus.Handover) -> None:
        if handover.section in self._foreign:
            self._handovers.append(handover)
            if len(self._handovers) > LONGEST_BACKLOG:
                self._take_over(self._handovers[0].stamp_ms + 1)
            self._work()

    def renumber(self, old: str, new: str) -> str | None:
        refusal = self.describer.renumber(old, new)
        for section in self.describer.across:
            if refusal is None and self.describer.number_in(section) == new:
                self._tell_neighbours(section)
        return refusal

    def snapshot(self, known: bool) -> bus.Snapshot:
        snapshot = bus.Snapshot(self.stamp_ms, known)
        for (kind, index, name), state in zip(self._elements, self._states, strict=True):
            if state != UNKNOWN:
                snapshot.states.append((kind, name, STATE_NAMES[kind][state]))
            if kind == "section" and (number := self.describer.number_in(index)):
                snapshot.berths.append((number, name))
        snapshot.offers = [(number, self._layout.signals[s].id) for s, number in self.describer.offers.items()]
        return snapshot

    def retell_neighbours(self) -> None:
        for section in self.describer.across:
            self._tell_neighbours(section)

    def _work(self) -> None:
        while self._backlog:
            stamp_ms, received_ms, item = self._backlog[0]
            self.stamp_ms = stamp_ms
            if self._handovers:
                self._take_over(stamp_ms)
            if isinstance(item, deque):
                can_wait = (
                    self._agenda.now_ms < received_ms + self._patience_ms and len(self._backlog) < LONGEST_BACKLOG
                )
                if not self._apply(item, can_wait):
                    if not self._is_waiting:
                        self._is_waiting = True
                        self._agenda.at(received_ms + self._patience_ms, self._stop_waiting)
                    return
            elif isinstance(item, telegram.TrainNumber):
                _, signal, name = self._elements[item.element]
                self.describer.offer(signal, item.number)
                self._send(MAIN, bus.Update(stamp_ms, offers=[(item.number, name)]))
            else:
                self._send(*item)
            self._backlog.popleft()

    def _stop_waiting(self) -> None:
        self._is_waiting = False
        self._work()

    def _take_over(self, stamp_ms: int) -> None:
        """Brings the sections across the borders up to a moment of field time, and no further."""
        later: deque[bus.Handover] = deque()
        for handover in self._handovers:
            if handover.stamp_ms < stamp_ms or (handover.stamp_ms == stamp_ms and handover.train is not None):
                self.describer.take_over(self._foreign[handover.section], handover.train, handover.towards)
            else:
                later.append(handover)
        self._handovers = later

    def _apply(self, changes: deque[tuple[int, int]], can_wait: bool) -> bool:
        """False if it has stopped at a train from across a border, whose number has not come yet."""
        describer, update = self.describer, bus.Update(self.stamp_ms)
        while changes:
            element, state = changes[0]
            kind, index, name = self._elements[element]
            if kind == "signal":
                describer.set_signal(index, state)
            elif kind == "route":
                describer.set_route(index, state)
            elif kind == "points":
                describer.set_points(index, state)
            elif not self._detect(element, state, can_wait and index in describer.across, update):
                break
            self._states[element] = state
            update.states.append((kind, name, STATE_NAMES[kind][state]))
            changes.popleft()
        if update.states:
            self._send(MAIN, update)
        return not changes

    def _detect(self, element: int, state: int, can_wait: bool, update: bus.Update) -> bool:
        _, section, name = self._elements[element]
        before = self._states[element]
        was_occupied = before != UNKNOWN and before & SectionState.OCCUPIED
        if bool(state & SectionState.OCCUPIED) == bool(was_occupied):
            return True
        if was_occupied:
            self.describer.clear(section)
        elif number := self.describer.occupy(section, wary=can_wait):
            update.steps.append((number, name))
        elif can_wait:
            return False
        else:
            self._send(MAIN, bus.Alarm("unidentified", name, f"section {name} is occupied by no known train"))
        if section in self.describer.across:
            self._tell_neighbours(section)
        return True

    def _tell_neighbours(self, section: int) -> None:
        sections, number = self._layout.sections, self.describer.number_in(section)
        towards = self.describer.heading(section) if number else None
        for area in dict.fromkeys(sections[other].area for other in self.describer.across[section]):
            self._send(comms_name(area), bus.Handover(self.stamp_ms, sections[section].id, number, towards))
