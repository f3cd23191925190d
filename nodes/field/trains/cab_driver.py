"""A driver with cab signalling. He knows each aspect from where he would have to brake for it, and of any change."""

from math import inf

from blockpost.nodes.field.trains.authority import AcceptedSignal
from blockpost.nodes.field.trains.driver import Driver
from blockpost.nodes.field.trains.movement import Movement
from blockpost.nodes.field.trains.traffic import Traffic
from blockpost.nodes.field.trains.train_timers import Wake
from blockpost.topology.model.layout import Route


class CabDriver(Driver):
    def __init__(self, traffic: Traffic, movement: Movement) -> None:
        super().__init__(traffic, movement)
        self._has_looked = False  # in this run

    @property
    def is_looking(self) -> bool:
        return not (self._movement.is_obstructed or self._authority.stops)

    def enter(self, route: Route) -> None:
        self._accept(route)

    def accept_at_entry(self) -> bool:
        if route := self._route_ahead():
            self._accept(route)
        return route is not None

    def begin_run(self) -> None:
        self._has_looked = False

    def look_point_m(self) -> float:
        run = self._movement.run
        is_due = self.is_looking and not self._has_looked and not self._authority.leads_out
        return run.braking_from_m if run and is_due else inf

    def reach_look_point(self) -> None:
        self._has_looked = True

    def look(self) -> bool:
        if route := self._route_ahead():
            self._accept(route)
            return True
        if (signal := self._authority.signal) is not None:
            _, other = self._traffic.waiting.get(signal, (Wake.LOOK, self._movement.index))
            if other != self._movement.index:  # two trains in one platform wait for the same signal
                self._traffic.reading[signal].add(other)
            self._traffic.waiting[signal] = Wake.LOOK, self._movement.index
            self._wait_for(signal)
        return False

    def pass_signal(self, accepted: AcceptedSignal) -> bool:
        self._traffic.relying[accepted.route.signal].discard(self._movement.index)
        return super().pass_signal(accepted)

    def _accept(self, route: Route, is_on_sight: bool = False) -> None:
        super()._accept(route, is_on_sight)
        if not is_on_sight and self._authority.acceptance_of(route.signal):
            self._traffic.relying[route.signal].add(self._movement.index)

    def _give_up(self, accepted: AcceptedSignal) -> list[int]:
        if self._authority.signal is not None:
            self._traffic.waiting.pop(self._authority.signal, None)
        given_up = super()._give_up(accepted)
        for signal in given_up:
            self._traffic.relying[signal].discard(self._movement.index)
        return given_up
