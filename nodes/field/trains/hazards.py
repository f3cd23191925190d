"""What a train can run into within one section: another train, or points that do not lie for it.

This is geometry alone. It knows nothing of signals, nor of what a driver can see.
"""

from collections.abc import Iterator
from typing import NamedTuple

from blockpost.nodes.base.truth import AccidentCause
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.trains.movement import Movement
from blockpost.nodes.field.trains.points_lie import is_facing
from blockpost.topology.model.layout import Layout

CONTACT_M = 0.05  # trains that join touch, so it takes this much more to make a collision
_JUST_REACHED_M = 0.25  # more than that and a millisecond's running


class Span(NamedTuple):
    """An edge, along a train's own way."""

    edge: int
    start_m: float
    end_m: float


class Hazard(NamedTuple):
    to_go_m: float  # for the head; it has happened if this is not above zero
    cause: AccidentCause
    edge: int
    other: Movement | None = None


def spans_in(layout: Layout, movement: Movement, section: int) -> Iterator[Span]:
    start_m = movement.authority.start_m
    for edge in movement.authority.edges:
        end_m = start_m + layout.edges[edge].length_m
        if layout.edges[edge].section == section:
            yield Span(edge, start_m, end_m)
        start_m = end_m


def is_hazardous(railway: Railway, section: int, train: Movement) -> bool:
    """Whether anything could happen to a train there, as things are."""
    if len(railway.detection.occupants[section]) > 1:
        return True
    if railway.layout.sections[section].plain:
        return False
    return any(_cause_at(railway, edge) for edge in train.authority.edges_in(section))


def points_ahead(railway: Railway, train: Movement, section: int) -> Iterator[Hazard]:
    """Those that would derail it, and that its tail has not cleared."""
    head_m = train.place()[0]
    for edge, start_m, end_m in spans_in(railway.layout, train, section):
        if head_m - train.length_m < end_m - CONTACT_M and (cause := _cause_at(railway, edge)):
            is_under = head_m - start_m > _JUST_REACHED_M and cause != "trap"
            yield Hazard(start_m + CONTACT_M - head_m, "points-moved" if is_under else cause, edge)


def _cause_at(railway: Railway, edge: int) -> AccidentCause | None:
    layout = railway.layout
    if (needs := layout.edges[edge].points) is None:
        return None
    points, position = needs
    if (lie := railway.points.positions[points]) is None:
        return "moving-points"
    if lie is not position:
        return "points-moved" if is_facing(layout, edge) else "trailing-points"
    return "trap" if layout.points[points].trapping is lie and is_facing(layout, edge) else None


def train_in_the_way(layout: Layout, train: Movement, other: Movement, section: int) -> Iterator[Hazard]:
    """Each part of `other` that is on this train's way or foul of it, and is not behind its tail."""
    head_m, their_head_m = train.place()[0], other.place()[0]
    own = [*spans_in(layout, train, section)]
    for theirs in spans_in(layout, other, section):
        from_m = max(their_head_m - other.length_m, theirs.start_m) - theirs.start_m
        to_m = min(their_head_m, theirs.end_m) - theirs.start_m
        for edge, start_m, end_m in own if from_m < to_m else ():
            cause: AccidentCause
            if edge == theirs.edge:
                cause, near_m, far_m = "rear-end", start_m + from_m, start_m + to_m
            elif edge == theirs.edge ^ 1:
                cause, near_m, far_m = "head-on", end_m - to_m, end_m - from_m
            elif to_m - from_m > CONTACT_M / 2 and _are_foul(layout, edge, theirs.edge):
                cause, near_m, far_m = "side-on", start_m, end_m
            else:
                continue
            if far_m > head_m - train.length_m + CONTACT_M:
                yield Hazard(near_m + CONTACT_M - head_m, cause, edge, other)


def _are_foul(layout: Layout, one: int, other: int) -> bool:
    """The two legs of a set of points, or the two tracks of a diamond."""
    elements = layout.edges[one].element, layout.edges[other].element
    return elements[0] == elements[1] or elements in layout.diamonds or elements[::-1] in layout.diamonds
