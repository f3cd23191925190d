"""A train and its driver. Each run is worked out whole, and the train wakes only where something happens."""

from collections.abc import Callable
from enum import Enum
from math import ceil, floor, inf
from random import Random

from blockpost.ext.motion import Run
from blockpost.nodes.field.authority import Authority, Beneath
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.node import Timer
from blockpost.nodes.running import dynamics
from blockpost.topology.clock import to_ms
from blockpost.topology.driving import TOLERANCE_M
from blockpost.topology.layout import Route, SignalKind
from blockpost.topology.timetable import Action, Unit


class State(Enum):
    OUTSIDE = "outside"
    RUNNING = "running"
    APPROACHING = "approaching"  # past the warning point of a signal at stop
    STANDING = "standing"
    DONE = "done"


class Train:
    def __init__(self, index: int, unit: Unit, railway: Railway, random: Random, on_done: Callable[[], None]) -> None:
        self.index, self.unit, self._railway, self._random, self._on_done = (index, unit, railway, random, on_done)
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

    def enter(self, route: Route, speed_mps: float) -> None:
        """Comes in as fast as asked, if it could still stop at the first signal that is not clear."""
        is_placed = self._railway.layout.signals[route.signal].kind is SignalKind.PLACING
        self._railway.truth.train(self.unit.id, "placed" if is_placed else "appeared")
        self._accept(route, self._head_m)
        while self._drive(self._head_m, speed_mps).start_mps < speed_mps and not self.authority.stops:
            if (onward := self._route_ahead()) is None:
                break
            self._accept(onward, self._head_m)
        while self.authority.marks and self.authority.marks[0].at_m <= self._head_m and self._is_mark_due():
            self._pass_mark()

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
        self.authority.extend(route, head_m)

    def _look(self) -> None:
        """At the warning point, at departure, and whenever the signal that it waits for clears."""
        authority = self.authority
        if self._is_dwelling or authority.stops or self.state is State.DONE:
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
        if self.state is State.RUNNING:
            self.state = State.APPROACHING
            self._schedule()

    def _look_if_astride(self) -> None:
        if self.authority.stand:
            self._look()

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
            del signals.promised[given_up]
        self._drive(head_m, speed_mps)

    # Motion.

    def _place(self) -> tuple[float, float]:
        if self._run is None:
            return self._head_m, 0.0
        return self._run.state_at((self._railway.agenda.now_ms - self._run_start_ms) / 1000)

    def _plan_run(self, from_m: float, to_m: float, start_mps: float, end_mps: float) -> Run:
        pieces = self._railway.pieces
        track = [pieces[step] for step in self.authority.steps]
        return Run(self._dynamics, track, self.authority.start_m, from_m, to_m, start_mps, end_mps)

    def _drive(self, head_m: float, speed_mps: float) -> Run:
        authority, stock = self.authority, self.unit.stock
        if authority.stops:
            self._target_m, end_mps = authority.stops[0][1], 0.0
        elif authority.leads_out:
            self._target_m, end_mps = authority.end_m + stock.length_m, stock.top_speed_mps
        else:
            self._target_m, end_mps = authority.end_m, 0.0
        self._run = run = self._plan_run(head_m, self._target_m, speed_mps, end_mps)
        self._run_start_ms = self._railway.agenda.now_ms
        self.state = State.RUNNING
        self._schedule()
        return run

    def _is_mark_due(self) -> bool:
        """A head that stops exactly at a joint has not passed it."""
        return self.authority.marks[0].at_m < self._target_m - TOLERANCE_M

    def _schedule(self) -> None:
        """Sets the timer for the nearest of: the head at a mark, the tail at a joint, the warning point, the end."""
        authority, run = self.authority, self._run
        assert run is not None
        head_m = authority.marks[0].at_m if authority.marks and self._is_mark_due() else inf
        tail_m = authority.beneath[0].end_m + self.unit.stock.length_m if authority.beneath else inf
        must_look = self.state is State.RUNNING and not authority.stops and not authority.leads_out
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
                del railway.signals.promised[authority.accepted.popleft().signal]
            authority.beneath.append(Beneath(mark.step, mark.at_m + mark.length_m))
            railway.truth.entered(self.unit.id, self.number, mark.step, self._place()[1])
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
        self._railway.truth.left(self.unit.id, self._railway.layout.steps[step].section)
        self._railway.interlocking.vacate(step, self.index)

    # Stops.

    def _halt(self) -> None:
        railway, authority = self._railway, self.authority
        self._head_m, self._run, self.state = self._target_m, None, State.STANDING
        if not authority.stops:
            self._look()
            return
        # Passing places that lie exactly where it stands are met too.
        while authority.marks and authority.marks[0].step is None and authority.marks[0].call < authority.stops[0][0]:
            self._record_call(authority.marks.popleft().call)
        index, _ = authority.stops.popleft()
        call = self.unit.calls[index]
        self._record_call(index)
        self._is_dwelling = True
        if call.action is Action.REVERSE:
            self._reverse()
        if call.action is not Action.STOP:
            railway.interlocking.give_up(self.index)
            railway.interlocking.serve_queue()
        ready_ms = railway.agenda.now_ms + to_ms(call.dwell.draw_s(self._random))
        railway.agenda.at(
            max(ready_ms, call.departure_ms or 0), self._stable if call.action is Action.STABLE else self._depart
        )

    def _reverse(self) -> None:
        railway, authority = self._railway, self.authority
        head_m = authority.reverse(self._head_m)
        if head_m is None or authority.stand is None:
            return
        self._head_m = head_m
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
        self._on_done()
