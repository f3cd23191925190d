"""Gives the panel's tracks their lanes, in the order in which they lie side by side on the ground.

A sweep from left to right keeps the strands, which are drawn level, in a list from top to bottom. That says which must
lie above which. Each strand is then put as near as that allows to one that it is linked to, and at last all are
moved together to shorten the links.
"""

from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import accumulate, count
from math import dist, inf

from blockpost.topology.formats.osm.geometry import Point, bearing, turn
from blockpost.topology.formats.osm.panel_graph import Node, Span
from blockpost.topology.formats.osm.spacing import shorten_links
from blockpost.topology.formats.osm.stretches import Stretches

_NEAR_M = 80
_SIGHT_M = 25


@dataclass(eq=False, repr=False, slots=True)
class _Strand:
    spans: list[Span]
    above: list["_Strand"] = field(default_factory=list)
    below: list["_Strand"] = field(default_factory=list)
    linked: list[tuple[bool, "_Strand"]] = field(default_factory=list)  # and whether only by a change of lane
    highest: float = -inf
    lowest: float = inf
    lane: int | None = None


def set_lanes(part: list[Node], stretches: Stretches) -> None:
    """The top one is 0."""
    of_node, of_span, active = dict[Node, _Strand](), dict[Span, _Strand](), list[_Strand]()
    for node in part:
        level = next((of_span[span] for span in node.before if not span.slants_right), None)
        was = active.index(level) if level else len(active)
        for span in node.before:
            if span in of_span and (span.slants_right or all(onward.slants_left for onward in node.after)):
                active.remove(of_span[span])
        for span in sorted(node.after, key=lambda span: span.slants_left):
            if level and not span.slants_left:
                level.spans.append(span)
                of_span[span] = level
            elif not span.is_link:
                if level and node.vertex:
                    slot = active.index(level) + (not _leaves_upwards(span))
                else:
                    slot = _slot(active, span, was, stretches)
                of_span[span] = _insert(active, slot, span)
        of_node[node] = level or of_span[node.after[0]]

    for span in (span for node in part for span in node.after):
        ends = of_node[span.left], of_node[span.right]
        for one, other in [ends] if span.is_link else [(end, of_span[span]) for end in ends]:
            if one is not other:
                is_change = one is ends[0] and span.left.vertex is None
                one.linked.append((is_change, other))
                other.linked.append((is_change, one))
    strands = list(dict.fromkeys(of_span.values()))
    _place(strands)
    _close_up(strands)
    top = min(strand.lane or 0 for strand in of_span.values())
    for node, strand in of_node.items():
        node.lane = (strand.lane or 0) - top
    for span, strand in of_span.items():
        span.lane = (strand.lane or 0) - top


def _insert(active: list[_Strand], slot: int, span: Span) -> _Strand:
    strand = _Strand([span], above=active[max(slot - 1, 0) : slot], below=active[slot : slot + 1])
    for other in strand.above:
        other.below.append(strand)
    for other in strand.below:
        other.above.append(strand)
    active.insert(slot, strand)
    return strand


def _leaves_upwards(span: Span) -> bool:
    def heading(own: Span) -> float:
        stretch, along_m = own.stretch, min(_SIGHT_M, own.stretch.length_m)
        there = stretch.point_at(along_m if own.sense > 0 else stretch.length_m - along_m)
        return bearing(stretch.end(-own.sense).point, there)

    return turn(heading(next(other for other in span.left.after if not other.slants_left)), heading(span)) > 0


def _slot(active: list[_Strand], span: Span, was: int, stretches: Stretches) -> int:
    """Each strand says on which side of it the new one lies, and the nearest count the most."""
    point = span.stretch.point_at(span.left_m)
    near, votes = stretches.near(point, _NEAR_M), []
    for other in (strand.spans[-1] for strand in active):
        at_m = near[other.stretch][1] if other.stretch in near else _nearest_m(other, point)
        there, heading = other.stretch.point_at(at_m), other.stretch.bearing_at(at_m) + (other.sense < 0) * 180
        votes.append((-1 if turn(heading, bearing(there, point)) > 0 else 1) / (dist(there, point) + 3))
    scores = [0.0, *accumulate(votes)]
    return max(range(len(scores)), key=lambda slot: (scores[slot], -abs(slot - was)))


def _nearest_m(span: Span, point: Point) -> float:
    places_m = (span.left_m, (span.left_m + span.right_m) / 2, span.right_m)
    return min(places_m, key=lambda at_m: dist(span.stretch.point_at(at_m), point))


def _place(strands: list[_Strand]) -> None:
    """From the left. A station is finished before the line is followed to the next, running lines before sidings."""
    order, ranks = count(), {strand: rank for rank, strand in enumerate(strands)}
    first = next((strand for strand in strands if not strand.spans[0].stretch.is_service), strands[0])
    queue = [(0, False, next(order), first, 0)]
    while queue:
        *_, strand, wanted = heappop(queue)
        if strand.lane is not None:
            continue
        strand.lane = lane = int(min(max(wanted, strand.highest), strand.lowest))
        strand.highest = strand.lowest = lane
        _leave_room(strand)
        for is_change, other in strand.linked:
            heappush(
                queue, (is_change * (ranks[other] + 1), other.spans[0].stretch.is_service, next(order), other, lane)
            )


def _close_up(strands: list[_Strand]) -> None:
    """Links between running lines count the most, then changes of lane, and least the gaps between running lines."""
    numbers, lanes = {strand: n for n, strand in enumerate(strands)}, [strand.lane or 0 for strand in strands]
    is_running = [not all(span.stretch.is_service for span in strand.spans) for strand in strands]
    order = [(n, numbers[other]) for n, strand in enumerate(strands) for other in strand.below]
    links = (
        (n, m, (2 if is_change else 5) * (3 if is_running[n] and is_running[m] else 1))
        for n, strand in enumerate(strands)
        for is_change, other in strand.linked
        if n < (m := numbers[other])
    )
    shorten_links(lanes, order, [*links, *((n, m, 1) for n, m in order if is_running[n] and is_running[m])])
    for strand, lane in zip(strands, lanes, strict=True):
        strand.lane = lane


def _leave_room(placed: _Strand) -> None:
    """For the strands still to come, so that each will find a lane between its neighbours."""
    pushed = [placed]
    for strand in pushed:
        for other in strand.below:
            if other.highest <= strand.highest:
                other.highest = strand.highest + 1
                pushed.append(other)
    pushed = [placed]
    for strand in pushed:
        for other in strand.above:
            if other.lowest >= strand.lowest:
                other.lowest = strand.lowest - 1
                pushed.append(other)
