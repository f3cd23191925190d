"""Where the track leads, whatever its signals and routes."""

from collections import deque
from collections.abc import Iterable, Sequence

from blockpost.topology.model.layout import Layout, Way


def why_no_way(layout: Layout, starts: Sequence[int], place: str | None) -> str | None:
    """Why no track leads on from these edges to a place, whatever the signals and routes; None if some does."""
    if find_way(layout, starts, place):
        return None
    if way := find_way(layout, starts, place, obeys_direction=False):
        barred = next(layout.edges[edge].element for edge in way if layout.edges[edge].way is Way.BARRED)
        return f"the way is over track {barred!r}, which is one-way against it; change its `direction` or `both_ways`"
    if find_way(layout, starts, place, obeys_direction=False, may_reverse=True):
        return "it can get there only by changing direction; give it a call with the action `reverse`"
    return "no track is joined to that place; add a [[line]] or a [[track]]"


def find_way(
    layout: Layout, starts: Iterable[int], place: str | None, obeys_direction: bool = True, may_reverse: bool = False
) -> list[int] | None:
    """The fewest edges from one of `starts` to a station or boundary; to any boundary if `place` is None."""
    came_from: dict[int, int | None] = {
        edge: None for edge in starts if not (obeys_direction and layout.edges[edge].way is Way.BARRED)
    }
    first_sections = {layout.edges[edge].section for edge in came_from}
    queue = deque(came_from)
    while queue:
        edge = layout.edges[index := queue.popleft()]
        boundary, station = layout.boundaries.get(edge.end), layout.sections[edge.section].station
        is_at_station = station is not None and station == place and edge.section not in first_sections
        if is_at_station or (boundary is not None and place in (None, boundary)):
            way = [index]
            while (before := came_from[way[-1]]) is not None:
                way.append(before)
            return way[::-1]
        for onward in layout.after(index) + [index ^ 1] * may_reverse:
            if onward not in came_from and not (obeys_direction and layout.edges[onward].way is Way.BARRED):
                came_from[onward] = index
                queue.append(onward)
    return None
