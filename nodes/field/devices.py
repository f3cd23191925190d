"""What the field makes of its real devices' reports. Whatever is not proved counts as unsafe.

Points are undetected, and cannot be moved while their link is lost. A signal is at stop for its drivers until
its device confirms a proceed aspect. A section is occupied if its device or a simulated train says so.
"""

from collections.abc import Sequence
from typing import assert_never

from blockpost.nodes.base.device_messages import LOST, unpack
from blockpost.nodes.base.node import Outbox, TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.nodes.field.faults import Faults
from blockpost.nodes.field.railway import Railway
from blockpost.protocol.field.states import PROCEED, ElementKind
from blockpost.topology.model.layout import Position
from blockpost.topology.model.railway_time import format_time

CHECK_EVERY_MS = 1000
OBEYS_WITHIN_MS = 2000
_PROCEEDING = {aspect.name.lower() for aspect in PROCEED}
_POSITIONS = {position.name.lower(): position for position in Position}


class Devices:
    def __init__(
        self,
        bound: Sequence[tuple[ElementKind, int]],
        railway: Railway,
        faults: Faults,
        timers: TimerQueue,
        outbox: Outbox,
        pacing: Pacing,
    ) -> None:
        self._bound, self._railway, self._faults = bound, railway, faults
        self._timers, self._outbox, self._pacing = timers, outbox, pacing
        self._states = [LOST] * len(self._bound)
        self._defiant_since_ms: dict[int, int] = {}  # by signal
        self.wrong_side: dict[int, str] = {}  # by signal: its first failure to go to stop
        self._has_started = False
        if self._bound:
            railway.timers.after(0, self._start)  # by which time the first reports are in
        if railway.orders.signals:
            timers.every(CHECK_EVERY_MS, self._check_signals)

    def _start(self) -> None:
        self._has_started = True
        for number in range(len(self._bound)):
            self._apply(number, LOST)

    def hear(self, data: bytes) -> None:
        number, state = unpack(data)
        before, self._states[number] = self._states[number], state
        if self._has_started:
            self._railway.timers.after(0, lambda: None)  # it counts as movement
            self._apply(number, before)

    def _apply(self, number: int, before: str) -> None:
        (kind, index), state, railway = self._bound[number], self._states[number], self._railway
        match kind:
            case ElementKind.SECTION:
                self._faults.force("section-stuck", index, state != "vacant")
            case ElementKind.SIGNAL:
                if before == LOST != state:
                    railway.orders.show(index, railway.orders.aspects[index], even_if_same=True)
                railway.signals.confirm(index, state in _PROCEEDING)
            case ElementKind.POINTS:
                self._apply_to_points(index, state)
            case ElementKind.ROUTE:
                raise ValueError("a route cannot be a device")
            case _:
                assert_never(kind)

    def _apply_to_points(self, points: int, state: str) -> None:
        railway, position = self._railway, _POSITIONS.get(state)
        if position is not None and position is not railway.points.positions[points]:
            railway.points.put(points, position)
        self._faults.force("points-stuck", points, state == LOST)
        self._faults.force("points-undetected", points, position is None)

    def _check_signals(self) -> None:
        """Drivers obey the interlocking, so a signal that stays clear harms no train here. It would outside."""
        now_ms, railway = self._timers.now_ms, self._railway
        defiant = [
            index
            for (kind, index), state in zip(self._bound, self._states, strict=True)
            if kind is ElementKind.SIGNAL and state in _PROCEEDING and railway.orders.aspects[index] == "stop"
        ]
        self._defiant_since_ms = {signal: self._defiant_since_ms.get(signal, now_ms) for signal in defiant}
        for signal, since_ms in self._defiant_since_ms.items():
            if now_ms - since_ms > OBEYS_WITHIN_MS + 2 * self._pacing.lag_ms and signal not in self.wrong_side:
                text = f"the device for signal {railway.layout.signals[signal].id} showed proceed when ordered to stop"
                self.wrong_side[signal] = f"{format_time(since_ms)} {text}"
                self._outbox.log("error", "wrong-side failure", text=text)
