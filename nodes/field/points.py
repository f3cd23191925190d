"""Point machines, and what they show the centre. Whether they may move is for the interlocking to say."""

from collections import defaultdict
from functools import partial

from blockpost.nodes.base.node import Timer, TimerQueue
from blockpost.nodes.field.device_orders import DeviceOrders
from blockpost.nodes.field.outstations import Outstations
from blockpost.nodes.field.truth import TruthRecorder
from blockpost.protocol.field.states import ElementKind, PointsState
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Position, Route


class PointMachines:
    def __init__(
        self,
        infrastructure: Infrastructure,
        timers: TimerQueue,
        outstations: Outstations,
        truth: TruthRecorder,
        orders: DeviceOrders,
    ) -> None:
        self._orders = orders
        self._layout, self._timers, self._outstations, self._truth = infrastructure.layout, timers, outstations, truth
        self._always_shown = infrastructure.rules.has_full_points_information
        self.positions: list[Position | None] = [None] * len(self._layout.points)  # None while moving
        self.stuck: set[int] = set()
        self.undetected: set[int] = set()
        self._shown_sections: set[int] = set()  # with partial information: those that are clear and locked
        self._moves: dict[int, Timer] = {}
        self._in_section: dict[int, list[int]] = defaultdict(list)
        for index, points in enumerate(self._layout.points):
            self._in_section[points.section].append(index)
            self.put(index, Position.NORMAL)

    def lying_wrong(self, route: Route) -> list[tuple[int, Position]]:
        return [(points, position) for points, position in route.points if self.positions[points] is not position]

    def move(self, points: int, position: Position, takes_ms: int) -> None:
        if self.positions[points] is position or points in self.stuck:
            return
        if points in self._moves:
            self._moves[points].cancel()
        self.put(points, None)
        if points in self._orders.points:
            self._orders.throw(points, position.name.lower())
        else:
            self._moves[points] = self._timers.after(takes_ms, partial(self.put, points, position))

    def takes_its_time(self, points: int) -> bool:
        """Whether moving them again would be no use: they are stuck, or a real machine is at work."""
        return points in self.stuck or points in self._orders.points

    def put(self, points: int, position: Position | None) -> None:
        self.positions[points] = position
        self._truth.points(points, position)
        self.show(points)

    def set_shown(self, section: int, is_clear_and_locked: bool) -> None:
        if not self._always_shown:
            (self._shown_sections.add if is_clear_and_locked else self._shown_sections.discard)(section)
            for points in self._in_section.get(section, ()):
                self.show(points)

    def show(self, points: int) -> None:
        position = self.positions[points]
        is_seen = self._always_shown or self._layout.points[points].section in self._shown_sections
        if position is None or points in self.undetected or not is_seen:
            self._outstations.indicate(ElementKind.POINTS, points, PointsState.UNDETECTED)
        else:
            self._outstations.indicate(ElementKind.POINTS, points, PointsState[position.name])
