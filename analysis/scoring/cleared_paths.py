"""The paths that signals have given to trains, as the points lay. Overlaps and flanks are judged for each of them.

A path begins when its signal shows proceed. It is forgotten if the signal goes back to stop with no train past it, and
otherwise shrinks behind that train. It is judged again whenever something changes in a section that it depends on.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from blockpost.analysis.scoring.findings import Allowance, Breach, Rule
from blockpost.analysis.scoring.replay import Replay, Train
from blockpost.topology.model.layout import Layout, RouteOverrides, SignalKind

Finding = Breach | Allowance  # a violation, or why there is none

_NO_OVERRIDES = RouteOverrides()


@dataclass(eq=False)
class ClearedPath:
    signal: int
    edges: tuple[int, ...]
    ways: dict[int, list[int]]  # section -> its edges there, until the train's tail has left it
    since_ms: int
    overrides: RouteOverrides = _NO_OVERRIDES
    is_shunt: bool = False
    train: Train | None = None  # that has passed the signal
    berth_ms: int | None = None  # when that entered the last section
    needs_overlap: bool = True
    swing_ends_ms: int | None = None  # while its overlap is swinging: when that must be over
    settles_ms: int = -1  # when the last swing had to be over, with the points on its flanks
    stood_on: set[int] = field(default_factory=set)  # the sections that were under the train when it stood
    is_at_journeys_end: bool = False  # the train stands at its last station, and may never use the rest
    depends_on: set[int] = field(default_factory=set)  # sections
    trains_met: set[Train] = field(default_factory=set)  # in it while its signal showed proceed
    found: set[Finding] = field(default_factory=set)


def exit_overlap_m(layout: Layout, path: ClearedPath) -> float:
    """What the signal at the end of a path asks for."""
    signal = layout.signal_after(path.edges[-1])
    return 0.0 if signal is None else layout.signals[signal].overlap_m


class ClearedPaths:
    def __init__(self, replay: Replay) -> None:
        self._replay, self._layout = replay, replay.layout
        self._overrides: dict[tuple[int, tuple[int, ...], bool], RouteOverrides] = {}
        for route in self._layout.routes:
            self._overrides.setdefault((route.signal, route.edges, route.shunt), route.overrides)
        self._waiting: dict[int, ClearedPath] = {}  # by signal, until a train passes it
        self._taken: dict[str, list[ClearedPath]] = defaultdict(list)  # by unit
        self._dependants: list[dict[ClearedPath, None]] = [{} for _ in self._layout.sections]
        self.over: list[list[ClearedPath]] = [[] for _ in self._layout.sections]
        self.changed: dict[ClearedPath, None] = {}  # those that are to be judged again

    def touch(self, section: int) -> None:
        """Something has changed there."""
        self.changed.update(self._dependants[section])

    def depend(self, path: ClearedPath, sections: Iterable[int]) -> None:
        for section in sections:
            if section not in path.depends_on:
                path.depends_on.add(section)
                self._dependants[section][path] = None

    def describe(self, path: ClearedPath) -> str:
        return f"the path from signal {self._layout.signals[path.signal].id}"

    def is_own(self, path: ClearedPath, train: Train) -> bool:
        """Whether the path is that train's: it has passed the signal, or is the one that stands at it."""
        if path.train or (head := train.head_section) is None:
            return train is path.train
        return path.edges[0] in self._replay.after[train.ways[head][-1]] or self._is_astride(path, train)

    # Signals.

    def clear(self, signal: int) -> None:
        layout = self._layout
        if earlier := self._waiting.pop(signal, None):
            self._forget(earlier)
        ways: dict[int, list[int]] = {}
        edges: list[int] = []
        for edge in self._replay.way_as_set([*layout.signals[signal].edges]):
            edges.append(edge)
            ways.setdefault(layout.edges[edge].section, []).append(edge)
            if (onward := self._replay.after[edge]) and onward[0] in layout.signal_before:
                break
        if not edges:
            post, points = layout.signals[signal], self._replay.points_of(layout.signals[signal].edges[0])
            text = f"signal {post.id} cleared while points {points.id} were moving"
            return self._replay.report(Rule.PROCEED_OVER_POINTS, text, points, post)
        self._waiting[signal] = path = ClearedPath(signal, tuple(edges), ways, self._replay.now_ms)
        path.overrides = self._overrides.get((signal, path.edges, False), _NO_OVERRIDES)
        for section in ways:
            self.over[section].append(path)
            self.touch(section)
        self.changed[path] = None
        return None

    def show_subsidiary(self, signal: int) -> None:
        if path := self._waiting.get(signal):
            path.is_shunt = True
            path.overrides = self._overrides.get((signal, path.edges, True), path.overrides)

    def put_back(self, signal: int, is_by_train: bool) -> None:
        if path := self._waiting.pop(signal, None):
            there = self._replay.occupants[self._layout.edges[path.edges[0]].section]
            train = next((train for train in there if self._is_astride(path, train)), None)
            if train and is_by_train:
                self._take(path, train)
            else:
                self._forget(path)

    def _is_astride(self, path: ClearedPath, train: Train) -> bool:
        """It has reversed with its head beyond the signal, or has just been put on the track there."""
        return path.edges[0] in train.ways.get(self._layout.edges[path.edges[0]].section, ())

    # Trains.

    def enter(self, train: Train, section: int) -> None:
        for path in self._taken[train.unit]:
            self._resume(path)
            if section not in path.ways:
                path.needs_overlap = False
        first = train.ways[section][0]
        signal = self._layout.signal_before.get(first)
        if signal is not None and train.placed_ms != self._replay.now_ms:
            if signal not in self._waiting and self._replay.signals[signal].shows == "proceed":
                self.clear(signal)  # it has stayed clear behind an earlier train
            if waiting := self._waiting.pop(signal, None):
                self._take(waiting, train)
        for path in [*self.over[section]]:
            is_entry = self._layout.signals[path.signal].kind is SignalKind.BOUNDARY
            if is_entry and path.train is None and path.edges[0] == first:
                self._take(self._waiting.pop(path.signal), train)
            if path.train is train and section == self._layout.edges[path.edges[-1]].section:
                path.berth_ms = self._replay.now_ms
        self.touch(section)

    def leave(self, train: Train, section: int) -> None:
        for path in [*self._taken[train.unit]]:
            if path.ways.pop(section, None):
                self.over[section].remove(path)
            if not path.ways:
                self._taken[train.unit].remove(path)
                self._forget(path)

    def stand(self, train: Train) -> None:
        if (head := train.head_section) is None:
            return
        station = self._layout.sections[head].station
        for path in self._taken[train.unit]:
            path.stood_on.update(train.ways)
            path.needs_overlap &= path.berth_ms is None
            path.is_at_journeys_end = station is not None and station == self._replay.units[train.unit].calls[-1].place

    def give_up(self, train: Train) -> None:
        """It has reversed, or is gone."""
        for path in self._taken.pop(train.unit, ()):
            self._forget(path)

    def _resume(self, path: ClearedPath) -> None:
        if path.is_at_journeys_end:
            path.is_at_journeys_end = False
            self.changed[path] = None
            for section in path.ways:
                self.touch(section)

    def _take(self, path: ClearedPath, train: Train) -> None:
        path.train = train
        self._taken[train.unit].append(path)
        if self._layout.edges[path.edges[-1]].section in train.ways:
            path.berth_ms = self._replay.now_ms

    def _forget(self, path: ClearedPath) -> None:
        for section in path.ways:
            self.over[section].remove(path)
        for section in path.depends_on:
            del self._dependants[section][path]
        self.changed.pop(path, None)
