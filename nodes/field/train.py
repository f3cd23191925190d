"""A train and its driver. Each run is worked out whole, and the train wakes only where something happens."""

from collections.abc import Callable, Sequence
from enum import Enum
from functools import partial
from math import ceil, floor, inf
from random import Random

from blockpost.ext.motion import Run
from blockpost.nodes.base.dynamics import ON_SIGHT_MPS, SHUNTING_MPS, dynamics
from blockpost.nodes.base.node import Timer
from blockpost.nodes.field.authority import MovementAuthority, OccupiedSection
from blockpost.nodes.field.brakes import Brakes
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.speed_limits import SpeedLimits
from blockpost.nodes.field.speed_recorder import SpeedRecorder
from blockpost.topology.model.disturbances import Distribution
from blockpost.topology.model.driving import TOLERANCE_M
from blockpost.topology.model.gradients import SteepTrack
from blockpost.topology.model.layout import Route, SignalKind
from blockpost.topology.model.railway_time import to_ms
from blockpost.topology.model.timetable import Action, Unit

WAIT_AT_BLOCK_SIGNAL_MS = 30_000  # before going on at sight, where that is allowed
GAP_M = 25.0  # kept to the train ahead
MOVE_UP_EVERY_MS = 5000
SAME_PLACE_M = 0.5  # a train that rolls to a stand this near to its stopping place has arrived


class State(Enum):
    OUTSIDE = "outside"
    RUNNING = "running"
    APPROACHING = "approaching"  # past the warning point of a signal at stop
    STANDING = "standing"
    DONE = "done"


class Train:
    def __init__(
        self,
        index: int,
        unit: Unit,
        railway: Railway,
        fleet: "list[Train]",
        dwells: Sequence[Distribution],
        random: Random,
        on_done: Callable[[], None],
    ) -> None:
        self.index, self.unit, self._railway, self._fleet = index, unit, railway, fleet
        self._dwells, self._random, self._on_done = dwells, random, on_done
        self.number = unit.id
        self.state = State.OUTSIDE
        self.authority = MovementAuthority(railway.layout, unit)
        self.calls_made = 0
        self._dynamics = dynamics(unit.stock)
        self._head_m = unit.head_m  # while there is no run
        self._run: Run | None = None
        self._run_start_ms = 0
        self._target_m = 0.0
        self._timer: Timer | None = None
        self._is_dwelling = False
        self.limits = SpeedLimits(railway, self.authority)
        self._brakes = Brakes(railway, self.authority, self._dynamics)
        self._speeds = SpeedRecorder(unit.id, railway.truth)
        self._extra_dwell_ms: dict[int, int] = {}  # by call
        self._ready_ms = 0  # when the present dwell would end without that
        self.has_failed = False
        self.when_mended: Callable[[], None] | None = None  # what its failure has put off
        self.stops_ended = 0  # no call before this one can be made longer
        self._is_obstructed = False  # its run is ended by its failure, a closed section or a train ahead
        self._followers: list[Callable[[], None]] = []  # called when it next sets off

    def enter(self, route: Route, speed_mps: float) -> None:
        """Comes in as fast as asked, if it could still stop at the first signal that is not clear."""
        is_placed = self._railway.layout.signals[route.signal].kind is SignalKind.PLACING
        self._railway.truth.train(self.unit.id, "placed" if is_placed else "appeared")
        self._accept(route, self._head_m)
        while (run := self._plan(self._head_m, speed_mps)).start_mps < speed_mps and not self.authority.stops:
            if self._is_obstructed or (onward := self._route_ahead()) is None:
                break
            self._accept(onward, self._head_m)
        self._start(run)
        while self.authority.waypoints and self.authority.waypoints[0].at_m <= self._head_m and self._is_waypoint_due():
            self._pass_waypoint()

    @property
    def number_for_the_centre(self) -> str:
        """The centre shows the next number from arrival on; the train itself takes it as it leaves."""
        is_changing = self._is_dwelling and self.calls_made < len(self.unit.calls)
        return self.unit.calls[self.calls_made].service.number if is_changing else self.number

    def reconsider(self) -> None:
        """After a fault, restriction or closure has begun or ended."""
        if self.state not in (State.OUTSIDE, State.DONE) and (self._run is not None or self._is_obstructed):
            self._drive(*self._place())
        if self.when_mended and not self.has_failed:
            put_off, self.when_mended = self.when_mended, None
            put_off()

    def lengthen_dwell(self, call: int, by_ms: int) -> None:
        """Shortens it again if `by_ms` is negative. It has no effect on a stop that is over."""
        self._extra_dwell_ms[call] = self._extra_dwell_ms.get(call, 0) + by_ms
        if self._is_dwelling and call == self.calls_made - 1:
            self._schedule_dwell_end()

    # Signals.

    def refuses(self, route: Route) -> SteepTrack | None:
        """The track for which the driver will not take a route, however its signal stands."""
        return self.authority.steep_track(route, self._place()[0])

    def _route_ahead(self) -> Route | None:
        route = self._route_cleared()
        return None if route is None or self.refuses(route) else route

    def _route_cleared(self) -> Route | None:
        railway, signal, stand = self._railway, self.authority.signal, self.authority.stand
        if signal is None:
            return None
        index = railway.signals.route[signal]
        if index is None and stand and stand.edges_past_signal and signal not in railway.signals.held:
            # A block signal under the train cannot clear, so the driver goes on the block being his alone.
            blocks = (railway.layout.routes[index] for index in railway.layout.routes_from.get(signal, ()))
            return next((b for b in blocks if b.automatic and railway.block.is_free(b, self.index)), None)
        return None if index is None else railway.layout.routes[index]

    def _accept(self, route: Route, head_m: float) -> None:
        interlocking = self._railway.interlocking
        if interlocking.astride.pop(route.signal, None) is None:
            self._railway.signals.promised[route.signal] = self._signal_replaced
        elif not route.automatic:
            interlocking.take(interlocking.pending[route.signal], self.index)
        self.authority.extend(route, head_m, SHUNTING_MPS if route.shunt else None)

    def _look(self) -> None:
        """At the warning point, at departure, and whenever the signal that it waits for clears."""
        authority = self.authority
        if self._is_dwelling or self._is_obstructed or authority.stops or self.state is State.DONE:
            return
        if self.has_failed:
            self.when_mended = self._look
            return
        if route := self._route_ahead():
            head_m, speed_mps = self._place()
            self._accept(route, head_m)
            self._drive(head_m, speed_mps)
            return
        if authority.signal is not None:
            self._railway.signals.watcher[authority.signal] = self._look
            if authority.stand and authority.stand.edges_past_signal:
                self._railway.block.when_freed.append(self._look_if_astride)
            elif self._railway.rules.permissive and self.state is State.STANDING:
                self._railway.timers.after(WAIT_AT_BLOCK_SIGNAL_MS, partial(self._go_on_sight, authority.signal))
        if self.state is State.RUNNING:
            self.state = State.APPROACHING
            self._schedule()

    def _look_if_astride(self) -> None:
        if self.authority.stand:
            self._look()

    def _go_on_sight(self, signal: int) -> None:
        railway, authority = self._railway, self.authority
        routes = [railway.layout.routes[index] for index in railway.layout.routes_from.get(signal, ())]
        is_still_there = self.state is State.STANDING and authority.signal == signal and not self._is_obstructed
        if not (is_still_there and routes and routes[0].automatic) or self.refuses(routes[0]):
            return
        if self.has_failed:
            self.when_mended = self._look
            return
        if signal in railway.signals.held or not railway.block.is_open(routes[0]):
            railway.block.when_freed.append(partial(self._go_on_sight, signal))
            return
        railway.signals.watcher.pop(signal, None)
        authority.extend(routes[0], self._head_m, ON_SIGHT_MPS)
        self._drive(self._head_m, 0)

    def _train_ahead(self) -> "tuple[Train, float] | None":
        """One that is within this train's authority, and how near this train may come."""
        layout, authority = self._railway.layout, self.authority
        ahead = [
            OccupiedSection(waypoint.edge, waypoint.at_m + waypoint.length_m)
            for waypoint in authority.waypoints
            if waypoint.edge is not None
        ]
        for own in [*authority.beneath][-1:] + ahead:
            section = layout.edges[own.edge].section
            queue = self._railway.detection.occupants[section]
            if before := queue[: queue.index(self.index)] if self.index in queue else queue:
                other = self._fleet[before[-1]]
                theirs = next(b for b in other.authority.beneath if layout.edges[b.edge].section == section)
                if layout.line_of.get(theirs.edge) != layout.line_of.get(own.edge):
                    return other, -inf  # it has turned round
                return other, own.end_m - (theirs.end_m - other._place()[0]) - other.unit.stock.length_m - GAP_M
        return None

    def _move_up(self) -> None:
        if self._is_obstructed and self._run is None:
            self._drive(self._head_m, 0)

    def _signal_replaced(self, signal: int) -> None:
        """Stops short of the signal if the brakes allow; otherwise the route beyond stays locked for it."""
        authority, signals = self.authority, self._railway.signals
        accepted_signal = next(accepted for accepted in authority.accepted if accepted.signal == signal)
        head_m, speed_mps = self._place()
        if not self._brakes.can_stop(head_m, speed_mps, accepted_signal.at_m):
            return
        if authority.signal is not None:
            signals.watcher.pop(authority.signal, None)
        for given_up in authority.cut_back(accepted_signal):
            signals.promised.pop(given_up, None)
        self._drive(head_m, speed_mps)

    # Motion.

    def _place(self) -> tuple[float, float]:
        if self._run is None:
            return self._head_m, 0.0
        return self._run.state_at((self._railway.timers.now_ms - self._run_start_ms) / 1000)

    def _drive(self, head_m: float, speed_mps: float) -> None:
        former_target_m = self._target_m
        run = self._plan(head_m, speed_mps)
        if self._run and self._target_m == former_target_m and self._run.end_mps == 0 < run.end_mps:
            # It is already braking fully for that place. Gradients are averaged over stretches that begin at the
            # head, so a curve worked out from here can differ enough to reach the place while still moving.
            self.state = State.RUNNING
            self._schedule()
        else:
            self._start(run)

    def _plan(self, head_m: float, speed_mps: float) -> Run:
        """Chooses where the next run ends. Only a train that is still outside can start it at a lower speed."""
        authority, stock = self.authority, self.unit.stock
        if authority.stops:
            self._target_m, end_mps = authority.stops[0][1], 0.0
        elif authority.leads_out:
            self._target_m, end_mps = authority.end_m + stock.length_m, stock.top_speed_mps
        else:
            self._target_m, end_mps = authority.end_m, 0.0
        obstacle_m = self._obstacle_m(head_m, speed_mps)
        self._is_obstructed = obstacle_m < self._target_m
        if self._is_obstructed:
            self._target_m, end_mps = max(obstacle_m, head_m), 0.0
        if self.has_failed:
            stand_m = self._brakes.stopping_place_m(head_m, speed_mps)
            # A train that is already braking for its stop arrives there. One that is leaving may roll out.
            is_arriving = end_mps == 0 and self._target_m - stand_m < (SAME_PLACE_M if speed_mps else TOLERANCE_M)
            if not is_arriving:
                self._target_m, end_mps = stand_m, 0.0
            self._is_obstructed |= not (is_arriving and authority.stops)
        if self._followers and self._target_m > head_m:
            self._call_followers()
        track, is_inside = self.limits.track(), self.state is not State.OUTSIDE
        return Run(self._dynamics, track, authority.start_m, head_m, self._target_m, speed_mps, end_mps, is_inside)

    def _obstacle_m(self, head_m: float, speed_mps: float) -> float:
        """Where it must stop for the train ahead, or for the first closed section that it can keep out of."""
        obstacle_m, closed = inf, self._railway.block.closed
        if closed:
            starts_m = (at_m for section, at_m in self.authority.sections_ahead() if section in closed)
            obstacle_m = next((at_m for at_m in starts_m if self._brakes.can_stop(head_m, speed_mps, at_m)), inf)
        if self.authority.limits_mps and (ahead := self._train_ahead()):
            is_in_time = self.state is State.OUTSIDE or self._brakes.can_stop(head_m, speed_mps, ahead[1])
            obstacle_m = min(obstacle_m, ahead[1] if is_in_time else self._brakes.stopping_place_m(head_m, speed_mps))
        return obstacle_m

    def _start(self, run: Run) -> None:
        self._run, self._run_start_ms = run, self._railway.timers.now_ms
        self._speeds.follow(run, self._run_start_ms)
        self.state = State.RUNNING
        self._schedule()

    def _call_followers(self) -> None:
        while self._followers:
            self._railway.timers.after(MOVE_UP_EVERY_MS, self._followers.pop())

    def _is_waypoint_due(self) -> bool:
        """A head that stops exactly at a joint has not passed it."""
        return self.authority.waypoints[0].at_m < self._target_m - TOLERANCE_M

    def _schedule(self) -> None:
        """Sets the timer for the nearest of: a waypoint, the tail at a joint, the warning point, and the end."""
        authority, run = self.authority, self._run
        assert run is not None
        head_m = authority.waypoints[0].at_m if authority.waypoints and self._is_waypoint_due() else inf
        tail_m = authority.beneath[0].end_m + self.unit.stock.length_m if authority.beneath else inf
        must_look = self.state is State.RUNNING and not (authority.stops or authority.leads_out or self._is_obstructed)
        action: Callable[[], None]
        if must_look and run.braking_from_m < min(head_m, tail_m - TOLERANCE_M):
            at_ms, action = floor(run.time_at(run.braking_from_m) * 1000), self._look
        elif head_m <= tail_m and head_m < inf:
            at_ms, action = ceil(run.time_at(head_m) * 1000), self._pass_waypoint
        elif tail_m <= self._target_m + TOLERANCE_M:
            at_ms, action = ceil(run.time_at(tail_m) * 1000), self._clear_section
        else:
            at_ms, action = ceil(run.duration_s * 1000), self._halt
        if self._timer:
            self._timer.cancel()
        self._timer = self._railway.timers.at(self._run_start_ms + at_ms, action)

    def _pass_waypoint(self) -> None:
        railway, authority = self._railway, self.authority
        waypoint = authority.waypoints.popleft()
        if waypoint.edge is None:
            self._record_call(waypoint.call)
        else:
            if authority.accepted and authority.accepted[0].at_m <= waypoint.at_m + TOLERANCE_M:
                railway.signals.promised.pop(authority.accepted.popleft().signal, None)
            authority.beneath.append(OccupiedSection(waypoint.edge, waypoint.at_m + waypoint.length_m))
            self._speeds.catch_up(railway.timers.now_ms)
            railway.truth.entered(self.unit.id, self.number, waypoint.edge, self._place()[1])
            railway.observer.entered(self.number, railway.layout.edges[waypoint.edge].section)
            railway.interlocking.occupy(waypoint.edge, self.index)
        self._schedule()

    def _clear_section(self) -> None:
        self._vacate()
        if self.authority.beneath:
            self._schedule()
        else:
            self._speeds.follow(None, self._railway.timers.now_ms)
            self._railway.truth.train(self.unit.id, "left")
            self._finish()

    def _vacate(self) -> None:
        edge = self.authority.leave_section().edge
        section = self._railway.layout.edges[edge].section
        self._railway.truth.left(self.unit.id, section)
        self._railway.observer.left(self.number, section)
        self._railway.interlocking.vacate(edge, self.index)

    # Stops.

    def _halt(self) -> None:
        railway, authority = self._railway, self.authority
        self._head_m, self._run, self.state = self._target_m, None, State.STANDING
        self._speeds.follow(None, railway.timers.now_ms)
        if self._is_obstructed:
            if self.has_failed or self._is_at_closed_section():
                return
            ahead = self._train_ahead()
            if ahead and ahead[0]._run is None and ahead[1] < self._head_m + 1:
                ahead[0]._followers.append(self._move_up)
            else:
                railway.timers.after(MOVE_UP_EVERY_MS, self._move_up)
            return
        if not authority.stops:
            self._look()
            return
        # Passing places that lie exactly where it stands are met too.
        while (
            authority.waypoints
            and authority.waypoints[0].edge is None
            and authority.waypoints[0].call < authority.stops[0][0]
        ):
            self._record_call(authority.waypoints.popleft().call)
        index, _ = authority.stops.popleft()
        call = self.unit.calls[index]
        self._record_call(index)
        self._is_dwelling = True
        if call.action is Action.REVERSE:
            self._reverse()
        if call.action is not Action.STOP:
            railway.interlocking.give_up(self.index)
            railway.interlocking.serve_queue()
        ready_ms = railway.timers.now_ms + to_ms(self._dwells[index].draw_s(self._random))
        self._ready_ms = max(ready_ms, call.departure_ms or 0)
        self._schedule_dwell_end()

    def _is_at_closed_section(self) -> bool:
        closed, reach_m = self._railway.block.closed, self._head_m + TOLERANCE_M
        return any(section in closed and at_m <= reach_m for section, at_m in self.authority.sections_ahead())

    def _schedule_dwell_end(self) -> None:
        if self._timer:
            self._timer.cancel()
        self.when_mended = None
        end_ms = self._ready_ms + self._extra_dwell_ms.get(self.calls_made - 1, 0)
        self._timer = self._railway.timers.at(end_ms, self._end_dwell)

    def _end_dwell(self) -> None:
        """A train that has failed can neither leave nor be put away, and keeps its number meanwhile."""
        if self.has_failed:
            self.when_mended = self._schedule_dwell_end
            return
        self.stops_ended = self.calls_made
        if self.unit.calls[self.calls_made - 1].action is Action.STABLE:
            self._stable()
        else:
            self._depart()

    def _reverse(self) -> None:
        railway, authority = self._railway, self.authority
        head_m = authority.reverse(self._head_m)
        if head_m is None or authority.stand is None:
            return
        self._head_m = head_m
        railway.truth.train(self.unit.id, "reversed")
        for occupied in authority.beneath:
            railway.block.turn(occupied.edge ^ 1)
        if authority.stand.edges_past_signal:
            railway.interlocking.astride[authority.stand.signal] = self.index

    def _depart(self) -> None:
        authority = self.authority
        self._is_dwelling = False
        self.number = self.unit.calls[self.calls_made].service.number
        is_at_signal = authority.stand is not None or self._head_m > authority.last_section_m
        if authority.stops or authority.leads_out or not is_at_signal:
            self._drive(self._head_m, 0)
        else:
            self._look()

    def _stable(self) -> None:
        self._railway.truth.train(self.unit.id, "stabled")
        while self.authority.beneath:
            self._vacate()
        self._finish()

    def _record_call(self, index: int) -> None:
        layout, beneath = self._railway.layout, self.authority.beneath
        track = layout.sections[layout.edges[beneath[-1].edge].section].track if beneath else None
        self._railway.truth.call(self.unit.id, self.unit.calls[index], track)
        self.calls_made = index + 1

    def _finish(self) -> None:
        self.state, self._run = State.DONE, None
        self._railway.observer.gone(self.number)
        self._call_followers()
        self._on_done()
