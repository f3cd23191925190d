"""Where a train stops and how it turns: rules that the driver and the planner must agree on."""

from collections.abc import Sequence
from typing import NamedTuple

from blockpost.topology.layout import Layout, Route, SignalKind
from blockpost.topology.timetable import Action, Call

TOLERANCE_M = 0.001  # a train that overlaps a joint by less than this does not overlap it


class Stand(NamedTuple):
    """A train that needs a route from `signal`.

    `steps` runs from the one beneath its tail up to the signal, or beyond it if a reversal has left
    the head past the signal. Then the last `overlap` steps must also be the first of its route.
    """

    signal: int
    steps: tuple[int, ...]
    head_m: float  # from the start of `steps`
    overlap: int = 0

    def can_take(self, route: Route) -> bool:
        return not self.overlap or route.steps[: self.overlap] == self.steps[-self.overlap :]


def calls_on(
    layout: Layout, route: Route, head_m: float, length_m: float, calls: Sequence[Call], first: int
) -> list[tuple[int, float]]:
    """The calls, from `first` on, that a train makes on a route, and its head's place for each.

    A call is made at the first track of its station that the train comes to, whichever that is.
    """
    signal = layout.signals[route.signal]
    made = []
    for visit in route.visits:
        if visit.platform_m is None:
            continue
        is_behind = visit.end_m < head_m if signal.is_entry else visit.start_m < head_m - TOLERANCE_M
        call = calls[first]
        if is_behind or call.action is Action.LEAVE:
            continue
        if layout.sections[visit.section].station != call.place:
            continue
        if not call.stops:
            at_m = max(visit.platform_m[0], head_m)
        elif signal.kind is SignalKind.PLACING and visit.start_m < head_m:
            at_m = head_m
        else:
            # The train draws past a short platform, so that its tail clears the track behind.
            at_m = max(visit.platform_m[1], min(visit.end_m, visit.start_m + length_m), head_m)
        made.append((first, at_m))
        if call.action in (Action.REVERSE, Action.STABLE):
            break
        first += 1
    return made


def beneath(layout: Layout, steps: Sequence[int], head_m: float, length_m: float) -> tuple[int, int, float]:
    """The slice of `steps` from the start of the tail's section to the head, and where that slice starts.

    Points cannot move in an occupied section, so a train that reverses must leave it the way it came.
    """
    first, last, start_m, at_m = 0, 0, 0.0, 0.0
    for step in steps:
        if at_m >= head_m - TOLERANCE_M:
            break
        is_new_section = layout.steps[step].section != layout.steps[steps[first]].section
        if is_new_section and at_m <= head_m - length_m + TOLERANCE_M:
            first, start_m = last, at_m
        at_m += layout.steps[step].length_m
        last += 1
    return first, last, start_m


def turn(layout: Layout, steps: Sequence[int], head_m: float, length_m: float) -> Stand | None:
    """A train after changing ends; None if no signal could then let it go."""
    first, last, start_m = beneath(layout, steps, head_m, length_m)
    if head_m - length_m < start_m - TOLERANCE_M:
        return None  # its tail is outside the layout
    back = tuple(step ^ 1 for step in reversed(steps[first:last]))
    head_m = round(start_m + layout.length_m(back) - (head_m - length_m), 6)

    if (signal := layout.signal_after(back[-1])) is not None:
        return Stand(signal, back, head_m)
    for overlap in range(1, len(back)):
        if (signal := layout.signal_before.get(back[-overlap])) is not None:
            return Stand(signal, back, head_m, overlap)
    return None
