"""Train detection: where wheels are, and what each section's track circuit makes of them.

Detection shows only occupied or clear. So the crew reports a train that comes from outside, is put on the track or
taken off it, changes ends, or enters or leaves a section that it shares with another.
"""

from array import array
from collections import defaultdict
from collections.abc import Callable

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.field.interface import Detection
from blockpost.nodes.field.trackside.crossings import LevelCrossings
from blockpost.topology.model.layout import Layout


class TrainDetection:
    interlocking: Detection
    on_failed_section: Callable[[], None]  # a section has stuck, or a train has entered or left one that is stuck

    def __init__(self, layout: Layout, timers: TimerQueue, crossings: LevelCrossings) -> None:
        self._layout, self._timers, self._crossings = layout, timers, crossings
        self.occupants: list[list[int]] = [[] for _ in layout.sections]  # trains, in order of entering
        self.edges: dict[int, dict[int, int]] = defaultdict(dict)  # train -> section -> an edge there, as it faces
        self.entered_ms = array("q", [-1]) * len(layout.edges)  # when a head last entered a section by each
        self.stuck: set[int] = set()  # sections that show occupied whether or not a train is there
        self.undetected: set[int] = set()  # sections that miss their trains
        self.blind: set[int] = set()  # sections whose trains the centre is not shown, though the interlocking is

    def shows_occupied(self, section: int) -> bool:
        return section in self.stuck or (bool(self.occupants[section]) and section not in self.undetected)

    def shows_the_centre_occupied(self, section: int) -> bool:
        return self.shows_occupied(section) and (section not in self.blind or section in self.stuck)

    def edges_in(self, section: int) -> list[int]:
        return [self.edges[train][section] for train in self.occupants[section]]

    def enter(self, edge: int, train: int, is_put_there: bool = False) -> None:
        section, edges = self._layout.edges[edge].section, self.edges[train]
        is_reported = is_put_there or not edges or bool(self.occupants[section])
        self.occupants[section].append(train)
        edges[section], self.entered_ms[edge] = edge, self._timers.now_ms
        self._crossings.count_wheels(edge, +1)
        self._changed(section, is_reported)

    def leave(self, edge: int, train: int, is_taken_off: bool = False) -> None:
        section, edges = self._layout.edges[edge].section, self.edges[train]
        self.occupants[section].remove(train)
        self._crossings.count_wheels(edges.pop(section), -1)
        if self.occupants[section]:
            for ahead in edges:
                self.report(ahead)
        if not edges:
            del self.edges[train]
        self._changed(section, is_taken_off or bool(self.occupants[section]))

    def turn(self, train: int) -> None:
        """It has changed ends."""
        self.edges[train] = edges = {section: edge ^ 1 for section, edge in reversed(self.edges[train].items())}
        for section, edge in edges.items():
            self._crossings.count_wheels(edge, +1)
            self._crossings.count_wheels(edge ^ 1, -1)
            self.report(section)

    def note_passed(self, edge: int) -> None:
        """For a train that takes a route with its head already beyond the signal."""
        self.entered_ms[edge] = self._timers.now_ms

    def report(self, section: int) -> None:
        self.interlocking.trains_reported(section, self.edges_in(section), self.shows_occupied(section))

    def detect(self, section: int) -> None:
        """After a fault has begun or ended there."""
        self._changed(section, is_reported=False)

    def _changed(self, section: int, is_reported: bool) -> None:
        if is_reported:
            self.report(section)
        else:
            self.interlocking.section_detected(section, self.shows_occupied(section))
        if section in self.stuck:
            self.on_failed_section()
