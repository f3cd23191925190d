"""Whether a message from the wire names only what the interlocking works or sees."""

from typing import get_args

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.protocol.field.states import SignalState
from blockpost.protocol.field.telegram import LONGEST_REASON_BYTES, TARGETS
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.scopes import Scope


class ScopeCheck:
    def __init__(self, layout: Layout, scope: Scope) -> None:
        sections = frozenset(scope.seen_sections)
        self._shown_routes = frozenset(scope.routes)
        self._edges = frozenset(range(len(layout.edges)))
        routes = frozenset(route for signal in scope.signals for route in layout.routes_from.get(signal, ()))
        # By the name of a message's field.
        self._seen = {
            "section": sections,
            "sections": frozenset(range(len(layout.sections))),  # a train may stand across the border
            "edges": self._edges,
            "signal": frozenset((*scope.seen_signals, *scope.signals)),
            "points": frozenset(scope.seen_points),
            "crossing": frozenset(scope.crossings),
            "route": routes,
        }
        self._worked = self._seen | {
            "signal": frozenset(scope.signals),
            "points": frozenset(scope.points),
            "crossing": frozenset(n for n in scope.crossings if not layout.level_crossings[n].is_automatic),
        }

    def allows(self, message: messages.FromRailway | messages.FromInterlocking) -> bool:
        match message:
            case messages.Link():
                return False
            case messages.Request(_, verb, element):
                return element in self._worked[TARGETS[verb]]
            case messages.RouteShown(route, _):
                return route in self._shown_routes
            case messages.Refused(_, reason):
                return len(reason.encode()) <= LONGEST_REASON_BYTES
            case messages.SignalOrdered(_, SignalState.HELD) | messages.SignalDetected(_, SignalState.HELD):
                return False
            case messages.TrainsFound(_, entered_ms) if not self._edges.issuperset(edge for edge, _ in entered_ms):
                return False
        allowed = self._worked if isinstance(message, _ORDERS) else self._seen
        named = ((allowed[name], getattr(message, name)) for name in message.__struct_fields__ if name in allowed)
        return all(some.issuperset(value) if isinstance(value, list) else value in some for some, value in named)


_ORDERS = get_args(messages.Order)
