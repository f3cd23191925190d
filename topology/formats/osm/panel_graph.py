"""Unrolls the track so that it runs from left to right, as a graph of the places that the panel must show.

Where that cannot hold, as at a triangle or on a ring, a stretch is cut at a joint, which is then drawn twice.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from heapq import heappop, heappush
from itertools import count, pairwise

from blockpost.topology.formats.osm.network import Vertex
from blockpost.topology.formats.osm.stretches import Run, Stretch, Stretches

_MAIN_LINE_KMH = 100
_LINE_M = 700  # a stretch as long as this may change its lane near each end
_LINK_M = 100  # one as short as this may be drawn all aslant


@dataclass(eq=False, repr=False, slots=True)
class Node:
    """A junction, a joint between two tracks, or an end."""

    chainage_m: float  # roughly how far along the railway it is
    vertex: Vertex | None = None  # of a junction
    before: list["Span"] = field(default_factory=list)
    after: list["Span"] = field(default_factory=list)
    x: float = 0
    lane: int = 0


@dataclass(eq=False, repr=False, slots=True)
class Span:
    """One track of a stretch, or none, with the legs of any junctions at its ends."""

    left: Node
    right: Node
    stretch: Stretch
    sense: int  # of the stretch, from left to right
    left_m: float
    right_m: float
    slants_left: bool
    slants_right: bool
    lane: int = 0

    @property
    def is_link(self) -> bool:
        """Whether it needs no lane of its own."""
        has_berth = self.stretch.track_m and (self.stretch.signals or self.stretch.station_tracks)
        return self.slants_left and self.slants_right and self.stretch.track_m < _LINK_M and not has_berth


class PanelGraph:
    def __init__(self, stretches: Stretches) -> None:
        self._stretches = stretches
        ends = (stretch.end(sense) for stretch, sense in stretches.runs())
        self._junctions = list(dict.fromkeys(vertex for vertex in ends if vertex.is_junction))
        self._facing: dict[Vertex, int] = {}  # 1 if its first leg is on the left
        self._cut: set[Stretch] = set()
        self._orient()
        self._cut_rings()
        self._nodes = {vertex: Node(0, vertex) for vertex in self._junctions}
        for tree in self._trees(lambda stretch: (stretch.length_m,)):
            for stretch, sense in tree:
                along_m = self._sense(stretch, sense) * sense * stretch.length_m
                self._nodes[stretch.end(sense)].chainage_m = self._nodes[stretch.end(-sense)].chainage_m + along_m
        self.nodes = list(self._nodes.values())
        for stretch in stretches.all:
            self._add(stretch)

    def _sense(self, stretch: Stretch, end: int) -> int:
        """In which a stretch runs to the right, according to the junction at one end of it."""
        vertex, leg = stretch.end(end), self._stretches.leg_of((stretch, end))
        is_first_side = leg == 0 if vertex.kind == "points" else leg % 2 == 0
        return end * self._facing[vertex] * (1 if is_first_side else -1)

    def _trees(self, cost: Callable[[Stretch], tuple[float, ...]]) -> Iterator[list[Run]]:
        """For each part, the cheapest runs that reach all its junctions from one of them."""
        seen, order = set[Vertex](), count()
        for first in self._junctions:
            tree = list[Run]()
            queue: list[tuple[tuple[float, ...], int, Vertex, Run | None]] = [((), 0, first, None)]
            while queue:
                _, _, vertex, run = heappop(queue)
                if vertex in seen:
                    continue
                seen.add(vertex)
                tree += [run] if run else []
                for stretch, sense in self._stretches.arriving(vertex):
                    if (there := stretch.end(-sense)).is_junction and stretch not in self._cut:
                        heappush(queue, (cost(stretch), next(order), there, (stretch, -sense)))
            if tree:
                yield tree

    def _orient(self) -> None:
        """Main lines are followed first, so that the cuts fall on other track. West is then mostly on the left."""
        for vertex in self._junctions:
            self._facing[vertex] = 1 if vertex.legs[0].beyond(vertex).point < vertex.point else -1
        for tree in self._trees(lambda s: (s.is_service, max(s.speeds_kmh) < _MAIN_LINE_KMH, s.length_m)):
            eastward_m = 0.0
            for stretch, sense in tree:
                if self._sense(stretch, sense) != self._sense(stretch, -sense):
                    self._facing[stretch.end(sense)] *= -1
                eastward_m += self._sense(stretch, 1) * (stretch.end(1).point[0] - stretch.end(-1).point[0])
            if eastward_m < 0:
                for vertex in {stretch.end(end) for stretch, _ in tree for end in (1, -1)}:
                    self._facing[vertex] *= -1

    def _cut_rings(self) -> None:
        before: dict[Vertex, dict[Vertex, list[Stretch]]] = {vertex: {} for vertex in self._junctions}
        for stretch in self._stretches.all:
            if stretch.end(1).is_junction and stretch.end(-1).is_junction:
                if (sense := self._sense(stretch, 1)) != self._sense(stretch, -1):
                    self._cut.add(stretch)
                else:
                    before[stretch.end(sense)].setdefault(stretch.end(-sense), []).append(stretch)
        while True:
            try:
                return TopologicalSorter(before).prepare()
            except CycleError as error:
                left, right = max(pairwise(error.args[1]), key=lambda pair: before[pair[1]][pair[0]][0].length_m)
                self._cut.update(before[right].pop(left))

    def _add(self, stretch: Stretch) -> None:
        joints_m, ends = stretch.joints_m, [end for end in (-1, 1) if stretch.end(end).is_junction]
        if stretch not in self._cut:
            return self._add_part(stretch, joints_m, ends)
        middle = len(joints_m) // 2
        self._add_part(stretch, joints_m[: middle + 1], [-1])
        return self._add_part(stretch, joints_m[middle:], [1])

    def _add_part(self, stretch: Stretch, joints_m: list[float], ends: list[int]) -> None:
        """`ends` are those at which it meets a junction."""
        sense = self._sense(stretch, ends[0]) if ends else 1 if stretch.end(1).point > stretch.end(-1).point else -1
        joints_m = (joints_m * 2 if len(joints_m) == 1 else joints_m)[::sense]
        left, right = (self._nodes[stretch.end(end)] if end in ends else None for end in (-sense, sense))
        length_m = abs(joints_m[-1] - joints_m[0])
        start_m = left.chainage_m if left else right.chainage_m - length_m if right else 0
        scale = (right.chainage_m - start_m) / (length_m or 1) if right else 1
        nodes = [Node(start_m + abs(at_m - joints_m[0]) * scale) for at_m in joints_m]
        nodes[0], nodes[-1] = left or nodes[0], right or nodes[-1]
        self.nodes += [node for node in nodes if node.vertex is None]
        for (one, other), (one_m, other_m) in zip(pairwise(nodes), pairwise(joints_m), strict=True):
            changes_lane = (other is nodes[-1] or one is nodes[1]) and one is not nodes[0] and length_m >= _LINE_M
            changes_lane = changes_lane and not any(t.start_m <= one_m <= t.end_m for t in stretch.station_tracks)
            slants_left = self._slants((stretch, -sense)) if one is left else changes_lane
            slants_right = other is right and self._slants((stretch, sense))
            span = Span(one, other, stretch, sense, one_m, other_m, slants_left, slants_right)
            one.after.append(span)
            other.before.append(span)

    def _slants(self, run: Run) -> bool:
        """A reverse leg does, and so does the lesser track of a crossing."""
        vertex, leg = run[0].end(run[1]), self._stretches.leg_of(run)
        if vertex.kind == "points":
            return leg == 2
        legs = [stretch for stretch, _ in self._stretches.arriving(vertex)]
        ranks = [(sum(s.is_service for s in own), -sum(s.length_m for s in own)) for own in (legs[:2], legs[2:])]
        return leg // 2 == (ranks[1] >= ranks[0])

    def parts(self) -> list[list[Node]]:
        """The largest first. In each, nodes are in order along the railway, and after all that lead to them."""
        parts, seen, order = [], set[Node](), count()
        for first in (node for node in self.nodes if node not in seen):
            members = [first]
            seen.add(first)
            for node in members:
                for other in (*(span.left for span in node.before), *(span.right for span in node.after)):
                    if other not in seen:
                        seen.add(other)
                        members.append(other)
            waiting = {node: len(node.before) for node in members}
            queue = sorted((node.chainage_m, next(order), node) for node in members if not node.before)
            parts.append(part := list[Node]())
            while queue:
                part.append(node := heappop(queue)[2])
                for span in node.after:
                    waiting[span.right] -= 1
                    if not waiting[span.right]:
                        heappush(queue, (span.right.chainage_m, next(order), span.right))
        return sorted(parts, key=len, reverse=True)
