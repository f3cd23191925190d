"""An area's track in the tracking core's terms: passages from port to port."""

from collections import defaultdict
from typing import NamedTuple

from blockpost.ext.tracking import UNKNOWN, Tracker
from blockpost.topology.layout import Layout, SignalKind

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
        for steps in layout.passages(area):
            first = layout.steps[steps[0]]
            way_in = self.into(steps[0])
            least_s = sum(layout.steps[step].length_m / layout.steps[step].speed_mps for step in steps)
            needs = [(need[0], int(need[1])) for step in steps if (need := layout.steps[step].points)]
            least_ms = min(int(least_s * 1000 * _SOONEST), 2**31 - 1)
            self.passages[way_in].append(Passage(first.section, way_in, self.into(steps[-1] ^ 1), least_ms, needs))
            self.length_m[first.section] = layout.length_m(steps)
            if way_in not in self.section:
                self.section[way_in] = first.section
                self.of[first.section].append(way_in)
            if first.start in layout.boundaries:
                self.boundaries.add(way_in)
            for behind in layout.before(steps[0]):
                if layout.sections[layout.steps[behind].section].area != area:
                    self.foreign[way_in] = layout.steps[behind].section
        self.signal = {
            self.into(step): signal for step, signal in layout.signal_before.items()
        }  # that stands before it
        hand_routes = [route for route in layout.routes if layout.signals[route.signal].kind is SignalKind.HAND]
        self.hand_worked = {section for route in hand_routes for section in route.sections}
        self.open_line = {section for line in layout.lines for section in line.sections}

    def into(self, step: int) -> int:
        """The side of its first joint that a step starts from."""
        layout, way = self._layout, self._layout.steps[step]
        return 2 * self._joints[way.start] + (layout.steps[layout.leaving[way.start][0]].element != way.element)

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
