"""A train and its driver. Each run is worked out whole, and the train wakes only where something happens."""

from collections.abc import Callable
from enum import Enum
from functools import partial
from math import ceil, floor, inf
from random import Random

from blockpost.ext.motion import Run
from blockpost.nodes.field.authority import Authority, Beneath
from blockpost.nodes.field.limits import Limits, braking_m
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.node import Timer
from blockpost.nodes.running import ON_SIGHT_MPS, SHUNTING_MPS, dynamics
from blockpost.topology.clock import to_ms
from blockpost.topology.driving import TOLERANCE_M
from blockpost.topology.layout import Route, SignalKind
from blockpost.topology.timetable import Action, Unit

WAIT_AT_BLOCK_SIGNAL_MS = 30_000  # before going on at sight, where that is allowed
GAP_M = 25.0  # kept to the train ahead
MOVE_UP_EVERY_MS = 5000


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
        random: Random,
        on_done: Callable[[], None],
    ) -> None:
        self.index, self.unit, self._railway, self._fleet = index, unit, railway, fleet
        self._random, self._on_done = random, on_done
        self.number = unit.id
        self.state = State.OUTSIDE
        self.authority = Authority(railway.layout, unit)
        self.calls_made = 0
        self._dynamics = dynamics(unit.stock)
        self._head_m = unit.head_m  # while there is no run
        self._run: Run | None = None
        self._run_start_ms = 0
        self._target_m = 0.0
        self._timer: Timer | None = None
        self._is_dwelling = False
        self.limits = Limits(railway, self.authority)
        self.extra_dwell_ms: dict[int, int] = {}  # by call
        self.has_failed = False
        self.stops_begun = 0  # no call before this one can be made longer
        self._fails_at_m: float | None = None
        self._is_obstructed = False  # its run ends short of its authority: it has failed, or a train is ahead
        self._followers: list[Callable[[], None]] = []  # called when it next sets off

    def enter(self, route: Route, speed_mps: float) -> None:
        """Comes in as fast as asked, if it could still stop at the first signal that is not clear."""
        is_placed = self._railway.layout.signals[route.signal].kind is SignalKind.PLACING
        self._railway.truth.train(self.unit.id, "placed" if is_placed else "appeared")
        self._accept(route, self._head_m)
        while self._drive(self._head_m, speed_mps).start_mps < speed_mps and not self.authority.stops:
            if self._is_obstructed or (onward := self._route_ahead()) is None:
                break
            self._accept(onward, self._head_m)
        while self.authority.marks and self.authority.marks[0].at_m <= self._head_m and self._is_mark_due():
            self._pass_mark()

    @property
    def number_for_the_centre(self) -> str:
        """The centre shows the next number from arrival on; the train itself takes it as it leaves."""
        is_changing = self._is_dwelling and self.calls_made < len(self.unit.calls)
        return self.unit.calls[self.calls_made].service.number if is_changing else self.number

    def reconsider(self, lowest_mps: float) -> None:
        """After a fault or restriction has begun or ended."""
        if not self.has_failed:
            self._fails_at_m = None
        if self.state not in (State.OUTSIDE, State.DONE) and (self._run is not None or self._is_obstructed):
            head_m, speed_mps = self._place()
            self.limits.allow_for_braking(
                head_m + braking_m(speed_mps, lowest_mps, self.unit.stock.braking_mps2), speed_mps
            )
            self._drive(head_m, speed_mps)

    # Signals.

    def _route_ahead(self) -> Route | None:
        railway, signal, stand = self._railway, self.authority.signal, self.authority.stand
        if signal is None:
            return None
        index = railway.signals.route[signal]
        if index is None and stand and stand.overlap and signal not in railway.signals.held:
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
        if route := self._route_ahead():
            head_m, speed_mps = self._place()
            self._accept(route, head_m)
            self._drive(head_m, speed_mps)
            return
        if authority.signal is not None:
            self._railway.signals.watcher[authority.signal] = self._look
            if authority.stand and authority.stand.overlap:
                self._railway.block.when_freed.append(self._look_if_astride)
            elif self._railway.rules.permissive and self.state is State.STANDING:
                self._railway.agenda.after(WAIT_AT_BLOCK_SIGNAL_MS, partial(self._go_on_sight, authority.signal))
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
        if not (is_still_there and routes and routes[0].automatic):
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
        ahead = [Beneath(mark.step, mark.at_m + mark.length_m) for mark in authority.marks if mark.step is not None]
        for own in [*authority.beneath][-1:] + ahead:
            section = layout.steps[own.step].section
            queue = self._railway.block.occupants[section]
            if before := queue[: queue.index(self.index)] if self.index in queue else queue:
                other = self._fleet[before[-1]]
                theirs = next(b for b in other.authority.beneath if layout.steps[b.step].section == section)
                if layout.line_of.get(theirs.step) != layout.line_of.get(own.step):
                    return other, -inf  # it has turned round
                return other, own.end_m - (theirs.end_m - other._place()[0]) - other.unit.stock.length_m - GAP_M
        return None

    def _move_up(self) -> None:
        if self._is_obstructed and self._run is None:
            self._drive(self._head_m, 0)

    def _signal_replaced(self, signal: int) -> None:
        """Stops short of the signal if the brakes allow; otherwise the route beyond stays locked for it."""
        authority, signals = self.authority, self._railway.signals
        acceptance = next(accepted for accepted in authority.accepted if accepted.signal == signal)
        head_m, speed_mps = self._place()
        if self._plan_run(head_m, acceptance.at_m, speed_mps, 0).start_mps < speed_mps - 0.01:
            return
        if authority.signal is not None:
            signals.watcher.pop(authority.signal, None)
        for given_up in authority.cut_back(acceptance):
            signals.promised.pop(given_up, None)
        self._drive(head_m, speed_mps)

    # Motion.

    def _place(self) -> tuple[float, float]:
        if self._run is None:
            return self._head_m, 0.0
        return self._run.state_at((self._railway.agenda.now_ms - self._run_start_ms) / 1000)

    def _plan_run(self, from_m: float, to_m: float, start_mps: float, end_mps: float) -> Run:
        return Run(self._dynamics, self.limits.track(), self.authority.start_m, from_m, to_m, start_mps, end_mps)

    def _drive(self, head_m: float, speed_mps: float) -> Run:
        authority, stock = self.authority, self.unit.stock
        if authority.stops:
            self._target_m, end_mps = authority.stops[0][1], 0.0
        elif authority.leads_out:
            self._target_m, end_mps = authority.end_m + stock.length_m, stock.top_speed_mps
        else:
            self._target_m, end_mps = authority.end_m, 0.0
        if self.has_failed and self._fails_at_m is None:
            self._fails_at_m = head_m + braking_m(speed_mps, 0, stock.braking_mps2) + (0 if authority.beneath else 1)
        obstacle_m = inf if self._fails_at_m is None else self._fails_at_m
        if authority.limits_mps and (ahead := self._train_ahead()):
            obstacle_m = min(obstacle_m, ahead[1])
        self._is_obstructed = obstacle_m < self._target_m
        if self._is_obstructed:
            self._target_m, end_mps = max(obstacle_m, head_m), 0.0
        if self._followers and self._target_m > head_m:
            self._call_followers()
        self._run = run = self._plan_run(head_m, self._target_m, speed_mps, end_mps)
        self._run_start_ms = self._railway.agenda.now_ms
        self.state = State.RUNNING
        self._schedule()
        return run

    def _call_followers(self) -> None:
        while self._followers:
            self._railway.agenda.after(MOVE_UP_EVERY_MS, self._followers.pop())

    def _is_mark_due(self) -> bool:
        """A head that stops exactly at a joint has not passed it."""
        return self.authority.marks[0].at_m < self._target_m - TOLERANCE_M

    def _schedule(self) -> None:
        """Sets the timer for the nearest of: the head at a mark, the tail at a joint, the warning point, the end."""
        authority, run = self.authority, self._run
        assert run is not None
        head_m = authority.marks[0].at_m if authority.marks and self._is_mark_due() else inf
        tail_m = authority.beneath[0].end_m + self.unit.stock.length_m if authority.beneath else inf
        must_look = self.state is State.RUNNING and not (authority.stops or authority.leads_out or self._is_obstructed)
        action: Callable[[], None]
        if must_look and run.braking_from_m < min(head_m, tail_m - TOLERANCE_M):
            at_ms, action = floor(run.time_at(run.braking_from_m) * 1000), self._look
        elif head_m <= tail_m and head_m < inf:
            at_ms, action = ceil(run.time_at(head_m) * 1000), self._pass_mark
        elif tail_m <= self._target_m + TOLERANCE_M:
            at_ms, action = ceil(run.time_at(tail_m) * 1000), self._clear_section
        else:
            at_ms, action = ceil(run.duration_s * 1000), self._halt
        if self._timer:
            self._timer.cancel()
        self._timer = self._railway.agenda.at(self._run_start_ms + at_ms, action)

    def _pass_mark(self) -> None:
        railway, authority = self._railway, self.authority
        mark = authority.marks.popleft()
        if mark.step is None:
            self._record_call(mark.call)
        else:
            if authority.accepted and authority.accepted[0].at_m <= mark.at_m + TOLERANCE_M:
                railway.signals.promised.pop(authority.accepted.popleft().signal, None)
            authority.beneath.append(Beneath(mark.step, mark.at_m + mark.length_m))
            railway.truth.entered(self.unit.id, self.number, mark.step, self._place()[1])
            railway.lookout.entered(self.number, railway.layout.steps[mark.step].section)
            railway.interlocking.occupy(mark.step, self.index)
        self._schedule()

    def _clear_section(self) -> None:
        self._vacate()
        if self.authority.beneath:
            self._schedule()
        else:
            self._finish("left")

    def _vacate(self) -> None:
        step = self.authority.leave_section().step
        section = self._railway.layout.steps[step].section
        self._railway.truth.left(self.unit.id, section)
        self._railway.lookout.left(self.number, section)
        self._railway.interlocking.vacate(step, self.index)

    # Stops.

    def _halt(self) -> None:
        railway, authority = self._railway, self.authority
        self._head_m, self._run, self.state = self._target_m, None, State.STANDING
        if self._is_obstructed:
            if self.has_failed:
                return
            ahead = self._train_ahead()
            if ahead and ahead[0]._run is None and ahead[1] < self._head_m + 1:
                ahead[0]._followers.append(self._move_up)
            else:
                railway.agenda.after(MOVE_UP_EVERY_MS, self._move_up)
            return
        if not authority.stops:
            self._look()
            return
        # Passing places that lie exactly where it stands are met too.
        while authority.marks and authority.marks[0].step is None and authority.marks[0].call < authority.stops[0][0]:
            self._record_call(authority.marks.popleft().call)
        index, _ = authority.stops.popleft()
        call = self.unit.calls[index]
        self._record_call(index)
        self._is_dwelling, self.stops_begun = True, index + 1
        if call.action is Action.REVERSE:
            self._reverse()
        if call.action is not Action.STOP:
            railway.interlocking.give_up(self.index)
            railway.interlocking.serve_queue()
        ready_ms = railway.agenda.now_ms + to_ms(call.dwell.draw_s(self._random))
        railway.agenda.at(
            max(ready_ms, call.departure_ms or 0) + self.extra_dwell_ms.get(index, 0),
            self._stable if call.action is Action.STABLE else self._depart,
        )

    def _reverse(self) -> None:
        railway, authority = self._railway, self.authority
        head_m = authority.reverse(self._head_m)
        if head_m is None or authority.stand is None:
            return
        self._head_m, self._fails_at_m = head_m, None
        self.limits.allow_for_braking(-inf, 0)
        railway.truth.train(self.unit.id, "reversed")
        for occupied in authority.beneath:
            railway.block.turn(occupied.step ^ 1)
        if authority.stand.overlap:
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
        self._finish(None)

    def _record_call(self, index: int) -> None:
        layout, beneath = self._railway.layout, self.authority.beneath
        track = layout.sections[layout.steps[beneath[-1].step].section].track if beneath else None
        self._railway.truth.call(self.unit.id, self.unit.calls[index], track)
        self.calls_made = index + 1

    def _finish(self, how: str | None) -> None:
        if how:
            self._railway.truth.train(self.unit.id, how)
        self.state, self._run = State.DONE, None
        self._railway.lookout.gone(self.number)
        self._call_followers()
        self._on_done()
