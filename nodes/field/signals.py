"""Signals and their aspects. Whether one may clear is for the interlocking or the block to say."""

from collections import defaultdict
from collections.abc import Callable

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.field.device_orders import DeviceOrders
from blockpost.nodes.field.outstations import Outstations
from blockpost.nodes.field.truth import TruthRecorder
from blockpost.protocol.field.states import ElementKind, SignalState
from blockpost.topology.model.layout import Layout, SignalKind
from blockpost.topology.model.routes import ways_from

STOP, CAUTION, PRELIMINARY, CLEAR, HELD, SHUNT = SignalState


def aspect_before(aspects: int, next_aspect: SignalState) -> SignalState:
    """What a cleared signal with this many aspects shows, given the signal after it."""
    if aspects > 2 and next_aspect in (STOP, SHUNT):
        return CAUTION
    if aspects > 3 and next_aspect is CAUTION:
        return PRELIMINARY
    return CLEAR


class Signals:
    def __init__(
        self, layout: Layout, timers: TimerQueue, outstations: Outstations, truth: TruthRecorder, orders: DeviceOrders
    ) -> None:
        self._layout, self._timers, self._outstations, self._truth = layout, timers, outstations, truth
        count = len(layout.signals)
        self.route: list[int | None] = [None] * count  # the route that each is cleared for
        self.aspect = [STOP] * count
        self.held: set[int] = set()
        self.stuck: set[int] = set()
        self.cleared_ms = [0] * count
        self.on_change: Callable[[int], None] = lambda signal: None  # it has cleared, or gone back to stop
        self.promised: dict[int, int] = {}  # the train that counts on it staying clear
        # Of signals that are real devices: the route that each is to show, and those that have confirmed it.
        self._orders, self._wanted, self._proved = orders, dict[int, int](), set[int]()
        self._behind: dict[int, int] = {}
        self._distants: dict[int | None, list[int]] = defaultdict(list)
        for index, signal in enumerate(layout.signals):
            if signal.kind is SignalKind.DISTANT:
                way = next(ways_from(layout, [(edge,) for edge in signal.edges], {}), None)
                self._distants[layout.signal_after(way[-1]) if way else None].append(index)
                self._show_distant(index, CAUTION)

    def clear(self, signal: int, route: int) -> None:
        if signal in self._orders.signals:
            self._wanted[signal] = route
            self._orders.show(signal, self._aspect_for(signal, route).name.lower())
            if signal not in self._proved:
                return
        self.route[signal], self.cleared_ms[signal] = route, self._timers.now_ms
        if (ahead := self._layout.routes[route].next_signal) is not None:
            self._behind[ahead] = signal
        self._truth.signal(signal, "proceed")
        if self._layout.routes[route].shunt:
            self._truth.shunt_aspect(signal)
        self._show(signal)
        self.on_change(signal)

    def stop(self, signal: int, replaced: bool = False) -> None:
        """`replaced`: by an operator or a fault, perhaps in the face of a train, rather than by a train."""
        if self._wanted.pop(signal, None) is not None:
            self._proved.discard(signal)
            self._orders.show(signal, "stop")
        self._put_back(signal, replaced)

    def prove(self, signal: int, shows_proceed: bool) -> None:
        """Takes what a real device says of itself."""
        if not shows_proceed:
            self._proved.discard(signal)
            self._put_back(signal, replaced=True)
        elif signal in self._wanted:
            self._proved.add(signal)
            if self.route[signal] is None:
                self.clear(signal, self._wanted[signal])

    def _put_back(self, signal: int, replaced: bool) -> None:
        if self.route[signal] is None:
            return
        self.route[signal] = None
        self._truth.signal(signal, "replaced" if replaced else "stop")
        self._show(signal)
        self.on_change(signal)

    def set_held(self, signal: int, held: bool) -> None:
        (self.held.add if held else self.held.discard)(signal)
        self._show(signal)

    def _aspect_for(self, signal: int, index: int | None) -> SignalState:
        layout = self._layout
        if index is None or layout.signals[signal].kind is SignalKind.HAND:
            return STOP
        route = layout.routes[index]
        beyond = CLEAR if route.boundary else STOP
        ahead = beyond if route.next_signal is None else self.aspect[route.next_signal]
        return SHUNT if route.shunt else aspect_before(layout.signals[signal].aspects, ahead)

    def _show_distant(self, signal: int, aspect: SignalState) -> None:
        self._outstations.indicate(ElementKind.SIGNAL, signal, aspect)
        if signal in self._orders.signals:
            self._orders.show(signal, aspect.name.lower())

    def _show(self, signal: int) -> None:
        """Works out an aspect, and those of the signals behind that follow from it."""
        while True:
            aspect = self._aspect_for(signal, self.route[signal])
            if signal in self._wanted:
                self._orders.show(signal, self._aspect_for(signal, self._wanted[signal]).name.lower())
            self._outstations.indicate(
                ElementKind.SIGNAL, signal, HELD if aspect is STOP and signal in self.held else aspect
            )
            if aspect is self.aspect[signal]:
                return
            self.aspect[signal] = aspect
            for distant in self._distants.get(signal, ()):
                self._show_distant(distant, CAUTION if aspect is STOP else CLEAR)
            if signal not in self._behind:
                return
            signal = self._behind[signal]
