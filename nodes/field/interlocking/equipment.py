"""The interlocking's picture of its equipment, wired together, and the changes that touch several parts of it."""

from collections import defaultdict
from collections.abc import Callable, Container
from typing import NamedTuple

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.nodes.field.interface import CrossingOrders, Indicator, PointsOrders, SignalOrders
from blockpost.nodes.field.interlocking import NONE
from blockpost.nodes.field.interlocking.aspects import Aspects
from blockpost.nodes.field.interlocking.automatic_block import AutomaticBlock
from blockpost.nodes.field.interlocking.indications import Indications
from blockpost.nodes.field.interlocking.locking import Locking
from blockpost.nodes.field.interlocking.occupancy import Occupancy
from blockpost.nodes.field.interlocking.points import PointsControl
from blockpost.nodes.field.observer import FieldObserver
from blockpost.topology.model.control_table import Locks, Path
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Lies, Position


class Connections(NamedTuple):
    """Everything outside itself that the interlocking can reach."""

    signals: SignalOrders
    points: PointsOrders
    crossings: CrossingOrders
    outstations: Indicator
    observer: FieldObserver
    is_shown_occupied: Callable[[int], bool]  # to the centre, by section
    call_staff: Callable[[bool], None]  # to find out where the trains are; at once if True
    pacing: Pacing | None = None  # if all these are in another process, and so answer late


class Equipment:
    def __init__(
        self, infrastructure: Infrastructure, timers: TimerQueue, to: Connections, own: Container[int]
    ) -> None:
        """`own` has the signals that it works."""
        self.layout = layout = infrastructure.layout
        self.table, self._crossing_orders = infrastructure.control_table, to.crossings
        self.locking = Locking(infrastructure)
        self.points = PointsControl(layout, infrastructure.equipment.throw_ms, timers, to.points)
        self.aspects = Aspects(
            infrastructure, self.points.lies, timers, to.signals, to.outstations, to.pacing is not None
        )
        self.occupancy = Occupancy(layout, self.points.lies, self.aspects.may_be_passed, lambda: to.call_staff(False))
        self.indications = Indications(
            infrastructure, self.locking, self.points, to.is_shown_occupied, to.outstations, to.observer
        )
        self.closed = self.indications.closed
        self.block = AutomaticBlock(infrastructure, self.occupancy, self.locking, self.aspects, self.closed, own)
        self.is_crossing_closed = bytearray(len(layout.level_crossings))
        self._traps_to_restore: dict[int, None] = {}
        self._points_in: dict[int, list[int]] = defaultdict(list)
        for index, points in enumerate(layout.points):
            self._points_in[points.section].append(index)
        self._crossings_in: dict[int, list[int]] = defaultdict(list)  # the controlled ones
        rows = (row for route, row in zip(layout.routes, self.table, strict=True) if route.signal in own)
        for index in sorted({crossing for row in rows for crossing in row.path.crossings}):
            for section in layout.level_crossings[index].sections:
                self._crossings_in[section].append(index)
        self._pacing = to.pacing

    @property
    def lag_ms(self) -> int:
        """How late detection may be."""
        return self._pacing.lag_ms if self._pacing else 0

    def claim(self, route: int, overlap: int, released: int = 0) -> None:
        self.locking.claim(route, released)
        for locks in self.locking.unreleased(route):
            self.lock_changed(locks, +1)
        self.hold_overlaps(route, overlap)

    def release_next(self, route: int) -> None:
        locks = self.locking.release_next(route)
        self.indications.points_in(locks.section, False)
        self.lock_changed(locks, -1)
        self._note_traps(locks.lies)
        self.open_crossings(locks.section)

    def hold_overlaps(self, route: int, overlap: int, former: int = NONE) -> None:
        if held := self.locking.overlap_of(route):
            self._note_traps(held.lies)
        for section in self.locking.hold_overlaps(route, overlap, former):
            self.indications.section(section)

    def lock_changed(self, locks: Locks, change: int) -> None:
        self.indications.section(locks.section)
        self.block.count(locks.edges[0], change)
        self.block.refresh_over(locks.section)

    # Points.

    def lies_of(self, route: int) -> Lies:
        """All the points that a route holds before a train enters it."""
        lies, overlap = self.table[route].path.lies, self.locking.overlap_of(route)
        return lies + tuple(lie for lie in overlap.lies if lie not in lies) if overlap else lies

    def is_free_to_move(self, points: int, route: int = NONE) -> bool:
        """As far as the sections of both ends go: they are clear, and in no route but this one."""
        sections = (self.layout.points[end].section for end in self.layout.ends_of(points))
        return all(self.occupancy.is_clear(s) and self.locking.claims[s] in (NONE, route) for s in sections)

    def has_moving_points(self, section: int) -> bool:
        return any(map(self.points.is_moving, self._points_in.get(section, ())))

    def _note_traps(self, lies: Lies) -> None:
        for points, position in lies:
            if self.layout.points[points].trapping not in (None, position):
                self._traps_to_restore[points] = None

    def restore_traps(self) -> None:
        for points in [*self._traps_to_restore]:
            trapping = self.layout.points[points].trapping
            assert trapping is not None
            if self.is_free_to_move(points) and not any(self.locking.holders_of(points, Position(not trapping))):
                self._traps_to_restore.pop(points, None)
                self.points.throw(tuple((end, trapping) for end in self.layout.ends_of(points)))
                if self.points.lies[points] != trapping:
                    self._traps_to_restore[points] = None

    # Controlled level crossings.

    def close_crossings(self, route: int) -> None:
        for crossing in Path(self.locking.unreleased(route)).crossings:
            self._crossing_orders.order(crossing, True)

    def open_crossings(self, section: int) -> None:
        """Those there that no route and no train needs any more."""
        for crossing in self._crossings_in.get(section, ()):
            sections = self.layout.level_crossings[crossing].sections
            if all(self.locking.claims[s] == NONE and not self.occupancy.trains[s] for s in sections):
                self.is_crossing_closed[crossing] = False  # its detection may be slow to say so
                self._crossing_orders.order(crossing, False)
