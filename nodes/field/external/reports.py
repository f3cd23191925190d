"""Tells the other interlocking what is detected of the elements that it sees: each change, and all of it on request."""

from collections.abc import Mapping, Sequence

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.nodes.field.external.link import InterlockingLink
from blockpost.nodes.field.interlocking import NONE
from blockpost.nodes.field.interlocking.equipment import Equipment
from blockpost.nodes.field.interlocking.occupancy import Change
from blockpost.protocol.field.states import CrossingState, SignalState
from blockpost.topology.model.layout import Position, SignalKind
from blockpost.topology.model.scopes import Scope


class Reports:
    def __init__(self, scope: Scope, equipment: Equipment, link: InterlockingLink) -> None:
        self._layout = layout = equipment.layout
        self._equipment, self._occupancy, self._link = equipment, equipment.occupancy, link
        # What it has last been told, or will be when it comes.
        self._sections = dict.fromkeys(scope.seen_sections, False)
        self._points = dict.fromkeys(scope.seen_points, NONE)
        self._signals = dict.fromkeys(scope.seen_signals, SignalState.STOP)
        self._crossings = dict.fromkeys(scope.crossings, CrossingState.OPEN)
        # Trains come and go here with nothing for it to check their sequence against.
        self._outermost = {
            edge.section
            for index, edge in enumerate(layout.edges)
            if any(layout.edges[onward].section not in self._sections for onward in layout.after(index))
        }
        routes = [layout.routes[route] for route in scope.routes]
        self._timed_edges = sorted({edge for route in routes for edge in (route.edges[0], route.visits[-1].first_edge)})

    def sections(self, section: int, changes: Sequence[Change]) -> None:
        for change in changes:
            if change.section in self._outermost:
                shows = bool(self._occupancy.shows[change.section])
                self.trains(change.section, self._occupancy.trains_in(change.section), shows)
        is_occupied = bool(self._occupancy.shows[section])
        if self._sections.get(section, is_occupied) != is_occupied:
            self._sections[section] = is_occupied
            self._link.send(messages.SectionDetected(section, is_occupied))

    def trains(self, section: int, edges: Sequence[int], is_occupied: bool) -> None:
        if section in self._sections and self._link.has_staff_channel:
            self._sections[section] = is_occupied
            self._link.send(messages.TrainsReported(section, [*edges], is_occupied))

    def found(self, found: Mapping[int, Sequence[int]], entered_ms: Sequence[int]) -> None:
        edges = [edge for section, own in found.items() if section in self._sections for edge in own]
        times_ms = [(edge, entered_ms[edge]) for edge in self._timed_edges if entered_ms[edge] >= 0]
        self._link.tell_staff_news(messages.TrainsFound(edges, times_ms))

    def closure(self, section: int) -> None:
        if section in self._sections:
            self._link.tell_staff_news(messages.SectionClosed(section, section in self._equipment.closed))

    def points(self, points: int, even_if_same: bool = False) -> None:
        detected = self._equipment.points.detected[points]
        if points in self._points and (even_if_same or self._points[points] != detected):
            self._points[points] = detected
            self._link.send(messages.PointsDetected(points, None if detected == NONE else Position(detected)))

    def signal(self, signal: int, aspect: SignalState) -> None:
        if self._signals.get(signal, aspect) is not aspect:
            self._signals[signal] = aspect
            self._link.send(messages.SignalDetected(signal, aspect))

    def distant(self, signal: int, aspect: SignalState) -> None:
        if self._layout.signals[signal].kind is SignalKind.DISTANT:
            self.signal(signal, aspect)

    def crossing(self, crossing: int, state: CrossingState) -> None:
        if crossing in self._crossings:
            self._crossings[crossing] = state
            self._link.send(messages.CrossingDetected(crossing, state))

    def send_all(self, distants: Mapping[int, SignalState], astride: Mapping[int, Sequence[int]]) -> None:
        """Whatever the other may not know, and then that this is all."""
        send = self._link.send
        self._signals.update(distants)
        for section, is_occupied in self._sections.items():
            send(messages.SectionDetected(section, is_occupied))
        for points in self._points:
            self.points(points, even_if_same=True)
        for signal, aspect in self._signals.items():
            send(messages.SignalDetected(signal, aspect))
        for crossing, state in self._crossings.items():
            send(messages.CrossingDetected(crossing, state))
        for section in sorted(self._equipment.closed):
            self.closure(section)
        for signal, sections in astride.items():
            self._link.tell_staff_news(messages.TrainAstride(signal, [*sections]))
        send(messages.Complete())
