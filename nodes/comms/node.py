"""The communication computer of one area. It knows only what its link and its neighbours tell it."""

from collections import deque
from typing import Any

from blockpost.nodes.bus_node import BusNode
from blockpost.nodes.comms.commands import Commands
from blockpost.nodes.comms.tracking import UNKNOWN, Tracking
from blockpost.nodes.node import Setup
from blockpost.nodes.wiring import FIELD, MAIN, area_tables, comms_name, neighbours
from blockpost.protocol import bus, telegram
from blockpost.protocol.link import OLDEST_MS, SILENCE_MS, LinkEnd
from blockpost.protocol.states import STATES, PointsState, SectionState
from blockpost.protocol.telegram import Cause, TelegramError

_BOTH_POSITIONS = PointsState.NORMAL | PointsState.REVERSE
_ASK_AGAIN_AFTER_CYCLES = 4


class CommsNode(BusNode):
    def __init__(self, area: str, setup: Setup) -> None:
        layout = setup.scenario.layout
        super().__init__(comms_name(area), setup, [*neighbours(layout, area), MAIN])
        self._table = table = area_tables(layout)[area]
        self._link = LinkEnd(table.address, OLDEST_MS + setup.lag_ms, self._check)
        self._tracking = Tracking(table, setup, self.agenda, self.send)
        self._commands = Commands(table, setup, self.agenda, self._transmit, self._answer)
        self._limits = bytes(len(STATES[element.kind]) for element in table.elements)
        self._raw = bytearray([UNKNOWN]) * len(table.elements)  # as last received
        self._is_in_step = False  # no telegram has been missed since the last full status
        self._is_known = False
        self._is_silent = False
        self._heard_ms = self.agenda.now_ms
        self._may_ask_ms = 0
        self._watch_link()

    def receive(self, now_ms: int, peer: str, data: bytes) -> None:
        if peer != FIELD:
            super().receive(now_ms, peer, data)
            return
        self.agenda.now_ms = now_ms
        try:
            received, is_after_gap = self._link.accept(now_ms, data)
        except TelegramError as error:
            self.log("warning", "telegram rejected", cause=error.cause.value)
            return
        self._heard_ms = now_ms
        if is_after_gap:
            self._is_in_step = False
            self.log("warning", "telegrams missing", before=received.sequence)
        match received.body:
            case telegram.Changes(changes) if self._is_in_step:
                for element, state in changes:
                    self._raw[element] = state
                self._tracking.add(received.stamp_ms, deque(changes))
            case telegram.Status(states):
                self._take_status(received.stamp_ms, states)
            case telegram.TrainNumber() as number:
                self._tracking.add(received.stamp_ms, number)
            case telegram.Reply() as reply:
                self._commands.replied(reply)
        if not self._is_in_step:
            self._ask_for_status()

    def on_message(self, peer: str, body: bus.Body) -> None:
        if isinstance(body, bus.Handover):
            self._tracking.hand_over(body)
        elif isinstance(body, bus.Command) and self._commands.is_fresh(peer, body):
            if body.verb != "renumber":
                self._commands.submit(peer, body)
                return
            is_number = body.value and len(body.value.encode()) <= telegram.LONGEST_NUMBER_BYTES
            refusal = self._tracking.renumber(body.target, body.value or "") if is_number else "that is no train number"
            self.send(peer, bus.Outcome(body.id, refusal is None, refusal or ""))

    def on_snapshot_wanted(self, peer: str) -> None:
        if peer == MAIN:
            self.send(peer, self._tracking.snapshot(self._is_known))
        else:
            self._tracking.retell_neighbours()

    def report(self) -> dict[str, Any]:
        return {"telegrams_sent": self._link.sent, "telegrams_rejected": dict(self._link.rejected)}

    def _check(self, body: telegram.Body) -> None:
        elements, limits = self._table.elements, self._limits
        match body:
            case telegram.Changes(changes):
                pass
            case telegram.Status(states):
                if len(states) != len(elements):
                    raise TelegramError(Cause.LENGTH)
                changes = [] if states == self._raw else list(enumerate(states))
            case telegram.TrainNumber(element, _):
                kind, index, _ = elements[element] if element < len(elements) else ("", 0, "")
                if kind != "signal" or not self.setup.scenario.layout.signals[index].is_entry:
                    raise TelegramError(Cause.RANGE)
                return
            case telegram.Reply():
                return
            case _:
                raise TelegramError(Cause.KIND)
        for element, state in changes:
            if element >= len(limits):
                raise TelegramError(Cause.RANGE)
            if state >= limits[element]:
                is_impossible = elements[element].kind == "points" and state == _BOTH_POSITIONS
                raise TelegramError(Cause.IMPOSSIBLE if is_impossible else Cause.RANGE)

    def _take_status(self, stamp_ms: int, states: bytes) -> None:
        """What has changed unseen is tracked in the only order that can make sense of it: arrivals first."""

        def turn(change: tuple[int, int]) -> int:
            kind = self._table.elements[change[0]].kind
            return 0 if kind == "points" else 1 if kind == "section" and change[1] & SectionState.OCCUPIED else 2

        changes = [] if states == self._raw else [(e, s) for e, s in enumerate(states) if s != self._raw[e]]
        self._raw[:] = states
        self._tracking.add(stamp_ms, deque(sorted(changes, key=turn)))
        self._is_in_step, self._is_silent = True, False
        if not self._is_known:
            self._is_known = True
            self.send(MAIN, bus.Availability(True))
            self.log("info", "area known")

    def _ask_for_status(self) -> None:
        if self.agenda.now_ms >= self._may_ask_ms:
            self._may_ask_ms = self.agenda.now_ms + _ASK_AGAIN_AFTER_CYCLES * self.setup.scenario.equipment.cycle_ms
            self._transmit(telegram.StatusRequest())

    def _watch_link(self) -> None:
        patience_ms = SILENCE_MS + self.setup.lag_ms
        if self.agenda.now_ms < self._heard_ms + patience_ms:
            self.agenda.at(self._heard_ms + patience_ms, self._watch_link)
            return
        if not self._is_silent:
            self._is_silent, self._is_known, self._is_in_step = True, False, False
            area = self._table.area
            self.send(MAIN, bus.Availability(False))
            self.send(MAIN, bus.Alarm("link-silent", area, f"nothing has been heard from the field in area {area}"))
            self.log("error", "link silent")
        self._ask_for_status()
        self.agenda.after(patience_ms, self._watch_link)

    def _transmit(self, body: telegram.Body) -> None:
        self.outbox.messages.append((FIELD, self._link.wrap(self.agenda.now_ms, body)))

    def _answer(self, peer: str, outcome: bus.Outcome) -> None:
        self._tracking.add(self._tracking.stamp_ms, (peer, outcome))
