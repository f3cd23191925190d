"""What the centre is shown of sections, points and routes."""

from collections import defaultdict
from collections.abc import Callable

from blockpost.nodes.field.interface import Indicator
from blockpost.nodes.field.interlocking import NONE
from blockpost.nodes.field.interlocking.locking import Locking
from blockpost.nodes.field.interlocking.points import PointsControl
from blockpost.nodes.field.observer import FieldObserver
from blockpost.protocol.field.states import CLOSED, LOCKED, OCCUPIED, RESTRICTED, ElementKind, PointsState, RouteState
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import SignalKind

_POINTS_STATES = {NONE: PointsState.UNDETECTED, 0: PointsState.NORMAL, 1: PointsState.REVERSE}


class Indications:
    def __init__(
        self,
        infrastructure: Infrastructure,
        locking: Locking,
        points: PointsControl,
        is_shown_occupied: Callable[[int], bool],
        outstations: Indicator,
        observer: FieldObserver,
    ) -> None:
        """Each track circuit has a contact of its own for the centre, which `is_shown_occupied` reads."""
        self._layout = layout = infrastructure.layout
        self._locking, self._points, self._is_shown_occupied = locking, points, is_shown_occupied
        self._outstations, self._observer = outstations, observer
        self.closed: set[int] = set()
        self.restricted: set[int] = set()
        self.is_locked_by_other = bytearray(len(layout.sections))  # by an interlocking in another process
        self._is_reported = [layout.signals[route.signal].kind is not SignalKind.HAND for route in layout.routes]
        self._shows_all_points = infrastructure.rules.has_full_points_information
        self._shows_points = bytearray(len(layout.sections))  # with partial information: those clear and locked
        self._points_in: dict[int, list[int]] = defaultdict(list)
        for index, own in enumerate(layout.points):
            self._points_in[own.section].append(index)

    def section(self, section: int) -> None:
        route = self._locking.claims[section]
        is_locked = (route != NONE and self._is_reported[route]) or self._locking.overlaps_over[section] > 0
        state = OCCUPIED * self._is_shown_occupied(section) + LOCKED * (is_locked or self.is_locked_by_other[section])
        if self.closed or self.restricted:
            state += CLOSED * (section in self.closed) + RESTRICTED * (section in self.restricted)
        self._outstations.indicate(ElementKind.SECTION, section, state)

    def points(self, points: int) -> None:
        is_seen = self._shows_all_points or self._shows_points[self._layout.points[points].section]
        state = _POINTS_STATES[self._points.detected[points] if is_seen else NONE]
        self._outstations.indicate(ElementKind.POINTS, points, state)

    def points_in(self, section: int, is_clear_and_locked: bool) -> None:
        if not self._shows_all_points:
            route = self._locking.claims[section]
            self._shows_points[section] = is_clear_and_locked and (route == NONE or self._is_reported[route])
            for points in self._points_in.get(section, ()):
                self.points(points)

    def route(self, route: int, state: RouteState) -> None:
        self._observer.route_shown(route, state.name.lower())
        if self._is_reported[route]:
            self._outstations.indicate(ElementKind.ROUTE, route, state)
