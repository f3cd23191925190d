"""Which routes cannot be set together, as follows from the control table."""

from collections import defaultdict
from collections.abc import Hashable, Iterator

from blockpost.topology.model.control_table import ControlTable, Path, RouteControl
from blockpost.topology.model.layout import Layout, Route, SignalKind

NO_OVERLAP = Path(())


def conflicts(layout: Layout, table: ControlTable) -> list[set[int]]:
    """For each route, those that cannot be set with it, whichever of their overlaps the two take."""
    holders: dict[Hashable, set[int]] = defaultdict(set)
    for index, (route, row) in enumerate(zip(layout.routes, table, strict=True)):
        for held, _ in (*_exclusive(layout, route), *_shared(row)):
            holders[held].add(index)
    found: list[set[int]] = [set() for _ in table]
    for index, (route, row) in enumerate(zip(layout.routes, table, strict=True)):
        barred = set().union(*(holders[opposed] for _, opposed in _exclusive(layout, route)))
        doubtful = set().union(*(holders[opposed] for _, opposed in _shared(row))) - barred
        barred.update(other for other in doubtful if not _can_be_set_together(layout, table, index, other))
        for other in barred - {index}:
            found[index].add(other)
            found[other].add(index)
    return found


def _exclusive(layout: Layout, route: Route) -> Iterator[tuple[Hashable, Hashable]]:
    """Its sections, and the direction of each line that it runs on; each with what is opposed to it."""
    for visit in route.visits:
        yield visit.section, visit.section
        if visit.first_edge in layout.line_of:
            yield layout.line_of[visit.first_edge], layout.line_of[visit.first_edge ^ 1]


def _shared(row: RouteControl) -> Iterator[tuple[Hashable, Hashable]]:
    """What it may lock besides, each with what may be opposed to it."""
    for path in (row.path, *row.overlaps):
        for points, position in path.lies:
            yield ("points", points, bool(position)), ("points", points, not position)
        for section in path.flank_sections + (() if path is row.path else path.sections):
            yield None, section


def _can_be_set_together(layout: Layout, table: ControlTable, first: int, second: int) -> bool:
    return any(
        not clashes(layout, table, first, own, second) and not clashes(layout, table, second, other, first)
        for own in table[first].overlaps or (NO_OVERLAP,)
        for other in table[second].overlaps or (NO_OVERLAP,)
        if _lies_agree(table[first].path, own, table[second].path, other)
    )


def _lies_agree(*paths: Path) -> bool:
    lies = {lie for path in paths for lie in path.lies}
    return len(lies) == len(dict(lies))


def clashes(layout: Layout, table: ControlTable, route: int, overlap: Path, other: int) -> bool:
    """Whether another route's own track takes in a section that this route, with this overlap, needs clear."""
    taken = {locks.section: locks.edges for locks in table[other].path.locks}
    if any(section in taken for section in table[route].path.flank_sections + overlap.flank_sections):
        return True
    return any(
        not shares_overlap(layout, layout.routes[other], taken[locks.section], locks.edges)
        for locks in overlap.locks
        if locks.section in taken
    )


def shares_overlap(layout: Layout, route: Route, edges: tuple[int, ...], overlap_edges: tuple[int, ...]) -> bool:
    """Whether a route may use a section of an overlap. It may if it is the way on from that overlap's signal."""
    return edges == overlap_edges and layout.signals[route.signal].kind is not SignalKind.PLACING
