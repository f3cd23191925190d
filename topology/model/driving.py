"""Where a train stops and how it turns: rules that the driver and the planner must agree on."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from blockpost.topology.model.layout import Layout, Route, SignalKind
from blockpost.topology.model.station_tracks import tracks_beyond
from blockpost.topology.model.timetable import Action, Call

PLATFORM_GAP_M = 2.0  # between two trains that share a platform
TOLERANCE_M = 0.001  # a train that overlaps a joint by less than this does not overlap it


class Stand(NamedTuple):
    """A train that needs a route from `signal`.

    `edges` runs from the one beneath its tail up to the signal, or beyond it if a reversal has left
    the head past the signal. Then the last `edges_past_signal` edges must also be the first of its route.
    """

    signal: int
    edges: tuple[int, ...]
    head_m: float  # from the start of `edges`
    edges_past_signal: int = 0

    def can_take(self, route: Route) -> bool:
        return (
            not self.edges_past_signal or route.edges[: self.edges_past_signal] == self.edges[-self.edges_past_signal :]
        )


def calls_on(
    layout: Layout, route: Route, head_m: float, length_m: float, calls: Sequence[Call], first: int
) -> list[tuple[int, float]]:
    """The calls, from `first` on, that a train makes on a route, and its head's place for each."""
    met = tracks_met(layout, route, head_m, length_m, calls, first)
    return [(call, at_m) for call, _, at_m in met if at_m is not None]


def tracks_met(
    layout: Layout, route: Route, head_m: float, length_m: float, calls: Sequence[Call], first: int
) -> Iterator[tuple[int, int, float | None]]:
    """Each track on a route that could serve the train's next call: the call, the section, and the head's place.

    A call is made at the first track of its station that the train comes to, unless its booked track lies beyond
    that one. Then the train runs through, and the place is None. A train that joins, divides or shares a platform has
    its stopping place there fixed by the timetable.
    """
    signal = layout.signals[route.signal]
    for visit in route.visits:
        if visit.platform_m is None:
            continue
        is_behind = visit.end_m < head_m if signal.is_entry else visit.start_m < head_m - TOLERANCE_M
        call = calls[first]
        if is_behind or call.action is Action.LEAVE:
            continue
        if layout.sections[visit.section].station != call.place:
            continue
        is_other = call.is_track_inner and layout.sections[visit.section].track != call.track
        # A passing train may have to go another way, so it counts on its booked track only if it cannot miss it.
        if is_other and call.track in tracks_beyond(layout, route, visit, has_choice=call.stops):
            yield first, visit.section, None
            continue
        place = call.stopping_place
        if not call.stops:
            at_m = max(visit.platform_m[0], head_m)
        elif place and place.edge == visit.first_edge:
            at_m = max(visit.start_m + place.head_m, head_m)
        elif signal.kind is SignalKind.PLACING and visit.start_m < head_m:
            at_m = head_m
        else:
            # The train draws past a short platform, so that its tail clears the track behind.
            at_m = max(visit.platform_m[1], min(visit.end_m, visit.start_m + length_m), head_m)
        yield first, visit.section, at_m
        if call.action in (Action.REVERSE, Action.STABLE):
            break
        first += 1


def may_be_made(call: Call, route: Route, section: int) -> bool:
    """A train that joins another must be called on, which no automatic signal can do."""
    if call.stopping_place is None or not call.is_bound:
        return True
    is_there = section == route.sections[-1] and call.stopping_place.edge == route.visits[-1].first_edge
    return is_there and not (call.joins and route.automatic)


def beneath(layout: Layout, edges: Sequence[int], head_m: float, length_m: float) -> tuple[int, int, float]:
    """The slice of `edges` from the start of the tail's section to the head, and where that slice starts.

    Points cannot move in an occupied section, so a train that reverses must leave it the way it came.
    """
    first, last, start_m, at_m = 0, 0, 0.0, 0.0
    for edge in edges:
        if at_m >= head_m - TOLERANCE_M:
            break
        is_new_section = layout.edges[edge].section != layout.edges[edges[first]].section
        if is_new_section and at_m <= head_m - length_m + TOLERANCE_M:
            first, start_m = last, at_m
        at_m += layout.edges[edge].length_m
        last += 1
    return first, last, start_m


def turn(layout: Layout, edges: Sequence[int], head_m: float, length_m: float) -> Stand | None:
    """A train after changing ends; None if no signal could then let it go."""
    first, last, start_m = beneath(layout, edges, head_m, length_m)
    if head_m - length_m < start_m - TOLERANCE_M:
        return None  # its tail is outside the layout
    back = tuple(edge ^ 1 for edge in reversed(edges[first:last]))
    head_m = round(start_m + layout.length_m(back) - (head_m - length_m), 6)

    if (signal := layout.signal_after(back[-1])) is not None:
        return Stand(signal, back, head_m)
    for edges_past_signal in range(1, len(back)):
        if (signal := layout.signal_before.get(back[-edges_past_signal])) is not None:
            return Stand(signal, back, head_m, edges_past_signal)
    return None
