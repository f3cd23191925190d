"""The track that a train may run over, from under its tail to the first signal that it has not accepted.

Places are metres along the train's own way, counted afresh whenever it reverses.
"""

from collections import deque
from collections.abc import Iterator
from operator import attrgetter

from msgspec import Struct

from blockpost.topology.model.driving import TOLERANCE_M, Stand, calls_on, may_be_made, tracks_met, turn
from blockpost.topology.model.gradients import SteepTrack, too_steep
from blockpost.topology.model.layout import Layout, Route
from blockpost.topology.model.timetable import Action, Unit


class Waypoint(Struct, frozen=True):
    """A place at which the head enters a section by `edge`, or else passes a `call`."""

    at_m: float
    edge: int | None = None
    call: int = 0
    length_m: float = 0.0


class OccupiedSection(Struct):
    """A section that the train occupies."""

    edge: int
    end_m: float


class AcceptedSignal(Struct, frozen=True):
    """A signal that the driver has seen clear and not yet passed, with what it takes to go back on that."""

    route: Route
    is_on_sight: bool  # he has not seen it clear, but may pass it at stop
    at_m: float
    last_section_m: float
    next_call: int
    edges: int  # how many the authority had gained before it


_PLACE = attrgetter("at_m")


class MovementAuthority:
    def __init__(self, layout: Layout, unit: Unit) -> None:
        self._layout, self._unit = layout, unit
        self.stock = unit.stock
        self.edges: deque[int] = deque()
        self.start_m = 0.0
        self.end_m = 0.0
        self.last_section_m = 0.0  # where the last section starts
        self.signal: int | None = unit.entry  # at the end
        self.stand: Stand | None = None  # after a reversal, until a route is taken
        self.leads_out = False
        self.ends_in_block = False  # its last route is an automatic one
        self.waypoints: deque[Waypoint] = deque()
        self.stops: deque[tuple[int, float]] = deque()
        self.beneath: deque[OccupiedSection] = deque()
        self.accepted: deque[AcceptedSignal] = deque()
        self.limits_mps: dict[int, float] = {}  # edge -> the speed at which it was given, if that is special
        self._has_bound_calls = any(call.is_bound for call in unit.calls)
        self._next_call = 0
        self._dropped = 0

    def steep_track(self, route: Route, head_m: float) -> SteepTrack | None:
        """Where on a route the train could not start or stop. Its driver knows the line, and does not take it then."""
        layout, unit = self._layout, self._unit
        if not self.stock.gravity_mps2:
            return None
        behind = tuple(self.edges)[: len(self.edges) - (self.stand.edges_past_signal if self.stand else 0)]
        origin_m, from_m, to_m = layout.length_m(behind), head_m - self.start_m, route.length_m
        for call, at_m in calls_on(layout, route, from_m - origin_m, self.stock.length_m, unit.calls, self._next_call):
            if unit.calls[call].action in (Action.REVERSE, Action.STABLE):
                to_m = at_m
        return too_steep(layout, self.stock, behind + route.edges, from_m, origin_m + to_m)

    def misses_partner(self, route: Route, head_m: float) -> bool:
        """Whether a route leads to another track than the one on which the train must join or divide."""
        calls, length_m = self._unit.calls, self.stock.length_m
        if not self._has_bound_calls:
            return False
        met = tracks_met(self._layout, route, head_m - self.end_m, length_m, calls, self._next_call)
        return not all(at_m is None or may_be_made(calls[call], route, section) for call, section, at_m in met)

    def extend(self, route: Route, head_m: float, limit_mps: float | None, is_on_sight: bool) -> None:
        layout, calls = self._layout, self._unit.calls
        is_astride = self.stand is not None and self.stand.edges_past_signal > 0
        for _ in range(self.stand.edges_past_signal if self.stand else 0):
            self.end_m -= layout.edges[self.edges.pop()].length_m
        origin_m, self.stand = self.end_m, None
        if not is_astride:
            gained = self._dropped + len(self.edges)
            accepted = AcceptedSignal(route, is_on_sight, origin_m, self.last_section_m, self._next_call, gained)
            self.accepted.append(accepted)

        waypoints = []
        for visit in route.visits:
            if is_astride and origin_m + visit.start_m < head_m - TOLERANCE_M:
                for occupied in self.beneath:
                    if layout.edges[occupied.edge].section == visit.section:
                        occupied.end_m = origin_m + visit.end_m
            else:
                waypoints.append(Waypoint(origin_m + visit.start_m, visit.first_edge, 0, visit.end_m - visit.start_m))
        for call, at_m in calls_on(layout, route, head_m - origin_m, self.stock.length_m, calls, self._next_call):
            self._next_call = call + 1
            if calls[call].stops:
                self.stops.append((call, origin_m + at_m))
            else:
                waypoints.append(Waypoint(origin_m + at_m, None, call))
        self.edges += route.edges
        if limit_mps is not None:
            self.limits_mps.update(dict.fromkeys(route.edges, limit_mps))
        self.end_m = origin_m + route.length_m
        self.last_section_m = origin_m + route.visits[-1].start_m
        self.signal, self.ends_in_block = route.next_signal, route.automatic
        self.leads_out = route.boundary is not None
        if self.leads_out and self._next_call < len(calls) and calls[self._next_call].action is Action.LEAVE:
            waypoints.append(Waypoint(self.end_m, None, self._next_call))
        self.waypoints += sorted(waypoints, key=_PLACE)

    def acceptance_of(self, signal: int) -> AcceptedSignal | None:
        return next((accepted for accepted in self.accepted if accepted.route.signal == signal), None)

    def limit_speed(self, limit_mps: float) -> None:
        """Over all of it, from under the tail."""
        for edge in self.edges:
            self.limits_mps[edge] = min(limit_mps, self.limits_mps.get(edge, limit_mps))

    def cut_back(self, accepted_signal: AcceptedSignal) -> list[int]:
        """Ends at an accepted signal after all. Returns it, and the accepted signals beyond it."""
        given_up: list[int] = []
        while accepted_signal.route.signal not in given_up:
            given_up.append(self.accepted.pop().route.signal)
        while self._dropped + len(self.edges) > accepted_signal.edges:
            self.limits_mps.pop(self.edges.pop(), None)
        self.waypoints = deque(
            waypoint for waypoint in self.waypoints if waypoint.at_m < accepted_signal.at_m - TOLERANCE_M
        )
        self.stops = deque(stop for stop in self.stops if stop[0] < accepted_signal.next_call)
        self.end_m, self.last_section_m = accepted_signal.at_m, accepted_signal.last_section_m
        self.signal, self._next_call = accepted_signal.route.signal, accepted_signal.next_call
        self.leads_out = False
        return given_up

    def end_at(self, at_m: float) -> None:
        """At the joint that the head has reached, with no accepted signal beyond it."""
        calls = [waypoint.call for waypoint in self.waypoints if waypoint.edge is None]
        self._next_call = min([self._next_call, *calls, *(call for call, _ in self.stops)])
        self.waypoints.clear()
        self.stops.clear()
        while self.end_m > at_m + TOLERANCE_M:
            self.limits_mps.pop(edge := self.edges.pop(), None)
            self.end_m -= self._layout.edges[edge].length_m

    def stay_in_section(self) -> None:
        """After it has been ended and extended inside the head's section, which is not entered a second time."""
        again = next(waypoint for waypoint in self.waypoints if waypoint.edge is not None)
        self.waypoints.remove(again)
        self.beneath[-1].end_m = again.at_m + again.length_m

    def put_off_stops(self, earliest_m: float) -> None:
        """For a train that cannot stop any sooner."""
        self.stops = deque((call, max(at_m, min(earliest_m, self.end_m))) for call, at_m in self.stops)

    def edges_in(self, section: int) -> list[int]:
        return [edge for edge in self.edges if self._layout.edges[edge].section == section]

    def sections_ahead(self) -> Iterator[tuple[int, float]]:
        """Each section that the head has yet to enter, and where it starts."""
        edges = self._layout.edges
        return ((edges[ahead.edge].section, ahead.at_m) for ahead in self.waypoints if ahead.edge is not None)

    def leave_section(self) -> OccupiedSection:
        left = self.beneath.popleft()
        while self.edges and self.start_m < left.end_m - TOLERANCE_M:
            self.limits_mps.pop(edge := self.edges.popleft(), None)
            self.start_m += self._layout.edges[edge].length_m
            self._dropped += 1
        return left

    def reverse(self, head_m: float) -> float | None:
        """Changes ends, and returns the new head's place; None if no signal could then let the train go."""
        layout = self._layout
        self.waypoints.clear()
        self.limits_mps.clear()
        self.stand = turn(layout, list(self.edges), head_m - self.start_m, self.stock.length_m)
        self.leads_out, self.signal = False, self.stand.signal if self.stand else None
        if self.stand is None:
            self.end_m = head_m
            return None
        self.edges, self.start_m, self.end_m = deque(self.stand.edges), 0.0, 0.0
        ends_m = {}
        for edge in self.edges:
            self.end_m += layout.edges[edge].length_m
            ends_m[layout.edges[edge].section] = self.end_m
        self.beneath = deque(
            OccupiedSection(occupied.edge ^ 1, ends_m[layout.edges[occupied.edge].section])
            for occupied in reversed(self.beneath)
        )
        self.last_section_m = self.beneath[-2].end_m if len(self.beneath) > 1 else 0.0
        return self.stand.head_m
