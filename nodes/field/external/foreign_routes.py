"""The other interlocking's routes: the requests that wait for it, and what the centre is shown of them.

The centre expects a request to wait until its track is free. So one that the other refuses is made again.
"""

from array import array
from collections.abc import Callable
from enum import IntEnum

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.nodes.field.external.borders import Borders
from blockpost.nodes.field.external.link import InterlockingLink
from blockpost.nodes.field.interlocking import NONE
from blockpost.nodes.field.interlocking.equipment import Equipment
from blockpost.nodes.field.interlocking.requests import Request
from blockpost.nodes.field.interlocking.routes import Routes
from blockpost.nodes.field.keyed_timers import KeyedTimers
from blockpost.protocol.field.states import RouteState
from blockpost.protocol.field.telegram import Verb
from blockpost.topology.model.scopes import Scope

ASK_AGAIN_AFTER_MS = 5000
_AWAITING_TRAIN = (RouteState.SETTING, RouteState.SET)


class _Timer(IntEnum):
    ASK = 0  # by signal
    UNRESERVE = 1  # by route


class ForeignRoutes:
    def __init__(
        self,
        scope: Scope,
        equipment: Equipment,
        routes: Routes,
        link: InterlockingLink,
        timers: TimerQueue,
        pacing: Pacing,
        on_release: Callable[[], None],
    ) -> None:
        """Requests may be repeated for ever, so `timers` are not the railway's own."""
        self._layout, self._equipment, self._astride = equipment.layout, equipment, routes.astride
        self._link, self._pacing, self._on_release = link, pacing, on_release
        self._timers = KeyedTimers(timers, self._time_up)
        self._borders = Borders(equipment, set(scope.signals))
        self.states = [RouteState.FREE] * len(self._layout.routes)
        self._waiting: dict[int, Request] = {}  # by signal
        self._asked: dict[int, int] = {}  # by signal: the id of a request that is with the other interlocking
        self._shows_locks = False  # the other says which sections are locked
        self._locked_for = array("i", [NONE]) * len(self._layout.sections)  # otherwise they follow its routes

    def route_from(self, signal: int) -> int:
        """That has been asked for, or has begun and has no train in it."""
        if signal in self._waiting:
            return self._waiting[signal].route
        begun = (*_AWAITING_TRAIN, RouteState.CANCELLING)
        return next((route for route in self._layout.routes_from.get(signal, ()) if self.states[route] in begun), NONE)

    def request(self, request: Request) -> str | None:
        signal = self._layout.routes[request.route].signal
        if (other := self.route_from(signal)) == NONE:
            self._waiting[signal] = request
            self._timers.at(request.start_ms, _Timer.ASK, signal)
        elif other != request.route or self.states[other] is RouteState.CANCELLING:
            return f"signal {self._layout.signals[signal].id} already has route {self._layout.routes[other].id}"
        return None

    def cancel(self, index: int) -> str | None:
        route, state = self._layout.routes[index], self.states[index]
        if self.route_from(route.signal) != index:
            return f"route {route.id} {'has a train in it' if state is RouteState.IN_USE else 'is not set'}"
        if route.signal not in self._waiting and state is RouteState.CANCELLING:
            return f"route {route.id} is already being cancelled"
        if route.signal not in self._waiting or route.signal in self._asked:
            self._link.request(Verb.CANCEL_ROUTE, index)
        if route.signal in self._waiting:
            self.taken_up(route.signal)
            # The other may be about to say that it has begun the route.
            self._timers.after(ASK_AGAIN_AFTER_MS + self._pacing.lag_ms, _Timer.UNRESERVE, index)
        return None

    def serve(self) -> None:
        for signal, request in [*self._waiting.items()]:
            is_due = signal not in self._asked and self._timers.due_ms(_Timer.ASK, signal) is None
            if is_due and self._link.is_up and self._reserve(request):
                self._timers.cancel(_Timer.UNRESERVE, request.route)
                self._asked[signal] = self._link.request(self._verb(request), request.route)

    def _reserve(self, request: Request) -> bool:
        route = self._layout.routes[request.route]
        occupied = (*self._astride.get(route.signal, ()), *route.sections[-1:] * request.is_call_on)
        return self._borders.reserve(request.route, occupied)

    def _verb(self, request: Request) -> Verb:
        if request.is_call_on:
            return Verb.CALL_ON
        is_free_to_choose = request.any_path and request.route not in self._borders.reserved
        return Verb.SET_ROUTE_OR_OTHER if is_free_to_choose else Verb.SET_ROUTE

    def _time_up(self, timer: _Timer, index: int) -> None:
        if timer is _Timer.UNRESERVE and self.states[index] is RouteState.FREE:
            if any(map(self._equipment.occupancy.has_train_along, self._layout.routes[index].edges)):
                self._timers.after(ASK_AGAIN_AFTER_MS, _Timer.UNRESERVE, index)
                return
            self._borders.release(index)
        self._on_release()

    # What the other interlocking says.

    def refused(self, identifier: int) -> None:
        for signal in [signal for signal, asked in self._asked.items() if asked == identifier]:
            del self._asked[signal]
            self._timers.after(ASK_AGAIN_AFTER_MS, _Timer.ASK, signal)

    def taken_up(self, signal: int) -> None:
        self._waiting.pop(signal, None)
        self._asked.pop(signal, None)
        self._timers.cancel(_Timer.ASK, signal)

    def shown(self, route: int, state: RouteState) -> None:
        signal, before = self._layout.routes[route].signal, self.states[route]
        if state is before:
            return
        is_back = before is RouteState.IN_USE and state is RouteState.SET  # it had mistaken a fault for a train
        if state in _AWAITING_TRAIN and before not in _AWAITING_TRAIN and signal in self._asked and not is_back:
            self.taken_up(signal)
        self._show(route, state)
        is_asked_again = signal in self._asked and self._waiting[signal].route == route
        if state is RouteState.FREE and not is_asked_again:
            self._borders.release(route)
            self._on_release()

    def _show(self, route: int, state: RouteState) -> None:
        self.states[route], indications = state, self._equipment.indications
        indications.route(route, state)
        for section in self._layout.routes[route].sections:
            if state in _AWAITING_TRAIN:
                self._follow_route(section, route)
            elif state is RouteState.FREE and self._locked_for[section] == route:
                self._follow_route(section, NONE)
            if state is not RouteState.IN_USE:
                indications.points_in(section, state is RouteState.SET)

    def _follow_route(self, section: int, route: int) -> None:
        self._locked_for[section] = route
        if not self._shows_locks:
            self._show_lock(section, route != NONE)

    def lock_shown(self, section: int, is_locked: bool) -> None:
        if not self._shows_locks:
            self._shows_locks = True
            self._clear_locks()
        self._show_lock(section, is_locked)

    def _show_lock(self, section: int, is_locked: bool) -> None:
        self._equipment.indications.is_locked_by_other[section] = is_locked
        self._equipment.indications.section(section)

    def _clear_locks(self) -> None:
        for section, is_locked in enumerate(self._equipment.indications.is_locked_by_other):
            if is_locked:
                self._show_lock(section, False)

    def train_left(self, section: int) -> None:
        for route in (self._locked_for[section], self._equipment.locking.claims[section]):
            if route != NONE and self.states[route] is RouteState.IN_USE:
                self._follow_route(section, NONE)
                self._borders.release(route, section)

    def start_afresh(self) -> None:
        """The other has no routes any more. Border track stays locked for as long as a train could still use it."""
        self._asked.clear()
        for route, state in enumerate(self.states):
            if state is not RouteState.FREE:
                self._show(route, RouteState.FREE)
        self._clear_locks()
        self._shows_locks = False
        for route in self._borders.reserved:
            self._timers.after(self._equipment.table[route].approach_release_ms, _Timer.UNRESERVE, route)
