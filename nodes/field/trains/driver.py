"""What every driver does about signals: takes a route, gives it up, waits at a stop aspect, or overruns one.

The train's authority ends at the first signal that its driver does not know to be clear. How he comes to know is
in `cab_driver` and `lineside_driver`.
"""

from abc import ABC, abstractmethod

from blockpost.nodes.base.dynamics import ON_SIGHT_MPS, SHUNTING_MPS
from blockpost.nodes.field.trains.authority import AcceptedSignal
from blockpost.nodes.field.trains.following import train_ahead
from blockpost.nodes.field.trains.movement import Movement, State
from blockpost.nodes.field.trains.points_lie import NO_ROUTE, is_turned_aside, route_as_points_lie
from blockpost.nodes.field.trains.traffic import Traffic
from blockpost.nodes.field.trains.train_timers import Wake
from blockpost.protocol.field.states import SignalState
from blockpost.topology.model.gradients import SteepTrack
from blockpost.topology.model.layout import Route, SignalKind
from blockpost.topology.model.routes import make_route

WAIT_AT_BLOCK_SIGNAL_MS = 30_000  # before going on at sight, where that is allowed
WAIT_AFTER_OVERRUN_MS = 60_000  # to report it, and be told to go on


class Driver(ABC):
    def __init__(self, traffic: Traffic, movement: Movement) -> None:
        self._traffic, self._railway = traffic, traffic.railway
        self._movement, self._authority = movement, movement.authority
        self._too_near: set[int] = set()  # signals that he has seen at stop, and cannot stop at
        self.overran: int | None = None  # the signal that he has passed at stop, until he may go on
        self._has_reported = False
        self._route_entered: Route | None = None  # the one that the head is in
        self._waits_at: int | None = None  # the block signal that he may come to pass on sight

    @property
    def must_stop(self) -> bool:
        """At once, and at the full rate."""
        return bool(self._too_near) or self.overran is not None

    @abstractmethod
    def enter(self, route: Route) -> None:
        """Takes the route by which the train comes in."""

    @abstractmethod
    def accept_at_entry(self) -> bool:
        """Takes one more route, if that is known before the train is inside."""

    @abstractmethod
    def look_point_m(self) -> float:
        """Where the head will be when he next has to look at a signal."""

    @abstractmethod
    def reach_look_point(self) -> None: ...

    @abstractmethod
    def look(self) -> bool:
        """True if the train's run has to be worked out again."""

    @property
    def is_looking(self) -> bool:
        return True

    def begin_run(self) -> None:
        return

    def take_charge(self) -> None:
        """Of a train in a platform that has changed ends, been joined or divided."""
        self.overran, self._has_reported = None, False

    # Routes.

    def refuses(self, route: Route) -> SteepTrack | None:
        """The track for which the driver will not take a route, however its signal stands."""
        return self._authority.steep_track(route, self._movement.place()[0])

    def _route_shown(self, signal: int) -> Route | None:
        railway, stand = self._railway, self._authority.stand
        index = railway.signals.route[signal]
        if index is None and stand and stand.edges_past_signal:
            # A block signal under the train cannot clear, so the driver goes on the block being his alone.
            blocks = (railway.layout.routes[index] for index in railway.layout.routes_from.get(signal, ()))
            return next((b for b in blocks if b.automatic and railway.staff.may_start_in_block(b)), None)
        return None if index is None else railway.layout.routes[index]

    def as_points_lie(self, route: Route) -> Route:
        """The way that a clear signal really gives, which another interlocking need not have set as any route."""
        layout, positions, stand = self._railway.layout, self._railway.points.positions, self._authority.stand
        if not self._traffic.may_be_misled or layout.signals[route.signal].kind is SignalKind.PLACING:
            return route
        past = stand.edges_past_signal if stand else 0
        behind = stand.edges[-past:] if stand and past else ()
        if route.edges[:past] == behind and not any(is_turned_aside(layout, positions, e) for e in route.edges[past:]):
            return route
        return route_as_points_lie(layout, positions, route.signal, behind)

    def _route_ahead(self, is_told_clear: bool | None = None) -> Route | None:
        """The route at the end of the authority, if its signal is clear and is meant for this train.

        `is_told_clear` is what an earlier signal says of it, rightly or wrongly, if he goes by that.
        """
        authority, movement, railway = self._authority, self._movement, self._railway
        if authority.signal is None or is_told_clear is False:
            return None
        if route := self._route_shown(authority.signal):
            route = self.as_points_lie(route)
        elif is_told_clear:
            route = route_as_points_lie(railway.layout, railway.points.positions, authority.signal, ())
        if (
            route is None
            or self.must_stop
            or self.refuses(route)
            or authority.misses_partner(route, movement.place()[0])
        ):
            return None
        if ahead := train_ahead(self._traffic, movement):
            if movement.index not in ahead.movement.followers:
                ahead.movement.followers.append(movement.index)
            return None
        return route

    def _is_subsidiary(self, route: Route) -> bool:
        """Whether its signal shows a shunt or call-on aspect."""
        signals = self._railway.signals
        return (
            route.shunt or bool(signals.is_call_on[route.signal]) or signals.aspect[route.signal] is SignalState.SHUNT
        )

    def _accept(self, route: Route, is_on_sight: bool = False) -> None:
        if (stand := self._authority.stand) and stand.edges_past_signal:
            if route.id != NO_ROUTE:
                self._railway.staff.starts_astride(route)
            self._route_entered = route
        limit_mps = ON_SIGHT_MPS if is_on_sight else SHUNTING_MPS if self._is_subsidiary(route) else None
        self._authority.extend(route, self._movement.place()[0], limit_mps, is_on_sight)

    def _give_up(self, accepted: AcceptedSignal) -> list[int]:
        """Returns the signals that are no longer accepted."""
        given_up = self._authority.cut_back(accepted)
        self._too_near.difference_update(given_up)
        return given_up

    # Standing at a signal.

    def ready_ms(self) -> int:
        """When he has reacted to the clearing of the signal at which he stands."""
        railway, signal = self._railway, self._authority.signal
        if signal is None or railway.signals.route[signal] is None:
            return 0
        return railway.signals.cleared_ms[signal] + railway.rules.reaction_ms

    def _wait_for(self, signal: int) -> None:
        """Arranges for what may let him pass a signal that does not clear."""
        timers, stand, index = self._traffic.timers, self._authority.stand, self._movement.index
        if stand and stand.edges_past_signal:
            timers.when_track_is_freed(Wake.LOOK_IF_ASTRIDE, index)
        elif self._railway.rules.permissive and self._movement.state is State.STANDING:
            if signal != self._waits_at:
                timers.cancel(Wake.GO_ON_SIGHT, index)
            self._waits_at = signal
            timers.within(WAIT_AT_BLOCK_SIGNAL_MS, Wake.GO_ON_SIGHT, index)

    def block_to_enter_on_sight(self) -> Route | None:
        """None if he no longer waits at that signal, or it is not one that may be passed."""
        layout, movement, signal = self._railway.layout, self._movement, self._waits_at
        if signal is None:
            return None
        routes = [layout.routes[index] for index in layout.routes_from.get(signal, ())]
        is_there = movement.state is State.STANDING and self._authority.signal == signal and not movement.is_obstructed
        return routes[0] if is_there and routes and routes[0].automatic and not self.refuses(routes[0]) else None

    def go_on_sight(self, block: Route) -> bool:
        if not self._railway.staff.may_pass_on_sight(block):
            self._traffic.timers.when_track_is_freed(Wake.GO_ON_SIGHT, self._movement.index)
            return False
        self._traffic.waiting.pop(block.signal, None)
        self._accept(block, is_on_sight=True)
        return True

    # Signals that go back to stop.

    def reconsider(self, accepted: AcceptedSignal, is_told_clear: bool | None = None) -> bool:
        """Takes what he now knows of a signal that he has accepted. True if that changes the run."""
        signal = accepted.route.signal
        if accepted.is_on_sight:
            return False
        is_clear = self._is_still_shown(accepted.route) if is_told_clear is None else is_told_clear
        if is_clear == (signal not in self._too_near):
            return False
        if is_clear:
            self._too_near.remove(signal)
        elif self._movement.brakes.can_stop(*self._movement.place(), accepted.at_m):
            self._give_up(accepted)
        else:
            self._too_near.add(signal)
        return True

    def _is_still_shown(self, route: Route) -> bool:
        """A signal that stays clear does not tell him that points beyond it have moved."""
        shown = self._route_shown(route.signal)
        if shown is None or not self._traffic.may_be_misled:
            return shown is route
        return shown.edges == route.edges or self.as_points_lie(shown) is not shown

    def pass_signal(self, accepted: AcceptedSignal) -> bool:
        """True if the run has to be worked out again."""
        railway, movement, signal = self._railway, self._movement, accepted.route.signal
        had_to_stop = self.must_stop
        is_at_stop = railway.signals.route[signal] is None and not accepted.is_on_sight
        if is_at_stop and not railway.layout.signals[signal].is_entry:
            railway.truth.passed_at_stop(movement.unit.id, signal, movement.place()[1])
            self.overran = signal
        self._too_near.discard(signal)
        self._route_entered = accepted.route
        return self.must_stop != had_to_stop

    def follow_points(self, edge: int, at_m: float) -> bool:
        """With the head short of this edge. True if points in the rest of its section turn the train off its route.

        He then stops at once.
        """
        layout, positions, authority = self._railway.layout, self._railway.points.positions, self._authority
        section, meant = layout.edges[edge].section, self._route_entered
        if layout.sections[section].plain or meant is None or not authority.beneath:
            return False
        way = authority.edges_in(section)
        if not any(is_turned_aside(layout, positions, one) for one in way[way.index(edge) :]):
            return False
        if authority.accepted:
            self._give_up(authority.accepted[0])
        authority.end_at(at_m)
        behind = meant.edges[: meant.edges.index(edge)]
        route = route_as_points_lie(layout, positions, meant.signal, behind)
        self._accept(make_route(layout, NO_ROUTE, meant.signal, route.edges[len(behind) :], False), is_on_sight=True)
        authority.accepted.pop()  # he is past its signal already
        self.overran, self._route_entered = meant.signal, route
        head_m, speed_mps = self._movement.place()
        while authority.signal is not None and not self._movement.brakes.can_stop(head_m, speed_mps, authority.end_m):
            self._accept(route_as_points_lie(layout, positions, authority.signal, ()))
        authority.put_off_stops(self._movement.brakes.stopping_place_m(head_m, speed_mps))
        return True

    def halt(self) -> None:
        """The train has come to a stand, for whatever reason."""
        if self.must_stop and self._authority.accepted:
            self._give_up(self._authority.accepted[0])
        if self.overran is not None and not self._has_reported:
            self._has_reported = True
            self._traffic.timers.within(WAIT_AFTER_OVERRUN_MS, Wake.GO_ON_AFTER_OVERRUN, self._movement.index)

    def go_on_after_overrun(self) -> bool:
        """He goes on at sight as far as the next signal, once the rest of the route is safe."""
        index = self._movement.index
        if not self._has_reported or (route := self._route_entered) is None or route.id == NO_ROUTE:
            return False
        if not self._railway.staff.may_go_on(index, route):
            self._traffic.timers.when_track_is_freed(Wake.GO_ON_AFTER_OVERRUN, index)
            self._traffic.overrun[route.signal] = index
            return False
        self._traffic.overrun.pop(route.signal, None)
        self.overran, self._has_reported = None, False
        self._authority.limit_speed(ON_SIGHT_MPS)
        return True
