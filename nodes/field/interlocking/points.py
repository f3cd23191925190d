"""What the interlocking knows of each set of points: its detection, and its last order."""

from array import array

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.field.interface import PointsOrders
from blockpost.nodes.field.interlocking import NONE
from blockpost.topology.model.layout import Layout, Lies, Position


class PointsControl:
    """Points that had already lost detection are still thrown and locked, but no signal clears over them."""

    def __init__(self, layout: Layout, throw_ms: int, timers: TimerQueue, orders: PointsOrders) -> None:
        self._layout, self._throw_ms, self._timers, self._orders = layout, throw_ms, timers, orders
        count = len(layout.points)
        self.detected = array("b", [NONE]) * count
        self.lies = bytearray(count)  # as last detected, or as ordered since
        self._is_awaited = bytearray(count)  # detection has gone with an order, and has not come back
        self._is_refusing = bytearray(count)  # the machine did not start
        self._moving_until_ms = array("q", [0]) * count

    def detect(self, points: int, position: Position | None) -> None:
        self.detected[points] = NONE if position is None else position
        if position is not None:
            self.lies[points], self._is_awaited[points], self._moving_until_ms[points] = position, False, 0

    def mend(self, points: int) -> None:
        self._is_refusing[points] = False
        if self._is_awaited[points] and not self.is_moving(points):
            self._is_awaited[points], self.lies[points] = False, not self.lies[points]  # the order may have been lost

    def is_moving(self, points: int) -> bool:
        return self._timers.now_ms < self._moving_until_ms[points]

    def are_detected(self, lies: Lies) -> bool:
        return all(self.detected[points] == position for points, position in lies)

    def lying_wrong(self, lies: Lies) -> Lies:
        return tuple(
            (points, position)
            for points, position in lies
            if self.lies[points] != position or self._is_awaited[points] or self.is_moving(points)
        )

    def is_worth_throwing(self, points: int, position: Position) -> bool:
        """Not if the machine has refused, or is still at work."""
        return not self._is_refusing[points] and self.lies[points] != position

    def throw(self, lies: Lies) -> int:
        """One after another, and a pair as one. Returns how long that takes."""
        turns: dict[int, int] = {}
        for points, position in lies:
            takes_ms = turns.setdefault(self._layout.machine_of(points), len(turns) + 1) * self._throw_ms
            if self.lies[points] == position:
                continue
            was_detected = self.detected[points] != NONE or self._is_awaited[points]
            self._is_refusing[points] = not self._orders.throw(points, position, takes_ms)
            if not self._is_refusing[points]:
                self.lies[points], self._is_awaited[points] = position, was_detected
                self._moving_until_ms[points] = self._timers.now_ms + takes_ms
        return len(turns) * self._throw_ms

    def put(self, lies: Lies) -> None:
        for points, position in lies:
            self.lies[points] = position
            self._orders.put(points, position)
