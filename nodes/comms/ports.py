"""An area's track in the tracking core's terms: passages from port to port."""

from collections import defaultdict
from typing import NamedTuple

from blockpost.ext.tracking import UNKNOWN, Tracker
from blockpost.topology.model.layout import Layout, SignalKind

_SOONEST = 0.9  # the share of a passage's time at line speed before which no head can be through it


class Passage(NamedTuple):
    section: int
    way_in: int
    way_out: int
    least_ms: int
    needs: list[tuple[int, int]]


class Ports:
    def __init__(self, layout: Layout, area: str) -> None:
        self._layout = layout
        self._joints = {joint: number for number, joint in enumerate(layout.leaving)}
        self.section: dict[int, int] = {}  # port -> the section that it belongs to, if that is in the area
        self.of: dict[int, list[int]] = defaultdict(list)  # section -> its ports
        self.passages: dict[int, list[Passage]] = defaultdict(list)  # by the way in
        self.foreign: dict[int, int] = {}  # port on a border -> the neighbour's section beyond it
        self.boundaries: set[int] = set()
        self.length_m: dict[int, float] = {}  # of a section, by any one passage
        for edges in layout.passages(area):
            first = layout.edges[edges[0]]
            way_in = self.into(edges[0])
            least_s = sum(layout.edges[edge].length_m / layout.edges[edge].speed_mps for edge in edges)
            needs = [(need[0], int(need[1])) for edge in edges if (need := layout.edges[edge].points)]
            least_ms = min(int(least_s * 1000 * _SOONEST), 2**31 - 1)
            self.passages[way_in].append(Passage(first.section, way_in, self.into(edges[-1] ^ 1), least_ms, needs))
            self.length_m[first.section] = layout.length_m(edges)
            if way_in not in self.section:
                self.section[way_in] = first.section
                self.of[first.section].append(way_in)
            if first.start in layout.boundaries:
                self.boundaries.add(way_in)
            for behind in layout.before(edges[0]):
                if layout.sections[layout.edges[behind].section].area != area:
                    self.foreign[way_in] = layout.edges[behind].section
        self.signal = {
            self.into(edge): signal for edge, signal in layout.signal_before.items()
        }  # that stands before it
        ends = (port for port in self.section if port ^ 1 not in self.section and not self.leads_out(port))
        self.buffer_stop = {self.section[port]: port for port in ends}  # by section
        hand_routes = [route for route in layout.routes if layout.signals[route.signal].kind is SignalKind.HAND]
        self.hand_worked = {section for route in hand_routes for section in route.sections}
        self.open_line = {section for line in layout.lines for section in line.sections}

    def into(self, edge: int) -> int:
        """The side of its first joint that an edge starts from."""
        layout, way = self._layout, self._layout.edges[edge]
        return 2 * self._joints[way.start] + (layout.edges[layout.leaving[way.start][0]].element != way.element)

    def way_out(self, way_in: int) -> int:
        """UNKNOWN where there are facing points."""
        ways = {passage.way_out for passage in self.passages[way_in]}
        return ways.pop() if len(ways) == 1 else UNKNOWN

    def neighbours(self, section: int) -> list[int]:
        return [self.section[port ^ 1] for port in self.of[section] if port ^ 1 in self.section]

    def leads_out(self, port: int) -> bool:
        return port in self.foreign or port in self.boundaries

    def tracker(self) -> Tracker:
        passages = [passage for ways in self.passages.values() for passage in ways]
        return Tracker(len(self._layout.sections), len(self._layout.points), len(self._joints), passages, self.signal)
