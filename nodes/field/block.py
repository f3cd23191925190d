"""Train detection, the direction of each line, and the automatic block that follows from them."""

from collections.abc import Callable

from blockpost.nodes.field.signals import Signals
from blockpost.nodes.field.stations import Stations
from blockpost.topology.layout import Layout, Route, Way


class Block:
    """Each block signal clears by itself while its block is wholly free and its line runs its way."""

    def __init__(self, layout: Layout, signals: Signals, stations: Stations) -> None:
        self._layout, self._signals, self._stations = layout, signals, stations
        self.occupants: list[list[int]] = [[] for _ in layout.sections]
        self.locked = [False] * len(layout.sections)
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

    def set_locked(self, step: int, locked: bool) -> None:
        self.locked[self._layout.steps[step].section] = locked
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

    def is_free(self, route: Route, own: int | None = None) -> bool:
        """Whether a block could take a train; `own` is one that may already be standing in it."""
        for section in route.sections:
            if self.locked[section] or (self.occupants[section] and self.occupants[section] != [own]):
                return False
        line = self._layout.line_of.get(route.steps[0])
        return line is None or self._direction[line[0]] == line[1]

    def refresh(self, block: int) -> None:
        route = self._layout.routes[block]
        is_held = route.signal in self._signals.held
        if is_held or not self.is_free(route):
            self._signals.stop(route.signal, replaced=is_held)
        elif self._signals.route[route.signal] is None:
            self._signals.clear(route.signal, block)

    def _changed(self, step: int, change: int) -> None:
        section = self._layout.steps[step].section
        self._stations.indicate("section", section, bool(self.occupants[section]) + 2 * self.locked[section])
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
