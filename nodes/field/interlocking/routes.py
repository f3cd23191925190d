"""Takes each route that has been claimed through its phases, to its release behind a train or its cancelling."""

from array import array
from collections.abc import Callable, Sequence
from enum import IntEnum

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.field.interface import StopCause
from blockpost.nodes.field.interlocking import NONE
from blockpost.nodes.field.interlocking.claims import Claim
from blockpost.nodes.field.interlocking.equipment import Equipment
from blockpost.nodes.field.interlocking.proving import is_approached, is_overlap_proved, is_proved
from blockpost.nodes.field.interlocking.route_phases import NEXT, SHOWN_AS, UNDER_TRAIN, RoutePhase, Trigger
from blockpost.nodes.field.keyed_timers import KeyedTimers
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Lies


class _Timer(IntEnum):
    PHASE = 0
    RELEASE = 1  # of the next section behind the train
    STANDING = 2  # the train must have stopped by then, so its overlap is released
    SWING = 3  # until then the signal stays clear while the points of its overlap move


class Routes:
    def __init__(
        self,
        infrastructure: Infrastructure,
        equipment: Equipment,
        timers: TimerQueue,
        call_staff: Callable[[bool], None],
        on_release: Callable[[], None],
    ) -> None:
        self._layout = layout = infrastructure.layout
        self._table, self._times = infrastructure.control_table, infrastructure.equipment
        self._equipment, self._call_staff, self._on_release = equipment, call_staff, on_release
        self._locking, self._occupancy, self._aspects = equipment.locking, equipment.occupancy, equipment.aspects
        self._timers = KeyedTimers(timers, self._time_up)
        self.pending = array("i", [NONE]) * len(layout.signals)  # each signal's route, until a train enters it
        self.astride: dict[int, Sequence[int]] = {}  # signal -> the sections under a train whose head is beyond it
        self._cleared_ms = array("q", [0]) * len(layout.sections)  # when the last train left each
        # These are by route.
        count = len(layout.routes)
        self.phases = bytearray(count)
        self.has_stood = bytearray(count)
        self.is_call_on = bytearray(count)
        self.is_overrun = bytearray(count)  # it is being set again under a train that has passed its signal at stop
        self._is_cancelled = bytearray(count)
        self._was_approached = bytearray(count)
        self._claimed_ms = array("q", [0]) * count
        self._stalled: dict[int, None] = {}  # those whose points have not come over
        self._active: dict[int, None] = {}
        self._berths = [self._berth(route) for route in range(count)]

    def _berth(self, route: int) -> int:
        """The section before its signal."""
        layout = self._layout
        behind = layout.before(layout.routes[route].edges[0])
        is_entry = layout.signals[layout.routes[route].signal].is_entry
        return NONE if is_entry or not behind else layout.edges[behind[0]].section

    # Setting and cancelling.

    def begin(self, route: int, claim: Claim, is_call_on: bool, at_once: bool = False) -> bool:
        """False if it has to wait after all, because an overlap in its way will not swing."""
        way, equipment = self._layout.routes[route], self._equipment
        if not all(self._starts_to_swing(other, overlap) for other, overlap in claim.swings.items()):
            return False
        if is_call_on and (first := self._locking.claims[way.sections[-1]]) != NONE:
            self._release_all(first)  # the call-on takes its platform over
        for other in claim.unprotected:
            self._locking.has_flanks[other] = False
        for other, overlap in claim.swings.items():
            self._swing(other, overlap)
        self.pending[way.signal], self._active[route] = route, None
        self.is_call_on[route], self._is_cancelled[route], self.has_stood[route] = is_call_on, False, False
        self._claimed_ms[route] = self._timers.now_ms
        if not at_once:
            self._enter(route, RoutePhase.CLAIM)
        equipment.claim(route, claim.overlap)
        if at_once:
            equipment.points.put(equipment.lies_of(route))
            equipment.close_crossings(route)
            self._enter(route, RoutePhase.AWAIT)
        return True

    def relock(self, route: int, released: int) -> None:
        """For a train that is in it already, with so many of its sections behind it."""
        equipment = self._equipment
        self._active[route], self._claimed_ms[route] = None, -1
        self._show(route, RoutePhase.RELEASE_ROUTE)
        equipment.claim(route, NONE, released)
        lies = tuple(lie for locks in self._locking.unreleased(route) for lie in locks.flank_points)
        self._locking.has_flanks[route] = equipment.points.are_detected(lies)
        equipment.close_crossings(route)
        self._time_to_stand(route, self._timers.now_ms)

    def fire(self, route: int, trigger: Trigger) -> bool:
        if (phase := NEXT[RoutePhase(self.phases[route])].get(trigger)) is None:
            return False
        self._is_cancelled[route] |= trigger is Trigger.CANCEL
        self._enter(route, phase)
        return True

    def _enter(self, route: int, phase: RoutePhase) -> None:
        if phase is RoutePhase.IDLE:
            self._release_all(route)
            self._on_release()
            return
        way, times, equipment = self._layout.routes[route], self._times, self._equipment
        self._show(route, phase)
        match phase:
            case RoutePhase.CLAIM:
                self._wait(route, times.claim_ms)
            case RoutePhase.LOCK:
                equipment.close_crossings(route)
                self._wait(route, self._throw(route) + times.lock_ms)
            case RoutePhase.CLEAR:
                for section in way.sections:
                    equipment.indications.points_in(section, not self._occupancy.trains[section])
                self._wait(route, times.clear_ms)
            case RoutePhase.AWAIT if self.is_overrun[route]:
                self.astride.pop(way.signal, None)
                self.start_astride(route)  # its signal stays at stop
                self._on_release()
            case RoutePhase.AWAIT:
                self.prove(route)
            case RoutePhase.RELEASE_APPROACH:
                self.pending[way.signal] = NONE
                self._aspects.stop(way.signal, StopCause.TRAIN)
                if self._berths[route] == NONE or not self._occupancy.trains[self._berths[route]]:
                    self.fire(route, Trigger.DONE)
            case RoutePhase.RELEASE_ROUTE:
                self._release_behind(route)
            case RoutePhase.EMERGENCY_STOP:
                self._was_approached[route] = is_approached(equipment, route)
                self._aspects.stop(way.signal, StopCause.REPLACED)
                self._wait(route, times.cancel_ms)
            case RoutePhase.EMERGENCY_RELEASE:
                is_locked = self._was_approached[route]
                self._wait(route, self._table[route].approach_release_ms if is_locked else times.cancel_ms)
            case RoutePhase.EMERGENCY_UNCLAIM:
                self._wait(route, times.cancel_ms)

    def _show(self, route: int, phase: RoutePhase) -> None:
        self._timers.cancel(_Timer.PHASE, route)
        self._stalled.pop(route, None)
        self._equipment.indications.route(route, SHOWN_AS[phase])
        self.phases[route] = phase

    def _wait(self, route: int, wait_ms: int) -> None:
        self._timers.after(wait_ms, _Timer.PHASE, route)

    def _time_up(self, timer: _Timer, route: int) -> None:
        match timer:
            case _Timer.PHASE:
                self._end_phase(route)
            case _Timer.RELEASE:
                self._release_behind(route)
            case _Timer.STANDING:
                self.has_stood[route] = True
                self._equipment.hold_overlaps(route, NONE)
                self._on_release()
            case _Timer.SWING:
                self.prove(route)

    def _end_phase(self, route: int) -> None:
        phase, equipment = self.phases[route], self._equipment
        if phase == RoutePhase.LOCK and self._lying_wrong(route):
            self._stalled[route] = None
            self.resume()
        elif phase == RoutePhase.LOCK and any(map(equipment.has_moving_points, self._table[route].path.sections)):
            self._wait(route, self._times.throw_ms)  # they are off its way, but a train must not be beside them
        else:
            if phase == RoutePhase.EMERGENCY_RELEASE and self._was_approached[route]:
                self._call_staff(True)  # detection may have missed the train's head
            if self.phases[route] == phase:
                self.fire(route, Trigger.DONE)

    # Points and the signal.

    def _lying_wrong(self, route: int) -> Lies:
        return self._equipment.points.lying_wrong(self._equipment.lies_of(route))

    def _throw(self, route: int) -> int:
        equipment = self._equipment
        wrong = self._lying_wrong(route)
        return equipment.points.throw(tuple(lie for lie in wrong if equipment.is_free_to_move(lie[0], route)))

    def resume(self) -> None:
        """Routes whose points have not come over try again, once that could be of use."""
        equipment = self._equipment
        for route in [*self._stalled]:
            if route in self._stalled and all(
                equipment.points.is_worth_throwing(*lie) and equipment.is_free_to_move(lie[0], route)
                for lie in self._lying_wrong(route)
            ):
                self._enter(route, RoutePhase.LOCK)

    def _starts_to_swing(self, route: int, overlap: int) -> bool:
        """The facing points go first, since the old overlap is needed for as long as they lie towards it."""
        equipment = self._equipment
        on_the_way = tuple(lie for locks in self._table[route].overlaps[overlap].locks for lie in locks.points)
        wrong = [lie for lie in on_the_way if equipment.points.lies[lie[0]] != lie[1]]
        if not wrong or self.phases[route] <= RoutePhase.LOCK:
            return True
        points, position = wrong[0]
        if equipment.points.is_worth_throwing(points, position) and equipment.is_free_to_move(points, route):
            self._timers.after(self._times.throw_ms + equipment.lag_ms, _Timer.SWING, route)
            equipment.points.throw(tuple((end, position) for end in self._layout.ends_of(points)))
        return equipment.points.lies[points] == position

    def _swing(self, route: int, overlap: int) -> None:
        """The points are thrown for the route behind, so that they come over even if the new route is cancelled."""
        equipment, locking = self._equipment, self._locking
        former = locking.overlap[route] if locking.former_overlap[route] == NONE else locking.former_overlap[route]
        equipment.hold_overlaps(route, overlap, former if self.phases[route] > RoutePhase.LOCK else NONE)
        if self.phases[route] > RoutePhase.LOCK:
            wrong = equipment.points.lying_wrong(self._table[route].overlaps[overlap].lies)
            takes_ms = len(wrong) * self._times.throw_ms + self._times.lock_ms + equipment.lag_ms
            self._timers.after(takes_ms, _Timer.SWING, route)
            equipment.points.throw(tuple(lie for lie in wrong if equipment.is_free_to_move(lie[0], route)))

    def prove(self, route: int) -> None:
        """After anything that a route's signal depends on has changed."""
        way, equipment = self._layout.routes[route], self._equipment
        overlap = self._locking.overlap_of(route)
        if self._locking.former_overlap[route] != NONE and overlap and equipment.points.are_detected(overlap.lies):
            equipment.hold_overlaps(route, self._locking.overlap[route])
        if self.phases[route] != RoutePhase.AWAIT:
            return
        is_call_on = bool(self.is_call_on[route])
        excused = (*self.astride.get(way.signal, ()), *way.sections[-1:] * is_call_on)
        # A signal may stay clear while its overlap swings, but it does not clear then.
        is_swinging = self._aspects.route[way.signal] == route and self._timers.due_ms(_Timer.SWING, route) is not None
        if (
            is_proved(equipment, self._table[route].path.locks, excused)
            and is_overlap_proved(equipment, route, is_swinging)
            and (not is_call_on or self._occupancy.trains[self._berths[route]])
        ):
            self._aspects.clear(way.signal, route, is_call_on)
        else:
            self._aspects.stop(way.signal, StopCause.REPLACED)

    # Trains.

    def leave_overlaps(self, section: int) -> None:
        """A train that enters this section past a clear signal needs its overlap there no more."""
        layout, locking = self._layout, self._locking
        for behind in locking.near_section.get(section, ()):
            overlap, signal = locking.overlap_of(behind), layout.routes[behind].next_signal
            is_beyond = overlap is not None and overlap.sections[0] == section and self.phases[behind] in UNDER_TRAIN
            if is_beyond and signal is not None and self._aspects.route[signal] != NONE:
                self._equipment.hold_overlaps(behind, NONE)

    def train_entered(self, section: int, exit_edge: int) -> None:
        layout = self._layout
        signal = layout.signal_after(exit_edge)
        if signal is not None and (ahead := self.pending[signal]) != NONE and self.is_call_on[ahead]:
            self.prove(ahead)  # a call-on waits for its train to come near
        if (route := self._locking.claims[section]) == NONE:
            return
        way = layout.routes[route]
        is_other_train = self.is_call_on[route] and section == way.sections[-1] and len(way.sections) > 1
        if exit_edge in way.edges and not is_other_train:
            self.fire(route, Trigger.TRAIN)
        if section == way.sections[-1]:
            self._time_to_stand(route, self._timers.now_ms)

    def _time_to_stand(self, route: int, since_ms: int) -> None:
        row = self._table[route]
        has_other_locks = row.overlaps or row.path.flank_sections or row.path.lies != self._layout.routes[route].points
        if has_other_locks and self.phases[route] in UNDER_TRAIN:
            self._timers.at(since_ms + row.overlap_release_ms, _Timer.STANDING, route)

    def train_left(self, section: int, exit_edge: int) -> None:
        self._cleared_ms[section] = self._timers.now_ms
        for edge in self._layout.after(exit_edge)[:1]:
            ahead = self._locking.claims[self._layout.edges[edge].section]
            if ahead != NONE and self._berths[ahead] == section and self.phases[ahead] == RoutePhase.RELEASE_APPROACH:
                self.fire(ahead, Trigger.DONE)
        if (route := self._locking.claims[section]) != NONE:
            self._release_behind(route)

    def _release_behind(self, route: int) -> None:
        """Each section is released once the train has left it and the one behind has been released."""
        if self.phases[route] != RoutePhase.RELEASE_ROUTE:
            return
        before = self._locking.released[route]
        for locks in self._locking.unreleased(route):
            if self._occupancy.trains[locks.section]:
                break
            if (due_ms := self._cleared_ms[locks.section] + self._times.release_ms) > self._timers.now_ms:
                self._timers.at(due_ms, _Timer.RELEASE, route)
                break
            self._equipment.release_next(route)
        else:
            self.fire(route, Trigger.DONE)
            return
        if self._locking.released[route] > before:
            self._on_release()

    def is_about_to_release(self, section: int) -> bool:
        route = self._locking.claims[section]
        return route != NONE and self._timers.due_ms(_Timer.RELEASE, route) is not None

    def _release_all(self, route: int) -> None:
        self._show(route, RoutePhase.IDLE)
        for timer in _Timer:
            self._timers.cancel(timer, route)
        if self.pending[signal := self._layout.routes[route].signal] == route:
            self.pending[signal] = NONE
        del self._active[route]
        self._was_approached[route] = self.is_overrun[route] = False
        self._equipment.hold_overlaps(route, NONE)
        for _ in self._locking.unreleased(route):
            self._equipment.release_next(route)

    def standing_at(self, signal: int) -> list[int]:
        """The routes under a train that has been timed to a stand at a signal."""
        layout, found = self._layout, list[int]()
        route = self._route_ending_at(signal)
        if route != NONE and self.has_stood[route]:
            while route != NONE and route not in found:
                found.append(route)
                is_longer = self.phases[route] == RoutePhase.RELEASE_APPROACH
                route = self._route_ending_at(layout.routes[route].signal) if is_longer else NONE
        return found

    def _route_ending_at(self, signal: int) -> int:
        behind = self._layout.before(self._layout.signals[signal].edges[0])
        route = self._locking.claims[self._layout.edges[behind[0]].section] if behind else NONE
        return route if route != NONE and self._layout.routes[route].next_signal == signal else NONE

    # What staff say.

    def give_up(self, sections: Sequence[int]) -> None:
        """The train in these sections has stopped to reverse or to be put away, and needs no more of its route."""
        claims = {self._locking.claims[section] for section in sections} - {NONE}
        for route in sorted(claims, key=lambda route: (self._claimed_ms[route], route)):
            if self.phases[route] not in UNDER_TRAIN:
                continue
            elsewhere = (locks.section for locks in self._locking.unreleased(route) if locks.section not in sections)
            if not self.is_call_on[route] or not any(self._occupancy.trains[section] for section in elsewhere):
                self._enter(route, RoutePhase.IDLE)  # or else it is the route of the train behind

    def start_astride(self, route: int) -> None:
        """Its train was in it already, so detection shows nothing."""
        self.fire(route, Trigger.TRAIN)
        if self._occupancy.trains[self._layout.routes[route].sections[-1]]:
            self._time_to_stand(route, self._timers.now_ms)

    def undo_false_entries(self, entered_ms: Sequence[int]) -> None:
        """A route that no train has really entered waits for one again, or goes on being cancelled."""
        for route in [*self._active]:
            way = self._layout.routes[route]
            is_whole = self.phases[route] in UNDER_TRAIN and not self._locking.released[route]
            if is_whole and not self.is_overrun[route] and entered_ms[way.edges[0]] < self._claimed_ms[route]:
                self._timers.cancel(_Timer.STANDING, route)
                self.pending[way.signal] = route
                self._aspects.was_not_passed(way.signal)
                is_cancelled = self._is_cancelled[route] or way.signal in self._aspects.held
                self._enter(route, RoutePhase.EMERGENCY_STOP if is_cancelled else RoutePhase.AWAIT)

    def add_missed_entries(self, entered_ms: Sequence[int]) -> None:
        """And times each train to a stand from when it really entered the last section of its route."""
        for route in [*self._active]:
            way = self._layout.routes[route]
            if entered_ms[way.edges[0]] >= self._claimed_ms[route]:
                self.fire(route, Trigger.TRAIN)
            if route in self._active and not self.has_stood[route]:
                self._timers.cancel(_Timer.STANDING, route)
                if (berth_ms := entered_ms[way.visits[-1].first_edge]) >= self._claimed_ms[route]:
                    self._time_to_stand(route, berth_ms)
