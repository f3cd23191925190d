"""Signals as drivers see them. Whether one may clear, and to what aspect, is for the interlocking to say."""

from array import array
from collections.abc import Callable, Sequence

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.field.interface import Detection, StopCause
from blockpost.nodes.field.trackside.device_orders import DeviceOrders
from blockpost.nodes.field.truth import TruthRecorder
from blockpost.protocol.field.states import SignalState
from blockpost.topology.model.layout import Layout


class Signals:
    """A signal that is stuck stays at stop. So does one that is a real device, until it confirms a proceed aspect."""

    interlocking: Detection

    def __init__(
        self, layout: Layout, timers: TimerQueue, truth: TruthRecorder, orders: DeviceOrders, entered_ms: Sequence[int]
    ) -> None:
        """`entered_ms` has, by edge, when a head last passed."""
        self._layout, self._timers, self._truth = layout, timers, truth
        self._orders, self._entered_ms = orders, entered_ms
        count = len(layout.signals)
        self.route: list[int | None] = [None] * count  # the route that each is cleared for
        self.aspect = [SignalState.STOP] * count
        self.is_call_on = bytearray(count)
        self.cleared_ms = array("q", [0]) * count
        self.on_change: Callable[[int], None] = lambda signal: None  # it has cleared, or gone back to stop
        self.on_aspect: Callable[[int], None] = lambda signal: None  # a clear or distant one shows something else
        self._ordered: dict[int, tuple[SignalState, int]] = {}  # the aspect and the route
        self._stuck: set[int] = set()
        self._unconfirmed = set(orders.signals)

    def clear(self, signal: int, aspect: SignalState, route: int, is_call_on: bool) -> None:
        self._ordered[signal], self.is_call_on[signal] = (aspect, route), is_call_on
        self._light(signal)

    def stop(self, signal: int, cause: StopCause) -> None:
        del self._ordered[signal]
        self._order_stop(signal)
        self._put_back(signal, cause)

    def repeat(self, distant: int, aspect: SignalState) -> None:
        if aspect is not self.aspect[distant]:
            self.aspect[distant] = aspect
            self._truth.aspect(distant, aspect)
            self.on_aspect(distant)
        if distant in self._orders.signals:
            self._orders.show(distant, aspect.name.lower())

    def is_passed(self, signal: int) -> bool:
        """By a train, since it last cleared."""
        return any(self._entered_ms[edge] >= self.cleared_ms[signal] for edge in self._layout.signals[signal].edges)

    def set_stuck(self, signal: int, is_stuck: bool) -> None:
        (self._stuck.add if is_stuck else self._stuck.discard)(signal)
        if is_stuck:
            self._order_stop(signal)
            self._put_back(signal, StopCause.REPLACED)
        elif signal in self._ordered:
            self._light(signal)

    def confirm(self, signal: int, shows_proceed: bool) -> None:
        """Takes what a real device says of itself."""
        if not shows_proceed:
            self._unconfirmed.add(signal)
            self._put_back(signal, StopCause.REPLACED)
        elif signal in self._ordered and signal not in self._stuck:
            self._unconfirmed.discard(signal)
            self._light(signal)

    def _order_stop(self, signal: int) -> None:
        if signal in self._orders.signals:
            self._unconfirmed.add(signal)
            self._orders.show(signal, "stop")

    def _light(self, signal: int) -> None:
        aspect, route = self._ordered[signal]
        if signal in self._stuck:
            return
        if signal in self._orders.signals:
            self._orders.show(signal, aspect.name.lower())
            if signal in self._unconfirmed:
                return
        has_cleared = self.route[signal] is None
        has_changed = (route, aspect) != (self.route[signal], self.aspect[signal])
        self.route[signal], self.aspect[signal] = route, aspect
        if has_cleared:
            self.cleared_ms[signal] = self._timers.now_ms
            self._truth.signal(signal, "proceed")
            if self.is_call_on[signal]:
                self._truth.call_on(signal)
            elif self._layout.routes[route].shunt:
                self._truth.shunt_aspect(signal)
        if has_changed:
            self._truth.aspect(signal, aspect)
        self.interlocking.signal_detected(signal, aspect, True)
        if has_cleared:
            self.on_change(signal)
        elif has_changed:
            self.on_aspect(signal)

    def _put_back(self, signal: int, cause: StopCause) -> None:
        if self.route[signal] is None:
            return
        self.route[signal], self.aspect[signal] = None, SignalState.STOP
        # The interlocking can mistake a failed section for a train. For a driver, that is a signal put back.
        is_replaced = cause is StopCause.REPLACED or (cause is StopCause.TRAIN and not self.is_passed(signal))
        self._truth.signal(signal, "replaced" if is_replaced else "stop")
        self.interlocking.signal_detected(signal, SignalState.STOP, False)
        self.on_change(signal)
