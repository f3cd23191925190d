"""The aspect of each signal. Whether one may clear is for its route or its block to say."""

from array import array
from collections import defaultdict
from collections.abc import Container, Sequence

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.field.interface import Indicator, SignalOrders, StopCause
from blockpost.nodes.field.interlocking import NONE
from blockpost.protocol.field.states import ElementKind, SignalState
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import SignalKind

STOP, CAUTION, PRELIMINARY, CLEAR, HELD, SHUNT = SignalState


def aspect_before(aspects: int, next_aspect: SignalState) -> SignalState:
    """What a cleared signal with this many aspects shows, given the signal after it."""
    if aspects > 2 and next_aspect in (STOP, SHUNT):
        return CAUTION
    if aspects > 3 and next_aspect is CAUTION:
        return PRELIMINARY
    return CLEAR


class Aspects:
    """A signal follows what the next one is detected to show, not what that one has been ordered to."""

    def __init__(
        self,
        infrastructure: Infrastructure,
        lies: Sequence[int],
        timers: TimerQueue,
        orders: SignalOrders,
        outstations: Indicator,
        is_remote: bool,
    ) -> None:
        """If the trackside `is_remote`, a signal may be showing proceed before its detection says so."""
        self._is_remote, self._has_started = is_remote, False
        self._layout, self._table = infrastructure.layout, infrastructure.control_table
        self._lies, self._timers, self._orders, self._outstations = lies, timers, orders, outstations
        count = len(self._layout.signals)
        self.route = array("i", [NONE]) * count  # that each has been ordered to clear for
        self.held: set[int] = set()
        self._is_call_on = bytearray(count)
        self._shown = [STOP] * count
        self._is_clear = bytearray(count)
        self._is_passed = bytearray(count)  # since it last cleared
        self._seen_until_ms = array("q", [0]) * count  # after it goes back, a driver may be unable to stop until then
        self._stopping_ms = [  # by signal
            max((self._table[route].approach_release_ms for route in self._layout.routes_from.get(n, ())), default=0)
            for n in range(count)
        ]
        self._behind = array("i", [NONE]) * count  # the signal that last cleared up to each
        # The distant signals whose way has led to each signal, and over each set of points.
        self._distants_of: dict[int, set[int]] = defaultdict(set)
        self._distants_over: dict[int, set[int]] = defaultdict(set)

    def start(self, own: Container[int]) -> None:
        """No signal clears before this."""
        self._has_started = True
        for index, signal in enumerate(self._layout.signals):
            if signal.kind is SignalKind.DISTANT and index in own:
                self._repeat(index)

    def may_be_passed(self, signal: int) -> bool:
        """It is clear, or has been put back so lately that a driver may still run past it."""
        if self._is_clear[signal] or (self._is_remote and self.route[signal] != NONE):
            return True
        return not self._is_passed[signal] and self._timers.now_ms < self._seen_until_ms[signal]

    def clear(self, signal: int, route: int, is_call_on: bool = False) -> None:
        if self.route[signal] == NONE and self._has_started:
            self.route[signal] = route
            if self._is_remote:
                self._is_passed[signal] = False
            self._is_call_on[signal] = is_call_on
            if (ahead := self._layout.routes[route].next_signal) is not None:
                self._behind[ahead] = signal
            self._order(signal)

    def stop(self, signal: int, cause: StopCause) -> None:
        self._is_passed[signal] |= cause is not StopCause.REPLACED
        if self.route[signal] != NONE:
            self.route[signal] = NONE
            if self._is_remote:
                self._note_seen(signal)
            self._orders.stop(signal, cause)

    def was_not_passed(self, signal: int) -> None:
        self._is_passed[signal] = False

    def allow_to_pass(self, block: int) -> None:
        """A driver has been told to pass its signal at stop."""
        self._is_passed[signal := self._layout.routes[block].signal] = False
        self._note_seen(signal)

    def _note_seen(self, signal: int) -> None:
        self._seen_until_ms[signal] = self._timers.now_ms + self._stopping_ms[signal]

    def set_held(self, signal: int, is_held: bool) -> None:
        (self.held.add if is_held else self.held.discard)(signal)
        self._indicate(signal)

    def detect(self, signal: int, aspect: SignalState, is_clear: bool) -> None:
        if is_clear != self._is_clear[signal]:
            self._is_clear[signal] = is_clear
            self._is_passed[signal] &= not is_clear
            self._note_seen(signal)
        if aspect is self._shown[signal]:
            return
        self._shown[signal] = aspect
        self._indicate(signal)
        for distant in sorted(self._distants_of.get(signal, ())):
            self._repeat(distant)
        if (behind := self._behind[signal]) != NONE and self.route[behind] != NONE:
            self._order(behind)

    def follow_points(self, points: int) -> None:
        for distant in sorted(self._distants_over.get(points, ())):
            self._repeat(distant)

    def _signal_beyond(self, distant: int) -> int | None:
        layout, onward = self._layout, list(self._layout.signals[distant].edges)
        for _ in layout.edges:  # the track may be a ring
            if not onward:
                break
            edge = onward[0]
            if needs := layout.edges[edge].points:
                self._distants_over[needs[0]].add(distant)
                edge = edge if self._lies[needs[0]] == needs[1] else onward[-1]
            if (signal := layout.signal_after(edge)) is not None:
                self._distants_of[signal].add(distant)
                return signal
            onward = layout.after(edge)
        return None

    def _repeat(self, distant: int) -> None:
        """A distant signal repeats the signal that the points lead to."""
        main = self._signal_beyond(distant)
        aspect = aspect_before(3, STOP if main is None else self._shown[main])
        self._outstations.indicate(ElementKind.SIGNAL, distant, aspect)
        self._orders.repeat(distant, aspect)

    def _indicate(self, signal: int) -> None:
        aspect = self._shown[signal]
        is_held = aspect is STOP and signal in self.held
        self._outstations.indicate(ElementKind.SIGNAL, signal, HELD if is_held else aspect)

    def _order(self, signal: int) -> None:
        route, own = self._layout.routes[self.route[signal]], self._layout.signals[signal]
        if own.kind is SignalKind.HAND:
            aspect = STOP
        elif route.shunt or self._is_call_on[signal]:
            aspect = SHUNT
        else:
            beyond = CLEAR if route.boundary else STOP
            aspect = aspect_before(own.aspects, beyond if route.next_signal is None else self._shown[route.next_signal])
        self._orders.clear(signal, aspect, self.route[signal], bool(self._is_call_on[signal]))
