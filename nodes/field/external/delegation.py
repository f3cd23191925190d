"""Our interlocking, when another works some of the areas: it passes on whatever concerns that one.

Ours still hears all detection. So the centre is shown sections, points and aspects even while the other is away.
"""

from collections.abc import Mapping, Sequence
from typing import assert_never

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.nodes.base.node import Outbox, TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.nodes.field.external.foreign_routes import ForeignRoutes
from blockpost.nodes.field.external.link import InterlockingLink
from blockpost.nodes.field.external.orders import ForeignOrders
from blockpost.nodes.field.external.reports import Reports
from blockpost.nodes.field.interlocking import NONE
from blockpost.nodes.field.interlocking.equipment import Connections
from blockpost.nodes.field.interlocking.interlocking import Interlocking
from blockpost.nodes.field.interlocking.occupancy import Change
from blockpost.nodes.field.interlocking.proving import is_proved
from blockpost.nodes.field.interlocking.requests import Request
from blockpost.nodes.field.truth import TruthRecorder
from blockpost.protocol.field.states import CrossingState, SignalState
from blockpost.protocol.field.telegram import Verb
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Position, SignalKind
from blockpost.topology.model.scopes import Scope

NOT_CONNECTED = "the interlocking is not connected"


class DelegatingInterlocking(Interlocking):
    def __init__(
        self,
        infrastructure: Infrastructure,
        timers: TimerQueue,
        connections: Connections,
        scope: Scope,
        node_timers: TimerQueue,
        outbox: Outbox,
        pacing: Pacing,
        truth: TruthRecorder,
    ) -> None:
        self._foreign, self._foreign_points, self._truth = set(scope.signals), set(scope.points), truth
        own = set(range(len(infrastructure.layout.signals))) - self._foreign
        super().__init__(infrastructure, timers, connections, own)
        self.link = link = InterlockingLink(outbox)
        self._reports = Reports(scope, self.equipment, link)
        self._orders = ForeignOrders(self.equipment, connections, infrastructure.equipment.throw_ms)
        self._foreign_routes = ForeignRoutes(scope, self.equipment, self.routes, link, node_timers, pacing, self._serve)
        self._asked: dict[int, messages.PermissionAsked] = {}  # by route
        self._permitted: set[int] = set()

    def start(self) -> None:
        super().start()
        for signal in sorted(self._foreign):
            if self._layout.signals[signal].kind is SignalKind.DISTANT:
                self._orders.show(signal, SignalState.CAUTION)
        self._reports.send_all(self._orders.distant_aspects, {})

    def _serve(self) -> None:
        super()._serve()
        self._foreign_routes.serve()

    def _is_foreign(self, route: int) -> bool:
        return self._layout.routes[route].signal in self._foreign

    # From the other interlocking.

    def hear(self, message: messages.FromInterlocking) -> None:
        match message:
            case messages.Link():
                self._link_changed(message)
            case messages.PointsOrdered():
                self._truth.points_ordered(message.points, message.position)
                if not self._orders.throw(message):
                    self._reports.points(message.points, even_if_same=True)
            case messages.SignalOrdered(signal, aspect):
                self._truth.signal_ordered(signal, aspect)
                self._orders.show(signal, aspect)
                self._reports.distant(signal, aspect)
                if aspect is not SignalState.STOP and self._layout.signals[signal].kind is SignalKind.HAND:
                    self._foreign_routes.taken_up(signal)  # an outstation does not report such routes
            case messages.CrossingOrdered(crossing, is_closed):
                self._truth.crossing_ordered(crossing, is_closed)
                if not self._layout.level_crossings[crossing].is_automatic:
                    self._to.crossings.order(crossing, is_closed)
            case messages.RouteShown(route, state):
                self._foreign_routes.shown(route, state)
            case messages.LockShown(section, is_locked):
                self._foreign_routes.lock_shown(section, is_locked)
            case messages.Refused(identifier, reason):
                self.link.log_refusal(reason)
                self._foreign_routes.refused(identifier)
            case messages.PermissionGiven(route):
                if self._asked.pop(route, None):
                    self._permitted.add(route)
                    self.on_release()
            case messages.CheckAsked(at_once):
                self._to.call_staff(at_once)
            case messages.Pong():
                pass  # it is for whoever keeps the clock
            case _:
                assert_never(message)

    def _link_changed(self, link: messages.Link) -> None:
        self.link.is_up = False
        self._orders.stop_all()
        self._permitted.clear()
        self.link.is_up, self.link.has_staff_channel = link.is_up, link.is_up and link.has_staff_channel
        if not link.is_up:
            return
        self._foreign_routes.start_afresh()
        self._reports.send_all(self._orders.distant_aspects, self.routes.astride)
        for signal in sorted(self.held & self._foreign):
            self.link.request(Verb.HOLD_SIGNAL, signal)
        for asked in self._asked.values():
            self.link.tell_staff_news(asked)
        self._serve()

    # Commands.

    def _request(self, request: Request) -> str | None:
        if not self._is_foreign(request.route):
            return super()._request(request)
        return self._foreign_routes.request(request) if self.link.is_up else NOT_CONNECTED

    def cancel_route(self, index: int) -> str | None:
        if not self._is_foreign(index):
            return super().cancel_route(index)
        return self._foreign_routes.cancel(index) if self.link.is_up else NOT_CONNECTED

    def has_route_from(self, signal: int) -> bool:
        return super().has_route_from(signal) or self._foreign_routes.route_from(signal) != NONE

    def hold_signal(self, signal: int, is_held: bool) -> str | None:
        refusal = super().hold_signal(signal, is_held)
        if refusal is None and signal in self._foreign:
            self.link.request(Verb.HOLD_SIGNAL if is_held else Verb.RELEASE_SIGNAL, signal)
        return refusal

    def throw_points(self, points: int, position: Position) -> str | None:
        if points not in self._foreign_points:
            return super().throw_points(points, position)
        self.link.request(Verb.THROW_REVERSE if position else Verb.THROW_NORMAL, points)
        return None if self.link.is_up else NOT_CONNECTED

    def close_section(self, section: int, is_closed: bool) -> None:
        super().close_section(section, is_closed)
        self._reports.closure(section)

    # Detection.

    def _apply(self, section: int, changes: Sequence[Change]) -> None:
        self._reports.sections(section, changes)
        for change in changes:
            if len(change.come) < len(change.gone):
                self._foreign_routes.train_left(change.section)
        super()._apply(section, changes)

    def points_detected(self, points: int, position: Position | None) -> None:
        super().points_detected(points, position)
        self._reports.points(points)

    def points_mended(self, points: int) -> None:
        super().points_mended(points)
        if points in self._foreign_points:
            self.link.tell_staff_news(messages.PointsMended(points))

    def signal_detected(self, signal: int, aspect: SignalState, is_clear: bool) -> None:
        self._reports.signal(signal, SignalState.SHUNT if is_clear and aspect is SignalState.STOP else aspect)
        super().signal_detected(signal, aspect, is_clear)

    def crossing_detected(self, crossing: int, state: CrossingState) -> None:
        self._reports.crossing(crossing, state)
        super().crossing_detected(crossing, state)

    # What staff say.

    def trains_reported(self, section: int, edges: Sequence[int], is_occupied: bool) -> None:
        self._reports.trains(section, edges, is_occupied)
        super().trains_reported(section, edges, is_occupied)

    def trains_found(self, found: Mapping[int, Sequence[int]], entered_ms: Sequence[int]) -> None:
        self._reports.found(found, entered_ms)
        super().trains_found(found, entered_ms)

    def set_at_once(self, route: int) -> None:
        if self._is_foreign(route):
            self._foreign_routes.request(Request(route))
        else:
            super().set_at_once(route)

    def train_arrived(self, sections: Sequence[int]) -> None:
        self.link.tell_staff_news(messages.TrainArrived([*sections]))
        super().train_arrived(sections)

    def train_is_astride(self, signal: int, sections: Sequence[int]) -> None:
        if signal in self._foreign and sections:
            self.link.tell_staff_news(messages.TrainAstride(signal, [*sections]))
        super().train_is_astride(signal, sections)

    def train_starts_astride(self, route: int) -> None:
        if self._is_foreign(route):
            self._permitted.discard(route)
            self.link.tell_staff_news(messages.TrainStarts(route))
            self.train_is_astride(self._layout.routes[route].signal, ())
        else:
            super().train_starts_astride(route)

    # With no staff channel to ask by, staff go by what our interlocking can see. While the other is away, nobody moves.

    def may_start_in_block(self, block: int) -> bool:
        if self._is_foreign(block) and (self.link.has_staff_channel or not self.link.is_up):
            return self._is_permitted(messages.PermissionAsked(block, "start", []), is_used_up=False)
        return super().may_start_in_block(block)

    def let_pass_on_sight(self, block: int) -> bool:
        if self._is_foreign(block) and (self.link.has_staff_channel or not self.link.is_up):
            return self._is_permitted(messages.PermissionAsked(block, "on-sight", []))
        return super().let_pass_on_sight(block)

    def let_go_on(self, route: int, sections: Sequence[int]) -> bool:
        if not self._is_foreign(route):
            return super().let_go_on(route, sections)
        if self.link.has_staff_channel or not self.link.is_up:
            return self._is_permitted(messages.PermissionAsked(route, "overrun", [*sections]))
        first = self._layout.routes[route].sections.index(sections[-1])
        return is_proved(self.equipment, self._table[route].path.locks[first:], sections)

    def _is_permitted(self, asked: messages.PermissionAsked, is_used_up: bool = True) -> bool:
        if asked.route in self._permitted:
            if is_used_up:
                self._permitted.remove(asked.route)
            return True
        if self._asked.get(asked.route) != asked:
            self._asked[asked.route] = asked
            self.link.tell_staff_news(asked)
        return False
