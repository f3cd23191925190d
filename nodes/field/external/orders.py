"""Has the trackside obey the other interlocking, whether its orders are right or wrong."""

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.nodes.field.interface import StopCause
from blockpost.nodes.field.interlocking.equipment import Connections, Equipment
from blockpost.protocol.field.states import ElementKind, SignalState
from blockpost.topology.model.layout import SignalKind


class ForeignOrders:
    def __init__(self, equipment: Equipment, to: Connections, throw_ms: int) -> None:
        self._layout, self._equipment, self._to, self._throw_ms = equipment.layout, equipment, to, throw_ms
        self._cleared: dict[int, int] = {}  # signal -> the route that it is taken to be clear for
        self.distant_aspects: dict[int, SignalState] = {}

    def throw(self, order: messages.PointsOrdered) -> bool:
        """False if nothing moves."""
        is_there = self._equipment.points.detected[order.points] == order.position
        return self._to.points.throw(order.points, order.position, self._throw_ms) and not is_there

    def show(self, signal: int, aspect: SignalState) -> None:
        layout = self._layout
        kind, routes = layout.signals[signal].kind, layout.routes_from.get(signal)
        if kind is SignalKind.DISTANT:
            self.distant_aspects[signal] = aspect
            self._to.signals.repeat(signal, aspect)
            self._to.outstations.indicate(ElementKind.SIGNAL, signal, aspect)
        elif aspect in (SignalState.STOP, SignalState.HELD) or not routes:
            if self._cleared.pop(signal, None) is not None:
                self._to.signals.stop(signal, StopCause.TRAIN)  # the trackside knows whether one has passed
        else:
            route = self._cleared.setdefault(signal, max(routes, key=self._edges_set))
            is_call_on = aspect is SignalState.SHUNT and not layout.routes[route].shunt
            self._to.signals.clear(signal, SignalState.STOP if kind is SignalKind.HAND else aspect, route, is_call_on)

    def _edges_set(self, route: int) -> tuple[bool, int]:
        """Whether the points lie for all of a route, and for how much of it."""
        edges = self._layout.routes[route].edges
        count = next((n for n, edge in enumerate(edges) if not self._equipment.occupancy.lies_for(edge)), len(edges))
        return count == len(edges), count

    def stop_all(self) -> None:
        for signal in [*self._cleared]:
            self.show(signal, SignalState.STOP)
        for distant in self.distant_aspects:
            self.show(distant, SignalState.CAUTION)
