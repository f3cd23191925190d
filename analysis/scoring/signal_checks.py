"""Judges each train as it passes a signal, and works out what speed the signal allows it."""

from collections.abc import Iterator
from math import ceil, inf

from blockpost.analysis.scoring.findings import Allowance, PassedAtStop, Rule
from blockpost.analysis.scoring.motion_record import MotionRecord, Overrun
from blockpost.analysis.scoring.replay import Replay, Shown, Train
from blockpost.analysis.scoring.speed_checks import ON_SIGHT_MPS, SHUNTING_MPS
from blockpost.nodes.base import truth
from blockpost.topology.model.layout import Signal, SignalKind

_SHUNTING_KINDS = (SignalKind.SHUNTING, SignalKind.HAND)


class SignalChecks:
    def __init__(self, replay: Replay) -> None:
        self._replay, self._layout = replay, replay.layout
        self._posts = {  # by the edge that begins there
            (self._layout.edges[edge], signal.kind is SignalKind.DISTANT): signal
            for signal in self._layout.signals
            for edge in signal.edges
            if not signal.is_entry
        }

    def change(self, index: int, shows: truth.SignalShows) -> None:
        signals, now_ms = self._replay.signals, self._replay.now_ms
        signals[index] = Shown(shows, now_ms, *(() if shows == "proceed" else signals[index][2:]))

    def show_subsidiary(self, index: int, is_call_on: bool) -> None:
        """It binds the next train to pass, or at once a train that has reversed with its head beyond the signal."""
        replay, shown = self._replay, self._replay.signals[index]
        replay.signals[index] = shown._replace(is_shunt=True, is_call_on=is_call_on or shown.is_call_on)
        edges = [self._layout.edges[edge] for edge in self._layout.signals[index].edges]
        for train in replay.occupants[edges[0].section]:
            stretches = train.motion.stretches
            beyond = [number for number, stretch in enumerate(stretches) if stretch.edge in edges]
            # A call-on may lead straight into the platform, where the train that stands there is not bound by it.
            if beyond and not (is_call_on and self._layout.sections[edges[0].section].station):
                train.signalled_mps, train.is_called_on = SHUNTING_MPS, is_call_on
                stretches[beyond[-1] :] = [one._replace(signalled_mps=SHUNTING_MPS) for one in stretches[beyond[-1] :]]

    def pass_signal(self, train: Train, index: int, event: truth.SectionEntered) -> None:
        replay, signal, shown = self._replay, self._layout.signals[index], self._replay.signals[index]
        is_at_stop = shown.shows != "proceed"
        train.overrun_ms = self._too_late_ms(train, signal, shown) if is_at_stop else None
        if is_at_stop and replay.late.lag_ms and (warned_ms := self._warned_late_ms(train, index, shown)) is not None:
            if train.overrun_ms is None:
                replay.allow(Allowance.LINK_LATENCY)
            train.overrun_ms = warned_ms
        is_too_late, overruns = train.overrun_ms is not None, train.motion.overruns
        if overruns and overruns[-1].end_m == inf:
            overruns[-1] = overruns[-1]._replace(end_m=train.motion.end_m)
        if train.overrun_ms is not None:
            overruns.append(Overrun(train.overrun_ms, train.motion.end_m))
        is_permissive = replay.rules.permissive and signal.kind is SignalKind.AUTOMATIC
        train.is_on_sight = is_at_stop and not is_too_late and is_permissive
        train.is_called_on = shown.is_call_on and (is_too_late or not is_at_stop)
        if train.is_on_sight:
            replay.allow(Allowance.ON_SIGHT)
        elif is_at_stop:
            passed = PassedAtStop(replay.now_ms, event.train, signal.id, event.speed_mps, is_too_late)
            replay.findings.passed_at_stop.append(passed)
            if is_too_late:
                replay.allow(Allowance.SIGNAL_PUT_BACK)
            else:
                replay.report(
                    Rule.PASSED_AT_STOP, f"train {train.unit} passed signal {signal.id} at stop", signal, train.unit
                )
        is_shunting = shown.is_shunt or signal.kind in _SHUNTING_KINDS
        train.signalled_mps = ON_SIGHT_MPS if train.is_on_sight else SHUNTING_MPS if is_shunting else inf

    def _too_late_ms(self, train: Train, signal: Signal, shown: Shown) -> int | None:
        """When the driver could first know that he had to stop, if his brakes could not then keep him from here."""
        motion = train.motion
        moments_ms = [] if train.overrun_ms is None else [train.overrun_ms]  # he is still braking for the last one
        # A train may have set off in the same millisecond, on the aspect that the signal showed until then.
        if shown.shows == "replaced" and motion.has_moved_since(shown.since_ms + 1):
            is_lineside = motion.stock.is_lineside
            moments_ms.append(self._first_seen_ms(motion, signal, shown.since_ms) if is_lineside else shown.since_ms)
        return next((at_ms for at_ms in moments_ms if motion.was_unable_to_stop(at_ms, motion.end_m)), None)

    def _warned_late_ms(self, train: Train, index: int, shown: Shown) -> int | None:
        """The signals that warn a lineside driver of this one follow it only when their interlocking has answered."""
        replay, motion = self._replay, train.motion
        if shown.shows != "replaced" or not motion.stock.is_lineside or not motion.has_moved_since(shown.since_ms):
            return None
        warned_ms = min(shown.since_ms + replay.late.answer_ms(index), replay.now_ms)
        known_ms = self._first_seen_ms(motion, self._layout.signals[index], warned_ms)
        return known_ms if motion.was_unable_to_stop(known_ms, motion.end_m) else None

    def _first_seen_ms(self, motion: MotionRecord, signal: Signal, since_ms: int) -> int:
        """When a lineside driver first had in sight this signal, or one that warns of it, after it was put back."""
        head_m = motion.state_at(since_ms)[0]
        posts = [(motion.end_m, signal), *self._warnings(motion)]
        seen_m = min(at_m - self._sighting_m(post) for at_m, post in posts if post is signal or at_m > head_m)
        return max(since_ms, ceil(min(motion.time_at(seen_m + motion.margin_m), self._replay.now_ms)))

    def _warnings(self, motion: MotionRecord) -> Iterator[tuple[float, Signal]]:
        """The signals behind a train's head whose aspects depend on the one that it is at, with their places."""
        aspects_needed = 3
        for start_m, _, edge, signalled_mps in reversed(motion.stretches):
            if aspects_needed == 3 and (distant := self._posts.get((edge, True))):
                yield start_m, distant
            if main := self._posts.get((edge, False)):
                if main.aspects < aspects_needed or signalled_mps < inf:
                    return
                yield start_m, main
                aspects_needed += 1

    def _sighting_m(self, signal: Signal) -> float:
        layout, first = self._layout, signal.edges[0]
        line_mps = max(layout.edges[edge].speed_mps for edge in layout.before(first) or [first])
        return line_mps * self._replay.rules.sighting_ms / 1000
