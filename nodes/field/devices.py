"""What the field makes of its real devices' reports. Whatever is not proved counts as unsafe.

Points are undetected, and cannot be moved while their link is lost. A signal is at stop for its drivers until
its device confirms a proceed aspect. A section is occupied if its device or a simulated train says so.
"""

from blockpost.nodes.field.faults import Faults
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.node import Node
from blockpost.nodes.remote import LOST, unpack
from blockpost.protocol.states import PROCEED
from blockpost.topology.clock import format_time
from blockpost.topology.layout import Position

LOOK_EVERY_MS = 1000
OBEYS_WITHIN_MS = 2000
_PROCEEDING = {aspect.name.lower() for aspect in PROCEED}
_POSITIONS = {position.name.lower(): position for position in Position}


class Devices:
    def __init__(self, node: Node, railway: Railway, faults: Faults) -> None:
        self._node, self._railway, self._faults, self._bound = node, railway, faults, node.setup.bound
        self._states = [LOST] * len(self._bound)
        self._defiant_since_ms: dict[int, int] = {}  # by signal
        self.wrong_side: dict[int, str] = {}  # by signal: its first failure to go to stop
        self._has_started = False
        if self._bound:
            railway.agenda.after(0, self._start)  # by which time the first reports are in
        if railway.orders.signals:
            node.agenda.every(LOOK_EVERY_MS, self._look)

    def _start(self) -> None:
        self._has_started = True
        for number in range(len(self._bound)):
            self._apply(number, LOST)

    def hear(self, data: bytes) -> None:
        number, state = unpack(data)
        before, self._states[number] = self._states[number], state
        if self._has_started:
            self._railway.agenda.after(0, lambda: None)  # it counts as movement
            self._apply(number, before)

    def _apply(self, number: int, before: str) -> None:
        (kind, index), state, railway = self._bound[number], self._states[number], self._railway
        if kind == "section":
            self._faults.force("section-stuck", index, state != "vacant")
        elif kind == "signal":
            if before == LOST != state:
                railway.orders.show(index, railway.orders.aspects[index], even_if_same=True)
            railway.signals.prove(index, state in _PROCEEDING)
        else:
            position = _POSITIONS.get(state)
            if has_moved := position is not None and position is not railway.points.positions[index]:
                railway.points.put(index, position)
            self._faults.force("points-stuck", index, state == LOST)
            self._faults.force("points-undetected", index, position is None)
            if has_moved:
                railway.interlocking.reconsider()

    def _look(self) -> None:
        """Drivers obey the interlocking, so a signal that stays clear harms no train here. It would outside."""
        now_ms, railway = self._node.agenda.now_ms, self._railway
        defiant = [
            index
            for (kind, index), state in zip(self._bound, self._states, strict=True)
            if kind == "signal" and state in _PROCEEDING and railway.orders.aspects[index] == "stop"
        ]
        self._defiant_since_ms = {signal: self._defiant_since_ms.get(signal, now_ms) for signal in defiant}
        for signal, since_ms in self._defiant_since_ms.items():
            if now_ms - since_ms > OBEYS_WITHIN_MS + 2 * self._node.setup.lag_ms and signal not in self.wrong_side:
                text = f"the device for signal {railway.layout.signals[signal].id} showed proceed when ordered to stop"
                self.wrong_side[signal] = f"{format_time(since_ms)} {text}"
                self._node.log("error", "wrong-side failure", text=text)
