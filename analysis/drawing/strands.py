"""Combs a layout into strands, which are drawn level, and links, which slant from one strand to another.

A strand follows the track through the normal legs of points. A link is a reverse leg, two of them back to
back, or the lesser track of a crossing. Everything runs from left to right; where that cannot hold, as on a
ring or a reversing loop, a joint is cut and drawn twice.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from itertools import count

from blockpost.analysis.drawing.traps import Trap
from blockpost.topology.model.layout import Layout


@dataclass(eq=False)
class Element:
    """A track or points. Its `joints` are its start and end, or its toe, normal and reverse."""

    id: str
    section: int
    joints: list[str]
    length_m: float
    is_station_track: bool
    is_flipped: bool = False  # its start, or its toe, is on the right
    nodes: list[int] = field(default_factory=list)  # for its joints; two that meet have the same, unless it is cut
    middle: int = -1  # a node too

    def is_left(self, end: int) -> bool:
        return (end == 0) != self.is_flipped

    @property
    def left(self) -> int:
        return self.nodes[self.is_flipped]

    @property
    def right(self) -> int:
        return self.nodes[not self.is_flipped]


@dataclass(eq=False)
class Strand:
    elements: list[Element]
    nodes: list[int]  # from left to right


@dataclass(eq=False)
class Link:
    nodes: list[int]  # from left to right; only the first and the last are on strands
    over: Element | None = None  # the track that it crosses on the level
    at: int = 0  # the place among `nodes` of the one where it does


@dataclass
class StrandGraph:
    elements: list[Element]
    strands: list[Strand]
    links: list[Link]
    bends: dict[Element, int]  # for points whose reverse leg levels out before its joint: the node where it does


def find_strands(layout: Layout, traps: dict[str, Trap]) -> StrandGraph:
    elements, numbers = _elements(layout, traps), count()
    meeting: dict[str, list[tuple[Element, int]]] = defaultdict(list)
    for element in elements:
        for end, joint in enumerate(element.joints):
            meeting[joint].append((element, end))
    _orient(elements, meeting)
    cut = _cuts(elements, meeting)
    nodes = {joint: next(numbers) for joint in meeting}
    for element in elements:
        element.nodes = [next(numbers) if joint in cut else nodes[joint] for joint in element.joints]
        element.middle = next(numbers)
    return _StrandFinder(elements, _slanted(layout, elements), numbers).strand_graph()


def _elements(layout: Layout, traps: dict[str, Trap]) -> list[Element]:
    found: dict[str, Element] = {}
    for edge in layout.edges[::2]:
        if edge.element in found:
            found[edge.element].joints.append(edge.end)
        else:
            found[edge.element] = Element(
                edge.element, edge.section, [edge.start, edge.end], edge.length_m, edge.stopping
            )
    for name, trap in traps.items():
        found[name].joints.remove(trap.trapping_leg.end)
        del found[trap.spur.element]
    return list(found.values())


def _orient(elements: list[Element], meeting: dict[str, list[tuple[Element, int]]]) -> None:
    """In each connected part, the first station track runs to the right."""
    done: set[Element] = set()
    for first in sorted(elements, key=lambda element: not element.is_station_track):
        waiting = deque([] if first in done else [first])
        done.add(first)
        while waiting:
            element = waiting.popleft()
            for end, joint in enumerate(element.joints):
                for other, its_end in meeting[joint]:
                    if other not in done:
                        other.is_flipped = (its_end == 0) == element.is_left(end)
                        done.add(other)
                        waiting.append(other)


def _cuts(elements: list[Element], meeting: dict[str, list[tuple[Element, int]]]) -> set[str]:
    cut, before = set(), {element: dict[Element, str]() for element in elements}
    for joint, ends in meeting.items():
        if len(ends) == 2:
            (left, left_end), (right, right_end) = sorted(ends, key=lambda end: end[0].is_left(end[1]))
            if left.is_left(left_end) == right.is_left(right_end):
                cut.add(joint)
            else:
                before[right][left] = joint
    while True:
        try:
            TopologicalSorter(before).prepare()
            return cut
        except CycleError as error:
            ring: list[Element] = error.args[1]
            index = max(range(1, len(ring)), key=lambda n: ring[n].length_m + ring[n - 1].length_m)
            del before[ring[index]][ring[index - 1]]
            cut.update(_facing(ring[index - 1], ring[index]))


def _facing(left: Element, right: Element) -> set[str]:
    rightward = {joint for end, joint in enumerate(left.joints) if not left.is_left(end)}
    return rightward & {joint for end, joint in enumerate(right.joints) if right.is_left(end)}


def _slanted(layout: Layout, elements: list[Element]) -> list[tuple[list[Element], Element]]:
    """For each crossing: its lesser track with any slips' points on it, from left to right, and its other track."""
    named = {element.id: element for element in elements}
    members: dict[int, list[Element]] = defaultdict(list)
    for element in elements:
        members[element.section].append(element)
    pairs = {named[first].section: (named[first], named[second]) for first, second in layout.diamonds}
    for section, within in members.items():  # a crossing may also be written as two tracks in one section
        if len(within) == 2 and len({*within[0].joints, *within[1].joints}) == 4 == sum(len(e.joints) for e in within):
            pairs[section] = (within[0], within[1])
    reverse_legs = {element.nodes[2] for element in elements if len(element.nodes) == 3}
    found = []
    for section, tracks in pairs.items():
        rows = [
            [
                *(e for e in members[section] if e.right == track.left),
                track,
                *(e for e in members[section] if e.left == track.right),
            ]
            for track in tracks
        ]
        branching = [len({row[0].left, row[-1].right} & reverse_legs) for row in rows]
        lesser = int(branching[1] >= branching[0])
        found.append((rows[lesser], tracks[1 - lesser]))
    return found


class _StrandFinder:
    def __init__(
        self, elements: list[Element], slanted: list[tuple[list[Element], Element]], numbers: "count[int]"
    ) -> None:
        self._elements, self._slanted, self._numbers = elements, slanted, numbers
        aside = {element for row, _ in slanted for element in row}
        self._level = [element for element in elements if element not in aside]
        self._strands = self._follow()
        self._strand_at = {node: strand for strand in self._strands for node in strand.nodes}
        self._bends: dict[Element, int] = {}

    def _follow(self) -> list[Strand]:
        onward = {element.left: element for element in self._level}
        ends = {element.right for element in self._level}
        strands = []
        for element in (element for element in self._level if element.left not in ends):
            strands.append(strand := Strand([], [element.left]))
            while strand.nodes[-1] in onward:
                strand.elements.append(element := onward[strand.nodes[-1]])
                strand.nodes += [element.middle, element.right]
        return strands

    def strand_graph(self) -> StrandGraph:
        legs: dict[int, list[Element]] = defaultdict(list)  # by the node at the end of the reverse leg
        for points in (element for element in self._level if len(element.nodes) == 3):
            legs[points.nodes[2]].append(points)
        slips = {e.nodes[2] for row, _ in self._slanted for e in row if len(e.nodes) == 3}
        links = []
        for row, over in self._slanted:
            inner = [row[0].left, *(node for element in row for node in (element.middle, element.right))]
            before, after = ([legs.pop(node)[0].middle] if node in legs else [] for node in (inner[0], inner[-1]))
            nodes = [*before, *inner, *after]
            links.append(link := Link(nodes, over, nodes.index(next(e for e in row if len(e.nodes) == 2).middle)))
            for node in (link.nodes[0], link.nodes[-1]):
                self._ground(node)
        for node, (points, *others) in legs.items():
            if node in slips:
                continue
            nodes = [points.middle, node, others[0].middle] if others else [points.middle, self._bend(points, node)]
            links.append(Link(nodes[::-1] if points.is_flipped else nodes))
        return StrandGraph(self._elements, self._strands, links, self._bends)

    def _ground(self, node: int) -> Strand:
        """A link that ends in nothing gets a strand of no length."""
        if node not in self._strand_at:
            self._strands.append(self._strand_at.setdefault(node, Strand([], [node])))
        return self._strand_at[node]

    def _bend(self, points: Element, node: int) -> int:
        nodes = self._ground(node).nodes
        self._bends[points] = bend = next(self._numbers)
        nodes.insert(len(nodes) if points.is_flipped else 0, bend)
        return bend
