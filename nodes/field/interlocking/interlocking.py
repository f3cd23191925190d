"""The interlocking's inputs: the centre's commands, the trackside's detection, and what staff on the spot say."""

from collections.abc import Callable, Container, Mapping, Sequence

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.field.interlocking import NONE
from blockpost.nodes.field.interlocking.claims import Claim
from blockpost.nodes.field.interlocking.equipment import Connections, Equipment
from blockpost.nodes.field.interlocking.occupancy import Change
from blockpost.nodes.field.interlocking.proving import is_proved
from blockpost.nodes.field.interlocking.relocking import routes_under_trains
from blockpost.nodes.field.interlocking.requests import Request, Requests
from blockpost.nodes.field.interlocking.route_phases import UNDER_TRAIN, RoutePhase, Trigger
from blockpost.nodes.field.interlocking.routes import Routes
from blockpost.protocol.field.states import CrossingState, SignalState
from blockpost.protocol.field.telegram import Verb
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Position, SignalKind


class Interlocking:
    def __init__(
        self, infrastructure: Infrastructure, timers: TimerQueue, connections: Connections, own: Container[int]
    ) -> None:
        """`own` has the signals that it works."""
        self._own = own
        self._layout, self._table, self._to = infrastructure.layout, infrastructure.control_table, connections
        self.equipment = equipment = Equipment(infrastructure, timers, connections, own)
        self.routes = Routes(infrastructure, equipment, timers, connections.call_staff, self._serve)
        self.requests = Requests(equipment, self.routes, timers, self._serve)
        self._locking, self._occupancy, self._aspects = equipment.locking, equipment.occupancy, equipment.aspects
        self.held, self.closed = equipment.aspects.held, equipment.closed
        self.on_release: Callable[[], None] = lambda: None  # something that a train waits for may have become free

    def start(self) -> None:
        self._aspects.start(self._own)
        self.equipment.block.start()

    def relock(self) -> None:
        """Before it starts among trains. Crossings that no route then needs are opened."""
        astride = {section for sections in self.routes.astride.values() for section in sections}
        for route, released in routes_under_trains(self.equipment, self._own, astride):
            self.routes.relock(route, released)
        for crossing in self._layout.level_crossings:
            self.equipment.open_crossings(crossing.sections[0])

    def _serve(self) -> None:
        self.routes.resume()
        self.requests.serve()
        self.equipment.restore_traps()
        self.on_release()

    # Commands. Each returns the reason for refusing, or None.

    def execute(self, verb: Verb, index: int, start_ms: int = 0) -> str | None:
        match verb:
            case Verb.SET_ROUTE | Verb.SET_ROUTE_OR_OTHER:
                return self.set_route(index, start_ms, any_path=verb is Verb.SET_ROUTE_OR_OTHER)
            case Verb.CALL_ON:
                return self.call_on(index, start_ms)
            case Verb.CANCEL_ROUTE:
                return self.cancel_route(index)
            case Verb.HOLD_SIGNAL | Verb.RELEASE_SIGNAL:
                return self.hold_signal(index, verb is Verb.HOLD_SIGNAL)
            case Verb.THROW_NORMAL | Verb.THROW_REVERSE:
                return self.throw_points(index, Position(verb is Verb.THROW_REVERSE))
            case Verb.GIVE_CONTROL | Verb.TAKE_CONTROL:
                self._to.observer.set_control(self._layout.sections[index].area, verb is Verb.GIVE_CONTROL)
                return None

    def set_route(self, route: int, start_ms: int = 0, any_path: bool = False) -> str | None:
        return self._request(Request(route, start_ms, any_path))

    def call_on(self, route: int, start_ms: int = 0) -> str | None:
        if not self._table[route].allows_call_on:
            return f"route {self._layout.routes[route].id} has no call-on"
        return self._request(Request(route, start_ms, is_call_on=True))

    def _request(self, request: Request) -> str | None:
        signal = self._layout.routes[request.route].signal
        waiting, other = self.requests.waiting.get(signal), self.routes.pending[signal]
        if waiting is None and other == NONE:
            self.requests.add(request)
        elif waiting is not None and waiting.route == request.route:
            self.requests.waiting[signal] = waiting._replace(is_call_on=request.is_call_on)
            if waiting.is_call_on != request.is_call_on:
                self._serve()
        elif other != request.route or self.routes.phases[other] > RoutePhase.AWAIT:
            name = self._layout.routes[other if waiting is None else waiting.route].id
            return f"signal {self._layout.signals[signal].id} already has route {name}"
        return None

    def cancel_route(self, index: int) -> str | None:
        route = self._layout.routes[index]
        if (waiting := self.requests.waiting.get(route.signal)) and waiting.route == index:
            self.requests.remove(route.signal)
            return None
        if self.routes.pending[route.signal] != index:
            return f"route {route.id} {'has a train in it' if self.routes.phases[index] else 'is not set'}"
        return None if self.routes.fire(index, Trigger.CANCEL) else f"route {route.id} is already being cancelled"

    def has_route_from(self, signal: int) -> bool:
        """One that is asked for, set or being cancelled, and that no train has entered."""
        return signal in self.requests.waiting or self.routes.pending[signal] != NONE

    def hold_signal(self, signal: int, is_held: bool) -> str | None:
        if self._layout.signals[signal].kind is SignalKind.DISTANT:
            return f"signal {self._layout.signals[signal].id} is a distant signal, and cannot show stop"
        self._aspects.set_held(signal, is_held)
        self._to.observer.signal_held(signal, is_held)
        for route in self._layout.routes_from.get(signal, ()):
            if self._layout.routes[route].automatic:
                self.equipment.block.refresh(route)
        if is_held and self.routes.pending[signal] != NONE:
            self.routes.fire(self.routes.pending[signal], Trigger.CANCEL)
        self._serve()
        return None

    def throw_points(self, points: int, position: Position) -> str | None:
        layout, locking = self._layout, self._locking
        name, ends = layout.points[points].id, layout.ends_of(points)
        routes = [locking.claims[layout.points[end].section] for end in ends]
        routes += [holder.route for lie in Position for holder in locking.holders_of(points, lie)]
        if (route := next((route for route in routes if route != NONE), None)) is not None:
            return f"points {name} locked by route {layout.routes[route].id}"
        if not self.equipment.is_free_to_move(points):
            return f"points {name} are under a train"
        self.equipment.points.throw(tuple((end, position) for end in ends))
        return None

    def close_section(self, section: int, is_closed: bool) -> None:
        (self.closed.add if is_closed else self.closed.discard)(section)
        self._apply(section, [])

    def restrict_section(self, section: int, is_restricted: bool) -> None:
        restricted = self.equipment.indications.restricted
        (restricted.add if is_restricted else restricted.discard)(section)
        self.equipment.indications.section(section)

    # Detection.

    def section_detected(self, section: int, is_occupied: bool) -> None:
        self._apply(section, self._occupancy.detect(section, is_occupied))

    def points_detected(self, points: int, position: Position | None) -> None:
        equipment = self.equipment
        equipment.points.detect(points, position)
        equipment.indications.points(points)
        self._aspects.follow_points(points)
        self._prove(self._layout.points[points].section)
        for route in self._locking.near_points.get(points, ()):
            self.routes.prove(route)
        if position is not None:
            self._serve()

    def points_mended(self, points: int) -> None:
        self.equipment.points.mend(points)
        self._serve()

    def signal_detected(self, signal: int, aspect: SignalState, is_clear: bool) -> None:
        self._aspects.detect(signal, aspect, is_clear)

    def crossing_detected(self, crossing: int, state: CrossingState) -> None:
        self.equipment.is_crossing_closed[crossing] = state is CrossingState.CLOSED
        self._to.outstations.show_crossing(crossing, state)
        for section in self._layout.level_crossings[crossing].sections:
            self._prove(section)
        self.on_release()

    def _prove(self, section: int) -> None:
        if (route := self._locking.claims[section]) != NONE:
            self.routes.prove(route)

    def _apply(self, section: int, changes: Sequence[Change]) -> None:
        """Something has changed in a section, and so these trains are believed to have come or gone."""
        equipment, routes = self.equipment, self.routes
        for change in changes:
            if change.come:
                equipment.indications.points_in(change.section, False)
        equipment.indications.section(section)
        for change in changes:
            if len(change.come) > len(change.gone):
                routes.leave_overlaps(change.section)
            for edge in change.come:
                equipment.block.count(edge, +1)
            for edge in change.gone:
                equipment.block.count(edge, -1)
        sections = [section, *(change.section for change in changes if change.section != section)]
        for changed in sections:
            equipment.block.refresh_over(changed)
        for changed, come, gone in changes:
            if len(come) > len(gone):
                routes.train_entered(changed, come[0])
            elif len(come) < len(gone):
                routes.train_left(changed, gone[0])
                equipment.open_crossings(changed)
        for changed in sections:
            self._prove(changed)
            for route in self._locking.near_section.get(changed, ()):
                routes.prove(route)
        is_freed = not changes or any(len(come) < len(gone) for _, come, gone in changes)
        if is_freed and not routes.is_about_to_release(section):
            self._serve()

    # What staff say.

    def trains_reported(self, section: int, edges: Sequence[int], is_occupied: bool) -> None:
        self._occupancy.shows[section] = is_occupied
        self._apply(section, self._occupancy.report(section, edges))

    def trains_found(self, found: Mapping[int, Sequence[int]], entered_ms: Sequence[int]) -> None:
        """Where all the trains are, by section; and by edge, when a train last passed there."""
        self.routes.undo_false_entries(entered_ms)
        for section, edges in found.items():
            if changes := self._occupancy.report(section, edges):
                self._apply(section, changes)
        self.routes.add_missed_entries(entered_ms)
        for section in sorted(self._occupancy.with_trains - found.keys()):
            self._apply(section, self._occupancy.report(section, ()))

    def set_at_once(self, route: int) -> None:
        """For a train that is there from the start. Does nothing if another is in its place."""
        way, equipment = self._layout.routes[route], self.equipment
        is_free = all(self._locking.claims[s] == NONE and not self._occupancy.trains[s] for s in way.sections)
        wrong = equipment.points.lying_wrong(self._table[route].path.lies)
        if is_free and all(equipment.is_free_to_move(points) for points, _ in wrong):
            self.routes.begin(route, Claim(NONE, {}, []), is_call_on=False, at_once=True)

    def train_arrived(self, sections: Sequence[int]) -> None:
        self.routes.give_up(sections)
        self._serve()

    def train_is_astride(self, signal: int, sections: Sequence[int]) -> None:
        """Its head is beyond the signal, and it needs a route from there. With no sections, it no longer does."""
        self.routes.astride.pop(signal, None)
        self.routes.astride.update({signal: sections} if sections else {})

    def train_starts_astride(self, route: int) -> None:
        self.train_is_astride(self._layout.routes[route].signal, ())
        if not self._layout.routes[route].automatic:
            self.routes.start_astride(route)

    def may_start_in_block(self, block: int) -> bool:
        """A block signal under a train cannot clear, so the train is told whether the block is its own."""
        signal = self._layout.routes[block].signal
        return signal not in self.held and self.equipment.block.is_free(block, self.routes.astride.get(signal, ()))

    def let_pass_on_sight(self, block: int) -> bool:
        if is_allowed := self._layout.routes[block].signal not in self.held and self.equipment.block.is_open(block):
            self._aspects.allow_to_pass(block)
        return is_allowed

    def let_go_on(self, route: int, sections: Sequence[int]) -> bool:
        """For a train in these sections, head last, that has passed the route's signal at stop.

        The rest of the route must be locked and proved. If it is no longer locked, it is set again under the train.
        """
        way, routes = self._layout.routes[route], self.routes
        if way.automatic:
            return self.equipment.block.is_open(route)
        if routes.phases[route] == RoutePhase.IDLE:
            self.train_is_astride(way.signal, sections)
            routes.is_overrun[route] = self.requests.start(route)
        if routes.phases[route] == RoutePhase.AWAIT:
            self.train_starts_astride(route)
        if routes.phases[route] not in UNDER_TRAIN:
            return False
        ahead = self._table[route].path.locks[way.sections.index(sections[-1]) :]
        return is_proved(self.equipment, ahead, (*sections, *way.sections[-1:] * routes.is_call_on[route]))
