"""Track that both interlockings use. Ours locks it for the other's route before that route is asked for.

So the other needs to know nothing of our routes. Away from the border it is not checked at all.
"""

from collections.abc import Container

from blockpost.nodes.field.interlocking import NONE
from blockpost.nodes.field.interlocking.equipment import Equipment
from blockpost.topology.model.control_table import Locks, Path


class Borders:
    def __init__(self, equipment: Equipment, foreign: Container[int]) -> None:
        """`foreign` has the other's signals."""
        self._equipment, layout = equipment, equipment.layout
        self._ours: set[int] = set()
        for route, row in zip(layout.routes, equipment.table, strict=True):
            if route.signal in foreign:
                continue
            for path in (row.path,) if route.automatic else (row.path, *row.overlaps):
                self._ours.update(path.sections, path.flank_sections)
            for line in {layout.line_of[edge][0] for edge in route.edges if edge in layout.line_of}:
                self._ours.update(layout.lines[line].sections)
        self.reserved: dict[int, list[Locks]] = {}  # by route: what it still holds

    def reserve(self, route: int, occupied: Container[int]) -> bool:
        """False if it has to wait. The sections `occupied` are expected to hold a train."""
        equipment, locking = self._equipment, self._equipment.locking
        shared = [locks for locks in equipment.table[route].path.locks if locks.section in self._ours]
        if not shared or self.reserved.get(route) == shared:
            return True
        for locks in shared:
            is_clear = locks.section in occupied or equipment.occupancy.is_clear(locks.section)
            if not is_clear or locking.claims[locks.section] != NONE or equipment.block.users(locks.edges[0])[1]:
                return False
        if locking.holders_against(route, Path(tuple(Locks(one.section, one.edges) for one in shared)), False):
            return False
        self.reserved[route], locking.released[route] = shared, 0
        for locks in shared:
            locking.claims[locks.section] = route
            equipment.lock_changed(locks, +1)
        return True

    def release(self, route: int, section: int | None = None) -> None:
        """All that it holds, or one section."""
        equipment, held = self._equipment, self.reserved.get(route, [])
        for locks in [locks for locks in held if section in (None, locks.section)]:
            held.remove(locks)
            equipment.locking.claims[locks.section] = NONE
            equipment.lock_changed(locks, -1)
        if not held:
            self.reserved.pop(route, None)
            equipment.locking.released[route] = len(equipment.table[route].path.locks)
