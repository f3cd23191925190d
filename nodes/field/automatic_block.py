"""The automatic block, and the direction of each line. It also reports the state of each section."""

from collections.abc import Callable

from blockpost.nodes.field.detection import TrainDetection
from blockpost.nodes.field.outstations import Outstations
from blockpost.nodes.field.signals import Signals
from blockpost.protocol.field.states import CLOSED, LOCKED, OCCUPIED, RESTRICTED, ElementKind
from blockpost.topology.model.layout import Layout, Route, Way


class AutomaticBlock:
    """Each block signal clears by itself while its block is wholly free and its line runs its way."""

    def __init__(self, layout: Layout, detection: TrainDetection, signals: Signals, outstations: Outstations) -> None:
        self._layout, self._signals, self._outstations = layout, signals, outstations
        self._detection = detection
        self.locked = [False] * len(layout.sections)
        self._lock_is_shown = [False] * len(layout.sections)
        self.closed: set[int] = set()
        self.restricted: set[int] = set()
        self.when_freed: list[Callable[[], None]] = []  # each is called once, after the next release
        # A line's users are its occupied and its locked sections, counted by direction.
        self._users = [[0, 0] for _ in layout.lines]
        self._direction = [layout.edges[line.edges[0]].way is Way.RIGHT or not line.two_way for line in layout.lines]
        self._blocks_over: list[list[int]] = [[] for _ in layout.sections]
        for index, route in enumerate(layout.routes):
            if route.automatic:
                for section in route.sections:
                    self._blocks_over[section].append(index)
                self.refresh(index)

    def occupy(self, edge: int, unit: int) -> None:
        self._detection.occupants[self._layout.edges[edge].section].append(unit)
        self._changed(edge, +1)

    def vacate(self, edge: int, unit: int) -> None:
        self._detection.occupants[self._layout.edges[edge].section].remove(unit)
        self._changed(edge, -1)

    def set_locked(self, edge: int, locked: bool, is_shown: bool = False) -> None:
        section = self._layout.edges[edge].section
        self.locked[section], self._lock_is_shown[section] = locked, is_shown
        self._changed(edge, +1 if locked else -1)

    def turn(self, edge: int) -> None:
        """The train that came in by `edge` now faces the other way."""
        self._count(edge ^ 1, +1)
        self._count(edge, -1)

    def users(self, edge: int) -> tuple[int, int]:
        """How much of the edge's line is in use the same way, and how much the other way."""
        if edge not in self._layout.line_of:
            return 0, 0
        line, direction = self._layout.line_of[edge]
        return self._users[line][direction], self._users[line][not direction]

    def is_barred(self, section: int) -> bool:
        """Closed, or showing occupied by a fault."""
        return section in self._detection.stuck or section in self.closed

    def is_free(self, route: Route, own: int | None = None) -> bool:
        """Whether a block could take a train; `own` is one that may already be standing in it."""
        for section in route.sections:
            if not self._detection.is_clear(section, own):
                return False
        return self.is_open(route)

    def is_open(self, route: Route) -> bool:
        """Whether a block could take a train that runs on sight."""
        for section in route.sections:
            if self.locked[section] or section in self.closed:
                return False
        line = self._layout.line_of.get(route.edges[0])
        return line is None or self._direction[line[0]] == line[1]

    def refresh(self, block: int, by_fault: bool = False) -> None:
        route, signals = self._layout.routes[block], self._signals
        is_forced = route.signal in signals.held or route.signal in signals.stuck
        if is_forced or not self.is_free(route):
            signals.stop(route.signal, replaced=is_forced or by_fault)
        elif signals.route[route.signal] is None:
            signals.clear(route.signal, block)

    def reconsider(self, section: int) -> None:
        """After a fault or intervention has begun or ended there."""
        self._show(section)
        for block in self._blocks_over[section]:
            self.refresh(block, by_fault=True)

    def _show(self, section: int) -> None:
        state = OCCUPIED * self._detection.shows_occupied(section) + LOCKED * self._lock_is_shown[section]
        if self.closed or self.restricted:
            state += CLOSED * (section in self.closed) + RESTRICTED * (section in self.restricted)
        self._outstations.indicate(ElementKind.SECTION, section, state)

    def _changed(self, edge: int, change: int) -> None:
        section = self._layout.edges[edge].section
        self._show(section)
        self._count(edge, change)
        for block in self._blocks_over[section]:
            self.refresh(block)

    def _count(self, edge: int, change: int) -> None:
        if edge not in self._layout.line_of:
            return
        line, direction = self._layout.line_of[edge]
        users, current = self._users[line], self._direction[line]
        users[direction] += change
        if not users[current] and users[not current]:
            self._direction[line] = not current
            for section in self._layout.lines[line].sections:
                for block in self._blocks_over[section]:
                    self.refresh(block)
