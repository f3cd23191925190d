"""A train, from its entry until it is done. Each run is worked out whole, and it wakes only where something happens."""

from collections.abc import Sequence
from math import ceil, floor, inf
from random import Random

from blockpost.ext.motion import Run
from blockpost.nodes.base.truth import AccidentCause
from blockpost.nodes.field.trains.cab_driver import CabDriver
from blockpost.nodes.field.trains.driver import Driver
from blockpost.nodes.field.trains.following import has_company, train_ahead
from blockpost.nodes.field.trains.hazards import CONTACT_M, is_hazardous, spans_in
from blockpost.nodes.field.trains.lineside_driver import LinesideDriver
from blockpost.nodes.field.trains.movement import Movement, State
from blockpost.nodes.field.trains.stops import Stops
from blockpost.nodes.field.trains.targets import calls_behind_train, closed_section_at, plan_run, stand_behind_m
from blockpost.nodes.field.trains.traffic import Traffic
from blockpost.nodes.field.trains.train_timers import Wake
from blockpost.topology.model.disturbances import Distribution
from blockpost.topology.model.driving import TOLERANCE_M
from blockpost.topology.model.layout import Route, SignalKind
from blockpost.topology.model.timetable import Action, FormationChange

MOVE_UP_EVERY_MS = 5000
LOOK_OUT_EVERY_MS = 500  # while another train is within the authority
BUFFERS_HOLD_MPS = 1.0


def _driver_for(traffic: Traffic, movement: Movement) -> Driver:
    return (LinesideDriver if movement.authority.stock.is_lineside else CabDriver)(traffic, movement)


class Train:
    def __init__(self, traffic: Traffic, movement: Movement, dwells: Sequence[Distribution], random: Random) -> None:
        self._traffic, self._railway = traffic, traffic.railway
        self.movement, self.authority = movement, movement.authority
        self.index, self.unit = movement.index, movement.unit
        self.driver = _driver_for(traffic, movement)
        self.stops = Stops(traffic.railway, movement, dwells, random)
        self._next = Wake.HALT  # the kind of its one timer for running and dwelling
        self._when_mended: Wake | None = None  # what its failure has put off

    def enter(self, route: Route, speed_mps: float) -> None:
        """Comes in as fast as asked, if it could still stop at the first signal that is not known to be clear."""
        movement, authority = self.movement, self.authority
        is_placed = self._railway.layout.signals[route.signal].kind is SignalKind.PLACING
        self._railway.truth.train(self.unit.id, "placed" if is_placed else "appeared")
        self.driver.enter(self.driver.as_points_lie(route))
        while (run := self._plan(movement.head_m, speed_mps)).start_mps < speed_mps and not authority.stops:
            if movement.is_obstructed or not self.driver.accept_at_entry():
                break
        self._start(run)
        while authority.waypoints and authority.waypoints[0].at_m <= movement.head_m and self._is_waypoint_due():
            self._pass_waypoint(is_put_there=True)

    def wake(self, kind: Wake) -> None:
        match kind:
            case Wake.LOOK_POINT:
                self.driver.reach_look_point()
                if not self._look():
                    self._schedule()
            case Wake.WAYPOINT:
                self._pass_waypoint()
            case Wake.TAIL_AT_JOINT:
                self._clear_section()
            case Wake.HALT:
                self._halt()
            case Wake.DWELL_END:
                self._end_dwell()
            case Wake.LOOK:
                self._look()
            case Wake.LOOK_IF_ASTRIDE if self.authority.stand:
                self._look()
            case Wake.GO_ON_SIGHT:
                self._go_on_sight()
            case Wake.MOVE_UP if self.movement.run is None:
                self._move_up()
            case Wake.LOOK_OUT:
                self._look_out()
            case Wake.RECONSIDER:
                self.reconsider()
            case Wake.GO_ON_AFTER_OVERRUN:
                if self.driver.go_on_after_overrun() and not self.stops.is_dwelling:
                    self._drive()

    def reconsider(self) -> None:
        """After a fault, restriction or closure has begun or ended, or a level crossing has changed."""
        movement = self.movement
        if movement.state is State.WRECKED:
            return
        is_held_up = movement.state is State.STANDING and movement.is_obstructed
        if movement.state is State.RUNNING or is_held_up:
            self._drive()
        if self._when_mended is not None and not movement.has_failed:
            put_off, self._when_mended = self._when_mended, None
            if put_off is Wake.DWELL_END:
                self._schedule_dwell_end()
            else:
                self._look()

    def signal_changed(self, signal: int) -> None:
        """Cab signalling tells at once of a signal that the driver has accepted."""
        accepted = self.authority.acceptance_of(signal)
        if accepted and self.movement.state is not State.WRECKED and self.driver.reconsider(accepted):
            self._drive()

    def lengthen_dwell(self, call: int, by_ms: int) -> None:
        """Shortens it again if `by_ms` is negative. It has no effect on a stop that is over."""
        if self.stops.lengthen(call, by_ms):
            self._schedule_dwell_end()

    def change_formation(self, change: FormationChange) -> None:
        """It changes ends, if it is to, only after the last change at its stop."""
        self.movement.change_formation(change)
        self.stops.count_change()
        if self.stops.next_change is None:
            self.driver = _driver_for(self._traffic, self.movement)
            self.driver.take_charge()
            self._prepare_to_leave()

    def take_off(self) -> None:
        """It has been stabled, or has become part of another train."""
        while self.authority.beneath:
            self.movement.leave_section(is_taken_off=True)
        self.movement.state = State.DONE
        self._finish()

    # Accidents.

    def have_accident(self, cause: AccidentCause, edge: int, other: "Train | None" = None) -> None:
        speed_mps = self.movement.place()[1]
        for train in (self, other) if other else (self,):
            train.movement.stop_dead()
        record = self._railway.truth.accident(self.unit.id, cause, edge, other.unit.id if other else None, speed_mps)
        self._traffic.accidents.append(record)

    def follow_points_in(self, section: int) -> None:
        """Facing points may come over after the head has entered their section, and before it reaches them."""
        movement, head_m = self.movement, self.movement.place()[0]
        ahead = (
            span for span in spans_in(self._railway.layout, movement, section) if span.start_m + CONTACT_M > head_m
        )
        span = None if movement.state is State.WRECKED else next(ahead, None)
        if span and self.driver.follow_points(span.edge, span.start_m):
            self.authority.stay_in_section()
            if not self.stops.is_dwelling:
                self._drive()

    def _look_out(self) -> None:
        """For a train that the signals have not warned of."""
        traffic, movement = self._traffic, self.movement
        if movement.run and has_company(traffic, movement):
            traffic.timers.within(LOOK_OUT_EVERY_MS, Wake.LOOK_OUT, self.index)
            ahead = train_ahead(traffic, movement)
            if ahead and stand_behind_m(self._railway, movement, ahead) < movement.target_m - 1:
                self._drive()

    def _come_into(self, section: int) -> None:
        traffic = self._traffic
        if is_hazardous(self._railway, section, self.movement):
            traffic.timers.within(0, Wake.CHECK_SECTION, section)
        for index in self._railway.detection.edges if traffic.may_be_misled else ():
            if index != self.index and traffic.movements[index].authority.edges_in(section):
                traffic.timers.within(0, Wake.LOOK_OUT, index)

    # Signals.

    def _look(self) -> bool:
        """True if the train has begun another run."""
        movement, driver = self.movement, self.driver
        if self.stops.is_dwelling or not driver.is_looking:
            return False
        if movement.has_failed:
            self._when_mended = Wake.LOOK
            return False
        is_at_rest = self._railway.rules.reaction_ms and movement.place()[1] == 0
        if is_at_rest and self._is_at_signal() and driver.ready_ms() > self._railway.timers.now_ms:
            self._traffic.timers.at(driver.ready_ms(), Wake.LOOK, self.index)
            return False
        if has_changed := driver.look():
            self._drive()
        return has_changed

    def _is_at_signal(self) -> bool:
        return self.authority.stand is not None or self.movement.place()[0] > self.authority.last_section_m

    def _go_on_sight(self) -> None:
        if (block := self.driver.block_to_enter_on_sight()) is None:
            return
        if self.movement.has_failed:
            self._when_mended = Wake.LOOK
        elif self.driver.go_on_sight(block):
            self._drive()

    # Running.

    def _drive(self) -> None:
        movement = self.movement
        former, former_target_m = movement.run, movement.target_m
        run = self._plan(*movement.place())
        if former and movement.target_m == former_target_m and former.end_mps == 0 < run.end_mps:
            # It is already braking fully for that place. Gradients are averaged over stretches that begin at the
            # head, so a curve worked out from here can differ enough to reach the place while still moving.
            self.driver.begin_run()
            self._schedule()
        else:
            self._start(run)

    def _plan(self, head_m: float, speed_mps: float) -> Run:
        movement = self.movement
        run = plan_run(self._traffic, movement, head_m, speed_mps, movement.has_failed or self.driver.must_stop)
        if movement.target_m > head_m:
            self._call_followers()
        return run

    def _start(self, run: Run) -> None:
        traffic = self._traffic
        self.movement.start(run)
        for under in self.authority.beneath if traffic.watched else ():
            if (section := self._railway.layout.edges[under.edge].section) in traffic.watched:
                traffic.timers.within(0, Wake.CHECK_SECTION, section)
        if traffic.may_be_misled and has_company(traffic, self.movement):
            traffic.timers.within(LOOK_OUT_EVERY_MS, Wake.LOOK_OUT, self.index)
        self.driver.begin_run()
        self._schedule()

    def _call_followers(self) -> None:
        while self.movement.followers:
            self._traffic.timers.within(MOVE_UP_EVERY_MS, Wake.MOVE_UP, self.movement.followers.pop())

    def _move_up(self) -> None:
        if self.movement.state is State.STANDING and self.movement.is_obstructed:
            self._drive()
        else:
            self._look()

    def _is_waypoint_due(self) -> bool:
        """A head that stops exactly at a joint has not passed it."""
        return self.authority.waypoints[0].at_m < self.movement.target_m - TOLERANCE_M

    def _schedule(self) -> None:
        """Sets the timer for the nearest of: a waypoint, the tail at a joint, the driver's next look, and the end."""
        movement, authority, run = self.movement, self.authority, self.movement.run
        assert run is not None
        head_m = authority.waypoints[0].at_m if authority.waypoints and self._is_waypoint_due() else inf
        tail_m = authority.beneath[0].end_m + movement.length_m if authority.beneath else inf
        look_m = self.driver.look_point_m()
        if look_m < min(head_m, tail_m - TOLERANCE_M) and look_m <= movement.target_m + TOLERANCE_M:
            at_ms, kind = floor(run.time_at(look_m) * 1000), Wake.LOOK_POINT
        elif head_m <= tail_m and head_m < inf:
            at_ms, kind = ceil(run.time_at(head_m) * 1000), Wake.WAYPOINT
        elif tail_m <= movement.target_m + TOLERANCE_M:
            at_ms, kind = ceil(run.time_at(tail_m) * 1000), Wake.TAIL_AT_JOINT
        else:
            at_ms, kind = ceil(run.duration_s * 1000), Wake.HALT
        self._set_timer(movement.run_start_ms + at_ms, kind)

    def _set_timer(self, at_ms: int, kind: Wake) -> None:
        self._traffic.timers.cancel(self._next, self.index)
        self._next = kind
        self._traffic.timers.at(at_ms, kind, self.index)

    def _pass_waypoint(self, is_put_there: bool = False) -> None:
        authority, has_changed = self.authority, False
        waypoint = authority.waypoints.popleft()
        if waypoint.edge is None:
            self.stops.record(waypoint.call)
        else:
            if authority.accepted and authority.accepted[0].at_m <= waypoint.at_m + TOLERANCE_M:
                has_changed = self.driver.pass_signal(authority.accepted.popleft())
            if self.driver.follow_points(waypoint.edge, waypoint.at_m):
                self._pass_waypoint()
                self._drive()
                return
            if authority.beneath:
                self.movement.end_announcement()
            self.movement.enter_section(waypoint.edge, waypoint, is_put_there)
            self._come_into(self._railway.layout.edges[waypoint.edge].section)
        if has_changed:
            self._drive()
        else:
            self._schedule()

    def _clear_section(self) -> None:
        self.movement.leave_section()
        if self.authority.beneath:
            self._schedule()
        else:
            self.movement.end_run(State.DONE)
            self._railway.truth.train(self.unit.id, "left")
            self._finish()

    # Standing.

    def _halt(self) -> None:
        movement = self.movement
        if self.authority.signal is None and movement.place()[1] > BUFFERS_HOLD_MPS:
            self.have_accident("buffer-stop", self.authority.edges[-1])
            return
        movement.end_run(State.STANDING)
        self.driver.halt()
        if movement.is_obstructed and not calls_behind_train(self._traffic, movement):
            self._wait_for_obstruction()
        elif not self.authority.stops:
            self._look()
        else:
            movement.is_obstructed = False
            call = self.stops.arrive()
            if call.changes:
                self._traffic.timers.within(0, Wake.CHANGE_FORMATION, self.index)
            else:
                self._prepare_to_leave()
            cannot_turn = call.action is Action.REVERSE and not call.changes and self.authority.stand is None
            if call.action is not Action.STOP and not cannot_turn:
                self._railway.staff.arrived(self.index)

    def _prepare_to_leave(self) -> None:
        if self.stops.present.action is Action.REVERSE:
            self.movement.reverse()
            self.driver.take_charge()
        self._schedule_dwell_end()

    def _wait_for_obstruction(self) -> None:
        movement = self.movement
        if movement.has_failed or self.driver.must_stop or closed_section_at(self._railway, movement):
            return
        ahead = train_ahead(self._traffic, movement)
        if (
            ahead
            and ahead.movement.run is None
            and stand_behind_m(self._railway, movement, ahead) < movement.head_m + 1
        ):
            ahead.movement.followers.append(self.index)
        else:
            self._traffic.timers.within(MOVE_UP_EVERY_MS, Wake.MOVE_UP, self.index)

    def _schedule_dwell_end(self) -> None:
        self._when_mended = None
        self._set_timer(self.stops.dwell_end_ms, Wake.DWELL_END)

    def _end_dwell(self) -> None:
        """A train that has failed can neither leave nor be put away, and keeps its number meanwhile."""
        if self.movement.has_failed:
            self._when_mended = Wake.DWELL_END
            return
        if self.stops.next_change:
            return
        self.stops.ended = self.stops.made
        if self.stops.present.joins:
            self.stops.is_ready_to_join = True
            self._traffic.timers.within(0, Wake.CHANGE_FORMATION, self.index)
        elif self.stops.present.action is Action.STABLE:
            self._railway.truth.train(self.unit.id, "stabled")
            self.take_off()
        else:
            self._depart()

    def _depart(self) -> None:
        self.stops.depart()
        if self.authority.stops or self.authority.leads_out or not self._is_at_signal():
            self._drive()
        else:
            self._look()

    def _finish(self) -> None:
        self.movement.end_announcement()
        self._railway.observer.gone(self.movement.number)
        self._call_followers()
        self._traffic.on_done()
