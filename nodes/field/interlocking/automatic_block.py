"""The automatic block, and the direction of each line."""

from array import array
from collections.abc import Container

from blockpost.nodes.field.interface import StopCause
from blockpost.nodes.field.interlocking import NONE
from blockpost.nodes.field.interlocking.aspects import Aspects
from blockpost.nodes.field.interlocking.locking import Locking
from blockpost.nodes.field.interlocking.occupancy import Occupancy
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Way


class AutomaticBlock:
    """Each block signal clears by itself while its block and its overlap are free, and its line runs its way."""

    def __init__(
        self,
        infrastructure: Infrastructure,
        occupancy: Occupancy,
        locking: Locking,
        aspects: Aspects,
        closed: Container[int],
        own: Container[int],
    ) -> None:
        self._layout = layout = infrastructure.layout
        self._occupancy, self._claims, self._aspects, self._closed = occupancy, locking.claims, aspects, closed
        self._own = own  # the signals that it works
        # A line's users are its trains and its locked sections. They are counted at twice its index plus the direction.
        self._users = array("i", [0, 0]) * len(layout.lines)
        self._direction = bytearray(
            layout.edges[line.edges[0]].way is Way.RIGHT or not line.two_way for line in layout.lines
        )
        self._overlaps: dict[int, tuple[int, ...]] = {}  # by block
        self._blocks_over: list[list[int]] = [[] for _ in layout.sections]
        for index, (route, row) in enumerate(zip(layout.routes, infrastructure.control_table, strict=True)):
            if route.automatic:
                self._overlaps[index] = row.overlaps[0].sections if row.overlaps else ()
                for section in route.sections + self._overlaps[index] if route.signal in own else ():
                    self._blocks_over[section].append(index)

    def start(self) -> None:
        for block in self._overlaps:
            self.refresh(block)

    def users(self, edge: int) -> tuple[int, int]:
        """How much of the edge's line is in use the same way, and how much the other way."""
        if edge not in self._layout.line_of:
            return 0, 0
        line, direction = self._layout.line_of[edge]
        return self._users[2 * line + direction], self._users[2 * line + (not direction)]

    def count(self, edge: int, change: int) -> None:
        """A line turns when it is used only the other way."""
        if edge not in self._layout.line_of:
            return
        line, direction = self._layout.line_of[edge]
        self._users[2 * line + direction] += change
        current = self._direction[line]
        if not self._users[2 * line + current] and self._users[2 * line + (not current)]:
            self._direction[line] = not current
            for section in self._layout.lines[line].sections:
                self.refresh_over(section)

    def is_open(self, block: int) -> bool:
        """Whether it could take a train that runs on sight."""
        route = self._layout.routes[block]
        for section in route.sections:
            if self._claims[section] != NONE or section in self._closed:
                return False
        line = self._layout.line_of.get(route.edges[0])
        return line is None or self._direction[line[0]] == line[1]

    def is_free(self, block: int, own: Container[int]) -> bool:
        """Whether it could take a train that already stands, alone, in the sections `own`."""
        occupancy = self._occupancy
        return self.is_open(block) and all(
            occupancy.trains[section] == 1 if section in own else occupancy.is_clear(section)
            for section in self._layout.routes[block].sections + self._overlaps[block]
        )

    def refresh_over(self, section: int) -> None:
        for block in self._blocks_over[section]:
            self.refresh(block)

    def refresh(self, block: int) -> None:
        signal = self._layout.routes[block].signal
        if signal not in self._own:
            return
        if cause := self._why_at_stop(block):
            self._aspects.stop(signal, cause)
        else:
            self._aspects.clear(signal, block)

    def _why_at_stop(self, block: int) -> StopCause | None:
        route, occupancy = self._layout.routes[block], self._occupancy
        if occupancy.trains[route.sections[0]]:
            return StopCause.TRAIN
        if route.signal in self._aspects.held:
            return StopCause.REPLACED
        for section in route.sections:
            if occupancy.shows[section] or occupancy.trains[section] or section in self._closed:
                return StopCause.REPLACED
        if not self.is_open(block):
            return StopCause.LOCKING
        return None if all(map(occupancy.is_clear, self._overlaps[block])) else StopCause.REPLACED
