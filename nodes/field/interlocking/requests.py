"""Route requests that wait for their track.

A request waits until it can have every lock at once, so two can never deadlock by each holding part of the other's.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.field.interlocking import NONE
from blockpost.nodes.field.interlocking.claims import Claims
from blockpost.nodes.field.interlocking.equipment import Equipment
from blockpost.nodes.field.interlocking.routes import Routes
from blockpost.nodes.field.keyed_timers import KeyedTimers


class Request(NamedTuple):
    route: int
    start_ms: int = 0
    any_path: bool = False  # another way to the same track will do
    is_call_on: bool = False


class _Timer(IntEnum):
    START = 0


class Requests:
    def __init__(self, equipment: Equipment, routes: Routes, timers: TimerQueue, on_due: Callable[[], None]) -> None:
        self._layout, self._held, self._routes = equipment.layout, equipment.aspects.held, routes
        self._claims = Claims(equipment)
        self._timers: KeyedTimers[_Timer] = KeyedTimers(timers, lambda _, signal: on_due())
        self.waiting: dict[int, Request] = {}  # by signal, in the order in which they came

    def add(self, request: Request) -> None:
        self.waiting[signal := self._layout.routes[request.route].signal] = request
        self._timers.at(request.start_ms, _Timer.START, signal)

    def remove(self, signal: int) -> None:
        del self.waiting[signal]
        self._timers.cancel(_Timer.START, signal)

    def serve(self) -> None:
        """Starts every request whose track is free."""
        for signal, request in [*self.waiting.items()]:
            is_due = request.start_ms <= self._timers.now_ms and self.waiting.get(signal) is request
            if is_due and signal not in self._held:
                any(self.start(route, request.is_call_on) for route in self._paths(request))

    def start(self, route: int, is_call_on: bool = False) -> bool:
        routes, signal = self._routes, self._layout.routes[route].signal
        if routes.pending[signal] != NONE:
            return False
        claim = self._claims.find(route, routes.astride.get(signal, ()), is_call_on, routes.standing_at(signal))
        if claim is None or not routes.begin(route, claim, is_call_on):
            return False
        if signal in self.waiting:
            self.remove(signal)
        return True

    def _paths(self, request: Request) -> list[int]:
        routes = self._layout.routes
        wanted = routes[request.route]
        others = self._layout.routes_from[wanted.signal] if request.any_path else []
        return [request.route, *(index for index in others if routes[index].edges[-1] == wanted.edges[-1])]
