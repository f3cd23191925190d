"""Train detection, the direction of each line, and the automatic block that follows from them."""

from collections.abc import Callable

from blockpost.nodes.field.signals import Signals
from blockpost.nodes.field.stations import Stations
from blockpost.protocol.states import CLOSED, LOCKED, OCCUPIED, RESTRICTED
from blockpost.topology.layout import Layout, Route, Way


class Block:
    """Each block signal clears by itself while its block is wholly free and its line runs its way."""

    def __init__(self, layout: Layout, signals: Signals, stations: Stations) -> None:
        self._layout, self._signals, self._stations = layout, signals, stations
        self.occupants: list[list[int]] = [[] for _ in layout.sections]
        self.locked = [False] * len(layout.sections)
        self._lock_is_shown = [False] * len(layout.sections)
        # Faults and interventions. A blind section fools only the centre: the interlocking's own
        # sequence checks keep it occupied until the train has been proved out of it.
        self.stuck: set[int] = set()
        self.blind: set[int] = set()
        self.closed: set[int] = set()
        self.restricted: set[int] = set()
        self.when_freed: list[Callable[[], None]] = []  # each is called once, after the next release
        # A line's users are its occupied and its locked sections, counted by direction.
        self._users = [[0, 0] for _ in layout.lines]
        self._direction = [layout.steps[line.steps[0]].way is Way.RIGHT or not line.two_way for line in layout.lines]
        self._blocks_over: list[list[int]] = [[] for _ in layout.sections]
        for index, route in enumerate(layout.routes):
            if route.automatic:
                for section in route.sections:
                    self._blocks_over[section].append(index)
                self.refresh(index)

    def occupy(self, step: int, unit: int) -> None:
        self.occupants[self._layout.steps[step].section].append(unit)
        self._changed(step, +1)

    def vacate(self, step: int, unit: int) -> None:
        self.occupants[self._layout.steps[step].section].remove(unit)
        self._changed(step, -1)

    def set_locked(self, step: int, locked: bool, is_shown: bool = False) -> None:
        section = self._layout.steps[step].section
        self.locked[section], self._lock_is_shown[section] = locked, is_shown
        self._changed(step, +1 if locked else -1)

    def turn(self, step: int) -> None:
        """The train that came in by `step` now faces the other way."""
        self._count(step ^ 1, +1)
        self._count(step, -1)

    def users(self, step: int) -> tuple[int, int]:
        """How much of the step's line is in use the same way, and how much the other way."""
        if step not in self._layout.line_of:
            return 0, 0
        line, direction = self._layout.line_of[step]
        return self._users[line][direction], self._users[line][not direction]

    def is_barred(self, section: int) -> bool:
        """Closed, or showing occupied by a fault."""
        return section in self.stuck or section in self.closed

    def is_free(self, route: Route, own: int | None = None) -> bool:
        """Whether a block could take a train; `own` is one that may already be standing in it."""
        for section in route.sections:
            if section in self.stuck or (self.occupants[section] and self.occupants[section] != [own]):
                return False
        return self.is_open(route)

    def is_open(self, route: Route) -> bool:
        """Whether a block could take a train that runs on sight."""
        for section in route.sections:
            if self.locked[section] or section in self.closed:
                return False
        line = self._layout.line_of.get(route.steps[0])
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
        is_occupied = section in self.stuck or (bool(self.occupants[section]) and section not in self.blind)
        state = OCCUPIED * is_occupied + LOCKED * self._lock_is_shown[section]
        if self.closed or self.restricted:
            state += CLOSED * (section in self.closed) + RESTRICTED * (section in self.restricted)
        self._stations.indicate("section", section, state)

    def _changed(self, step: int, change: int) -> None:
        section = self._layout.steps[step].section
        self._show(section)
        self._count(step, change)
        for block in self._blocks_over[section]:
            self.refresh(block)

    def _count(self, step: int, change: int) -> None:
        if step not in self._layout.line_of:
            return
        line, direction = self._layout.line_of[step]
        users, current = self._users[line], self._direction[line]
        users[direction] += change
        if not users[current] and users[not current]:
            self._direction[line] = not current
            for section in self._layout.lines[line].sections:
                for block in self._blocks_over[section]:
                    self.refresh(block)
