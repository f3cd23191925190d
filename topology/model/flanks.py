"""Flank protection: what keeps a movement on another track from running into the side of a route.

The search goes outward from the unused leg of each set of points, and along the other track of each diamond. It ends at
the first points that can turn such a movement aside, or else at the first signal that faces it.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from blockpost.topology.model.layout import Layout, Position, Way

UNUSED_TRACK_M = 200  # how far points are looked for along track on which no route comes towards this one


@dataclass
class Flank:
    points: dict[int, Position] = field(default_factory=dict)
    signals: dict[int, None] = field(default_factory=dict)
    sections: dict[int, None] = field(default_factory=dict)  # between the route and those; they must be clear


class FlankSearch:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._used = {edge for route in layout.routes for edge in route.edges}
        self._edges_of: dict[str, list[int]] = defaultdict(list)
        for index, edge in enumerate(layout.edges):
            self._edges_of[edge.element].append(index)
        self._crossed = {own: other for pair in layout.diamonds for own, other in (pair, pair[::-1])}

    def reserve(self, edges: tuple[int, ...], lies: dict[int, Position]) -> None:
        """Adds to `lies` the points that guard against routes, so that they are not spent on track that none uses."""
        self.protect(edges, lies, only_traps=False, only_used=True)

    def protect(
        self, edges: tuple[int, ...], lies: dict[int, Position], only_traps: bool, only_used: bool = False
    ) -> Flank:
        """For a way through one section. `lies` has the points that are spoken for, and gains those found here.

        Points that are wanted the other way cannot protect, so the search goes on beyond them.
        """
        layout, flank = self._layout, Flank()
        unvisited = [(edge, 0.0) for own in edges for edge in self._outward(own)][::-1]
        diverting: list[int] = []  # without their other ends, which may lie in the track that must be clear
        seen = {*edges, *(edge ^ 1 for edge in edges)}
        while unvisited:
            last, unused_m = unvisited.pop()
            if last ^ 1 in layout.signal_before:
                flank.signals[layout.signal_before[last ^ 1]] = None
                continue
            onward = layout.after(last)
            for index in onward:
                edge = layout.edges[index]
                if index in seen or layout.edges[index ^ 1].way is Way.BARRED or unused_m > UNUSED_TRACK_M:
                    continue
                seen.add(index)
                is_used = index ^ 1 in self._used
                if only_used and not is_used:
                    continue
                if edge.points and len(onward) == 1 and self._diverts(edge.points, lies, flank, only_traps):
                    diverting.append(edge.points[0])
                    continue
                if is_used:
                    flank.sections[edge.section] = None
                unvisited.append((index, 0.0 if is_used else unused_m + edge.length_m))
        for points in diverting:
            flank.sections.pop(layout.points[points].section, None)
        return Flank(flank.points) if only_traps else flank

    def _outward(self, index: int) -> Iterator[int]:
        """The edges that lead away from a route where it runs over this one."""
        layout, edge = self._layout, self._layout.edges[index]
        if edge.element in self._crossed:
            yield from self._edges_of[self._crossed[edge.element]]
        if edge.points:
            for other in self._edges_of[edge.element]:
                if layout.edges[other].points != edge.points and layout.edges[other].start in (edge.start, edge.end):
                    yield other

    def _diverts(self, leg: tuple[int, Position], lies: dict[int, Position], flank: Flank, only_traps: bool) -> bool:
        """Whether points that are met from one leg can lie for the other."""
        index, position = leg[0], Position(not leg[1])
        if only_traps and self._layout.points[index].trapping is not position:
            return True
        machines = self._layout.ends_of(index)
        if any(lies.get(machine, position) is not position for machine in machines):
            return False
        lies.update(dict.fromkeys(machines, position))
        flank.points.update(dict.fromkeys(machines, position))
        return True
