"""Works through an area's telegrams in field order, keeping the train table and telling main."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import assert_never

from blockpost.nodes.base.elements import AreaTable
from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.nodes.base.wiring import MAIN, comms_name
from blockpost.nodes.comms.arrivals import Arrivals
from blockpost.nodes.comms.config import CommsConfig
from blockpost.nodes.comms.deduction import Deduction
from blockpost.nodes.comms.handover_timeout import ANSWER_CYCLES, HandoverTimeout
from blockpost.nodes.comms.platform_moves import PlatformMoves
from blockpost.nodes.comms.platforms import SharedPlatforms
from blockpost.nodes.comms.questions import Questions
from blockpost.nodes.comms.resynchronisation import resynchronise
from blockpost.nodes.comms.table import TrainTable
from blockpost.protocol import bus
from blockpost.protocol.field import telegram
from blockpost.protocol.field.states import (
    OCCUPIED,
    PROCEED,
    STATE_NAMES,
    ElementKind,
    PointsState,
    RouteState,
    SignalState,
)
from blockpost.topology.model.layout import Position

NOT_HEARD = 0xFF
LONGEST_BACKLOG = 10_000
_FREE, _SET, _IN_USE = RouteState.FREE, RouteState.SET, RouteState.IN_USE  # slow to look up each time
_POSITIONS = {PointsState.NORMAL.value: Position.NORMAL, PointsState.REVERSE.value: Position.REVERSE}


_Work = tuple[int, Callable[[], bool | None]]  # a stamp, and what to do: True if it has to wait, and be done again


class Tracking:
    """Tracking may have to wait for a neighbour's handover. The link receiver cannot, so telegrams queue up here."""

    def __init__(
        self,
        area: AreaTable,
        config: CommsConfig,
        pacing: Pacing,
        timers: TimerQueue,
        send: Callable[[str, bus.Body], None],
        transmit: Callable[[telegram.Body], None],
    ) -> None:
        infrastructure = config.infrastructure
        self._cycle_ms = infrastructure.equipment.cycle_ms
        self._layout, self._elements, self._timers = infrastructure.layout, area.elements, timers
        self._control_table = infrastructure.control_table
        self._pacing, self._send, self._transmit = pacing, send, transmit
        self.handover_timeout = HandoverTimeout(self._cycle_ms, config.absent, pacing, timers, send, self._work)
        self._nudges: list[tuple[str, int]] = []  # that are not answered yet: who, and the stamp
        self.numbers = {(kind, index): number for number, (kind, index, _) in enumerate(area.elements)}
        self.table = table = TrainTable(infrastructure.layout, config.timetable, area.area, send)
        self.questions = Questions(table, send)
        self.platforms = SharedPlatforms(table, config.timetable)
        self.platforms.on_ending = self._end_later
        self.deduction = Deduction(table, infrastructure.rules, self.questions, self.platforms)
        self.moves = PlatformMoves(table, self.platforms, self.deduction, self.questions)
        self.arrivals = Arrivals(table, self.deduction, self.questions)
        self.states = bytearray([NOT_HEARD]) * len(area.elements)  # as far as tracking has come
        self.on_state: Callable[[int, int], None] = lambda element, state: None
        self._borders = {table.ports.section[port] for port in table.ports.foreign}
        self._blocks = {r.signal: table.ports.into(r.edges[0]) for r in self._layout.routes if r.automatic}
        self._route_ways: dict[int, list[tuple[int, int, int]]] = {}
        self._set_by: dict[int, int] = {}  # port -> the route that has set the way in by it
        self._entered_by: list[int] = []  # the first port of each route that the telegram in hand has shown entered
        self._backlog: deque[_Work] = deque()

    @property
    def is_behind(self) -> bool:
        return bool(self._backlog)

    def state(self, kind: ElementKind, index: int) -> int:
        return self.states[self.numbers[kind, index]] if (kind, index) in self.numbers else NOT_HEARD

    def take(self, stamp_ms: int, body: telegram.Body, is_after_gap: bool = False) -> None:
        match body:
            case telegram.Changes():
                self._queue(stamp_ms, partial(self._apply, [*reversed(body.changes)]))
            case telegram.Status(states):
                self._queue(
                    stamp_ms, partial(self._take_status, states, stamp_ms - self._last_stamp_ms(), is_after_gap)
                )
            case telegram.TrainNumber():
                self._queue(stamp_ms, partial(self._take_number, body))

    def in_turn(self, action: Callable[[], None], stamp_ms: int | None = None) -> None:
        """For what must not overtake the telegrams that came before it. It has their time, unless it has its own."""
        self._queue(self._last_stamp_ms() if stamp_ms is None else stamp_ms, action)

    def hear(self, peer: str, message: bus.Handover | bus.Renumbered | bus.Nudge | bus.Progress) -> None:
        if isinstance(message, bus.Nudge):
            self._nudged(peer, message.stamp_ms)
        elif isinstance(message, bus.Progress):
            self.handover_timeout.hear(peer, message)
        else:
            self.arrivals.hear(message)
            if not self._backlog:
                self.in_turn(lambda: self.arrivals.bring_up_to(self.table.update.stamp_ms))
        self._work()

    def _nudged(self, peer: str, stamp_ms: int) -> None:
        """It answers once it has come that far; or in a while, if its field is silent and it has nothing in hand."""
        self._nudges.append(nudge := (peer, stamp_ms))
        if self.table.update.stamp_ms < stamp_ms:
            self._transmit(telegram.StatusRequest())
            wait_ms = ANSWER_CYCLES * self._cycle_ms + self._pacing.lag_ms // 2
            self._timers.after(wait_ms, partial(self.in_turn, partial(self._answer_nudge, nudge)))

    def _answer_nudge(self, nudge: tuple[str, int]) -> None:
        if nudge in self._nudges:
            self._nudges.remove(nudge)
            self._send(nudge[0], bus.Progress(nudge[1]))

    def snapshot(self, known: bool) -> bus.Snapshot:
        table, layout = self.table, self._layout
        return bus.Snapshot(
            table.update.stamp_ms,
            known,
            [
                (e.kind, e.id, STATE_NAMES[e.kind][s])
                for e, s in zip(self._elements, self.states, strict=True)
                if s != NOT_HEARD
            ],
            [(number, layout.sections[berth[0]].id) for number in table.numbers() for berth in table.berths(number)],
            list(table.display.shown.items()),
            [(number, layout.signals[signal].id) for signal, number in self.arrivals.offers.items()],
        )

    def _last_stamp_ms(self) -> int:
        return self._backlog[-1][0] if self._backlog else self.table.update.stamp_ms

    def _queue(self, stamp_ms: int, do: Callable[[], bool | None]) -> None:
        self._backlog.append((stamp_ms, do))
        self._work()

    def _work(self) -> None:
        table, backlog = self.table, self._backlog
        while backlog:
            table.update.stamp_ms, do = backlog[0]
            is_waiting = do()
            self.flush()
            if is_waiting:
                break
            backlog.popleft()
            self.handover_timeout.end()
        for nudge in self._nudges and [nudge for nudge in self._nudges if nudge[1] <= table.update.stamp_ms]:
            self._answer_nudge(nudge)

    def flush(self) -> None:
        update = self.table.update
        if (
            update.states
            or update.steps
            or update.exits
            or update.offers
            or update.gone
            or update.display
            or update.queued
        ):
            self._send(MAIN, update)
            self.table.update = bus.Update(update.stamp_ms)

    def _apply(self, changes: list[tuple[int, int]]) -> bool:
        """Last first. True if it has stopped at a train from across a border, whose number has not come yet."""
        self.arrivals.bring_up_to(self.table.update.stamp_ms)
        while changes:
            element, state = changes[-1]
            kind, index, _ = self._elements[element]
            is_occupied = state & OCCUPIED
            if kind is not ElementKind.SECTION:
                self._set(element, state)
            elif not is_occupied and index in self.table.occupied_since:
                self.deduction.clear(index)
                if index in self._borders:
                    self.arrivals.cleared(index)
            elif is_occupied and not self.states[element] & OCCUPIED and self._must_wait(index):
                return True
            self._note(element, state)
            changes.pop()
        while self._entered_by:  # only now, since a route's first section may be reported after the route
            self.moves.route_entered(self._entered_by.pop())
        return False

    def _must_wait(self, section: int) -> bool:
        self.moves.before_occupation(section)
        if self.deduction.occupy(section) or section not in self._borders:
            return False
        ports, sections = self.table.ports, self._layout.sections
        peers = [comms_name(sections[ports.foreign[port]].area) for port in ports.of[section] if port in ports.foreign]
        can_wait = section not in self.deduction.suspect_until and len(self._backlog) < LONGEST_BACKLOG
        if can_wait and self.handover_timeout.holds(self.table.update.stamp_ms, peers):
            return True
        self.arrivals.came_unnamed(section)
        return False

    def _note(self, element: int, state: int) -> None:
        kind, _, name = self._elements[element]
        self.states[element] = state
        self.table.update.states.append((kind, name, STATE_NAMES[kind][state]))
        self.on_state(element, state)

    def _set(self, element: int, state: int) -> None:
        kind, index, _ = self._elements[element]
        match kind:
            case ElementKind.SIGNAL:
                self._set_signal(index, state, self.states[element])
            case ElementKind.ROUTE:
                self._set_route(index, state, self.states[element])
            case ElementKind.POINTS:
                self.table.core.set_points(index, _POSITIONS.get(state, -1))
            case ElementKind.SECTION:
                pass  # occupations move train numbers, so the callers deal with them
            case _:
                assert_never(kind)

    def _set_signal(self, signal: int, state: int, before: int) -> None:
        if self._layout.signals[signal].is_entry:
            self.arrivals.show_entry(signal, state in PROCEED)
            if signal in self._blocks and state == SignalState.STOP and before in PROCEED:
                self.arrivals.entry_used(signal)
        if signal in self._blocks:
            self.deduction.set_way(self._blocks[signal], state in PROCEED)

    def _set_route(self, route: int, state: int, before: int) -> None:
        if state == _SET:
            for section, way_in, way_out in self._ways_of(route)[: -1 if self._note_call_on(route) else None]:
                if section not in self.table.occupied_since or self.table.is_unexplained(section):
                    self.deduction.set_way(way_in, True, way_out)
                    self._set_by[way_in] = route
        elif state == _IN_USE:
            if before == NOT_HEARD and self.platforms.are_in_use:
                self._note_call_on(route)
            if before == _SET and self.platforms.are_in_use:
                self._entered_by.append(self._ways_of(route)[0][1])
            self.arrivals.entry_used(self._layout.routes[route].signal)
        elif state == _FREE:
            if self.platforms.calling_on and before == _IN_USE:
                ways_in = [way_in for _, way_in, _ in self._ways_of(route)]
                if ways_in[-1] in self.platforms.calling_on and self._set_by.get(ways_in[-1]) == route:
                    self.moves.call_on_used(ways_in)
            for _, way_in, _ in self._ways_of(route):
                if self._set_by.get(way_in) == route:
                    self.deduction.set_way(way_in, False)
                    del self._set_by[way_in]
                    if before == RouteState.CANCELLING:
                        self.platforms.calling_on.discard(way_in)

    def _note_call_on(self, route: int) -> bool:
        """Whether a route that has been set is a call-on."""
        section, way_in, way_out = self._ways_of(route)[-1]
        if not (self._control_table[route].allows_call_on and self.platforms.is_call_on(way_in)):
            return False
        if section in self.table.occupied_since:  # in case the other train leaves first
            self.deduction.set_way(way_in, True, way_out)
        self._set_by[way_in] = route
        self.platforms.calling_on.add(way_in)
        return True

    def _ways_of(self, route: int) -> list[tuple[int, int, int]]:
        if route not in self._route_ways:
            into, visits = self.table.ports.into, self._layout.routes[route].visits
            self._route_ways[route] = [(v.section, into(v.first_edge), into(v.last_edge ^ 1)) for v in visits]
        return self._route_ways[route]

    def _take_status(self, states: bytes, gap_ms: int, is_after_gap: bool) -> None:
        table, layout = self.table, self._layout
        if states == self.states and not is_after_gap:
            self.arrivals.bring_up_to(table.update.stamp_ms)
            return
        self.arrivals.bring_up_to(table.update.stamp_ms, is_after_gap=True)
        for signal in [*self.arrivals.offers]:  # those that still wait are named again
            self.questions.where_is(self.arrivals.offers.pop(signal), [])
        for port in [*self.deduction.ways]:
            self.deduction.set_way(port, False)
        occupied = [
            e.position
            for e, s in zip(self._elements, states, strict=True)
            if e.kind is ElementKind.SECTION and s & OCCUPIED
        ]
        entries = [layout.edges[s.edges[0]].section for s in layout.signals if s.is_entry]
        entries = [section for section in entries if section in table.ports.of] + sorted(self._borders)
        resynchronise(table, self.deduction, self.questions, occupied, entries, gap_ms)
        self.arrivals.forget_those_that_may_be_in()
        for element, state in enumerate(states):
            self._set(element, state)
            if state != self.states[element]:
                self._note(element, state)
        self._entered_by.clear()

    def _take_number(self, offer: telegram.TrainNumber) -> None:
        _kind, signal, name = self._elements[offer.element]
        self.questions.close(offer.number)
        if signal in self.platforms.portion_signals:
            self.moves.detach(offer.number, self.table.ports.into(self._layout.signals[signal].edges[0]))
        elif self.arrivals.offers.get(signal) != offer.number:
            self.arrivals.offer(signal, offer.number)
            self.table.update.offers.append((offer.number, name))

    def _end_later(self, number: str, section: int, at_ms: int) -> None:
        self._timers.at(max(at_ms, self._timers.now_ms + 1), partial(self.in_turn, partial(self._end, number, section)))

    def _end(self, number: str, section: int) -> None:
        stamp_ms = self.table.update.stamp_ms
        self.table.update.stamp_ms = max(stamp_ms, self._timers.now_ms)
        self.moves.end(number, section)
        self.flush()
        self.table.update.stamp_ms = stamp_ms  # it has come no further, and earlier telegrams may be on their way

    def answered(self, *numbers: str) -> None:
        for number in numbers:
            self.questions.close(number)
        if not self.questions.unidentified():
            self.questions.close(None)
