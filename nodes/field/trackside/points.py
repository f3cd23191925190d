"""Point machines and their detection. Whether they may move is for the interlocking to say."""

from collections.abc import Callable
from enum import IntEnum

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.field.interface import Detection
from blockpost.nodes.field.keyed_timers import KeyedTimers
from blockpost.nodes.field.trackside.device_orders import DeviceOrders
from blockpost.nodes.field.truth import TruthRecorder
from blockpost.topology.model.layout import Layout, Position


class _Timer(IntEnum):
    THROWN = 0


class PointMachines:
    """The two ends of paired points fail as one: neither moves if one is stuck, and both lose detection."""

    interlocking: Detection

    def __init__(self, layout: Layout, timers: TimerQueue, truth: TruthRecorder, orders: DeviceOrders) -> None:
        self._layout, self._truth, self._orders = layout, truth, orders
        self._timers = KeyedTimers(timers, self._thrown)
        self.positions: list[Position | None] = [None] * len(layout.points)  # None while moving
        self.on_change: Callable[[int], None] = lambda points: None
        self._going_to = bytearray(len(layout.points))
        self._stuck: set[int] = set()
        self._undetected: set[int] = set()

    def start(self) -> None:
        for index, points in enumerate(self._layout.points):
            partner = points if points.partner is None else self._layout.points[points.partner]
            self.put(index, points.trapping or partner.trapping or Position.NORMAL)

    def throw(self, points: int, position: Position, takes_ms: int) -> bool:
        if self.positions[points] is position:
            return True
        if not self._stuck.isdisjoint(self._layout.ends_of(points)):
            return False
        self._going_to[points] = position
        self.put(points, None)
        if points in self._orders.points:
            self._orders.throw(points, position.name.lower())
        else:
            self._timers.after(takes_ms, _Timer.THROWN, points)
        return True

    def put(self, points: int, position: Position | None) -> None:
        self.positions[points] = position
        self._truth.points(points, position)
        self._detect(points)
        self.on_change(points)

    def set_stuck(self, points: int, is_stuck: bool) -> None:
        (self._stuck.add if is_stuck else self._stuck.discard)(points)
        for end in () if is_stuck else self._layout.ends_of(points):
            self.interlocking.points_mended(end)

    def set_undetected(self, points: int, is_undetected: bool) -> None:
        (self._undetected.add if is_undetected else self._undetected.discard)(points)
        self._detect(points)

    def _thrown(self, _: _Timer, points: int) -> None:
        self.put(points, Position(self._going_to[points]))

    def _detect(self, points: int) -> None:
        ends = self._layout.ends_of(points)
        is_detected = self._undetected.isdisjoint(ends) and len({self.positions[end] for end in ends}) == 1
        for end in ends:
            self.interlocking.points_detected(end, self.positions[end] if is_detected else None)
