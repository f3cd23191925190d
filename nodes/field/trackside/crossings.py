"""Level crossings. An automatic one is worked by approaching wheels, and a controlled one by the interlocking."""

from array import array
from collections import defaultdict
from collections.abc import Callable
from enum import IntEnum

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.field.interface import Detection
from blockpost.nodes.field.keyed_timers import KeyedTimers
from blockpost.nodes.field.truth import TruthRecorder
from blockpost.protocol.field.states import CrossingState
from blockpost.topology.model.approaches import strike_in_edges
from blockpost.topology.model.layout import Layout


class _Timer(IntEnum):
    CLOSED = 0


class LevelCrossings:
    interlocking: Detection

    def __init__(self, layout: Layout, timers: TimerQueue, truth: TruthRecorder) -> None:
        self._crossings, self._truth = layout.level_crossings, truth
        self._timers = KeyedTimers(timers, self._closed)
        self.state = [CrossingState.OPEN] * len(self._crossings)
        self.closed_ms = array("q", [0]) * len(self._crossings)  # when one that is closing will be closed
        self._demands = array("i", [0]) * len(self._crossings)  # it stays closed while there are any
        self.on_change: Callable[[int], None] = lambda crossing: None
        self.in_section: dict[int, list[int]] = {}
        self._struck_by: dict[int, list[int]] = defaultdict(list)  # by edge
        for index, crossing in enumerate(self._crossings):
            for section in crossing.sections:
                self.in_section.setdefault(section, []).append(index)
            for edge in strike_in_edges(layout, crossing) if crossing.is_automatic else ():
                self._struck_by[edge].append(index)

    def count_wheels(self, edge: int, change: int) -> None:
        for crossing in self._struck_by.get(edge, ()):
            self._demands[crossing] += change
            self._work(crossing)

    def expect(self, edge: int, is_expected: bool) -> None:
        """A train outside the railway is about to come in by this edge, or no longer is."""
        self.count_wheels(edge, +1 if is_expected else -1)

    def order(self, crossing: int, is_closed: bool) -> None:
        self._demands[crossing] = is_closed
        self._work(crossing)

    def set_failed(self, crossing: int, has_failed: bool) -> None:
        """Whoever mends a crossing hands it back closed if a train is coming."""
        if has_failed:
            self._timers.cancel(_Timer.CLOSED, crossing)
            self._put(crossing, CrossingState.FAILED)
        elif self.state[crossing] is CrossingState.FAILED:
            self._put(crossing, CrossingState.CLOSED if self._demands[crossing] else CrossingState.OPEN)

    def _work(self, crossing: int) -> None:
        state = self.state[crossing]
        if self._demands[crossing] and state is CrossingState.OPEN:
            self.closed_ms[crossing] = self._timers.now_ms + self._crossings[crossing].closing_ms
            self._timers.at(self.closed_ms[crossing], _Timer.CLOSED, crossing)
            self._put(crossing, CrossingState.CLOSING)
        elif not self._demands[crossing] and state is not CrossingState.FAILED:
            self._timers.cancel(_Timer.CLOSED, crossing)
            self._put(crossing, CrossingState.OPEN)

    def _closed(self, _: _Timer, crossing: int) -> None:
        self._put(crossing, CrossingState.CLOSED)

    def _put(self, crossing: int, state: CrossingState) -> None:
        if state is not self.state[crossing]:
            self.state[crossing] = state
            self._truth.crossing(crossing, state)
            self.interlocking.crossing_detected(crossing, state)
            self.on_change(crossing)
