"""Which route holds which locks of the control table, and whose locks stand in the way of another's.

Invariant: a section is claimed by at most one route. Points move only while their sections are clear and in no other
route, and while nobody holds them the other way.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

from blockpost.nodes.field.interlocking import NONE
from blockpost.topology.model.conflicts import shares_overlap
from blockpost.topology.model.control_table import Locks, Path
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Position


class Part(Enum):
    """Of what a route holds."""

    TRACK = "track"  # its own sections, and the points in them
    FLANK = "flank"
    OVERLAP = "overlap"


class Holder(NamedTuple):
    route: int
    part: Part


class Locking:
    def __init__(self, infrastructure: Infrastructure) -> None:
        self._layout, self._table = layout, table = infrastructure.layout, infrastructure.control_table
        self.claims = array("i", [NONE]) * len(layout.sections)  # the route that each section is in
        self.overlaps_over = array("i", [0]) * len(layout.sections)
        # These are by route.
        self.released = array("i", [len(row.path.locks) for row in table])  # how many of its sections
        self.overlap = array("i", [NONE]) * len(table)  # which of its overlaps it holds
        self.former_overlap = array("i", [NONE]) * len(table)  # its sections are kept until the points have swung
        self.has_flanks = bytearray(len(table))
        # The routes that may hold a lock on a section or on points that lie off their own track.
        self.near_section: dict[int, dict[int, None]] = defaultdict(dict)
        self.near_points: dict[int, dict[int, None]] = defaultdict(dict)
        for route, row in enumerate(table):
            for path in () if layout.routes[route].automatic else (row.path, *row.overlaps):
                for section in path.flank_sections + (() if path is row.path else path.sections):
                    self.near_section[section][route] = None
                for lie in path.lies:
                    if lie not in layout.routes[route].points:
                        self.near_points[lie[0]][route] = None
                for locks in path.locks:  # a route's own points may also protect a later part of it
                    for points, _ in locks.partners + locks.flank_points:
                        self.near_points[points][route] = None

    def unreleased(self, route: int) -> tuple[Locks, ...]:
        return self._table[route].path.locks[self.released[route] :]

    def overlap_of(self, route: int) -> Path | None:
        return None if self.overlap[route] == NONE else self._table[route].overlaps[self.overlap[route]]

    def claim(self, route: int, released: int) -> None:
        self.released[route], self.has_flanks[route] = released, True
        for section in self._table[route].path.sections[released:]:
            self.claims[section] = route

    def release_next(self, route: int) -> Locks:
        locks = self._table[route].path.locks[self.released[route]]
        self.released[route] += 1
        self.claims[locks.section] = NONE
        return locks

    def hold_overlaps(self, route: int, overlap: int, former: int = NONE) -> list[int]:
        """Returns the sections that have come into an overlap or gone out of one."""
        changed: list[int] = []
        for held, change in ((self.overlap[route], -1), (self.former_overlap[route], -1), (overlap, +1), (former, +1)):
            for section in () if held == NONE else self._table[route].overlaps[held].sections:
                self.overlaps_over[section] += change
                changed.append(section)
        self.overlap[route], self.former_overlap[route] = overlap, former
        return changed

    def holders_against(self, route: int, path: Path, is_overlap: bool) -> set[Holder]:
        """Other routes' locks that a path would clash with. Claims on a route's own sections are left to the caller."""
        found: set[Holder] = set()
        for locks in path.locks:
            found.update(self._against_overlap(locks) if is_overlap else self._against_track(route, locks))
            found.update(Holder(self.claims[section], Part.TRACK) for section in locks.flank_sections)
            for points, position in locks.lies:
                found.update(self.holders_of(points, Position(not position)))
        return {holder for holder in found if holder.route not in (NONE, route)}

    def holders_of(self, points: int, position: Position) -> Iterator[Holder]:
        lie, section = (points, position), self._layout.points[points].section
        if (route := self.claims[section]) != NONE and lie in self._layout.routes[route].points:
            yield Holder(route, Part.TRACK)
        for route in self.near_points.get(points, ()):
            if self.has_flanks[route] and any(lie in locks.flank_points for locks in self.unreleased(route)):
                yield Holder(route, Part.FLANK)
            if any(lie in locks.partners for locks in self.unreleased(route)):
                yield Holder(route, Part.TRACK)
            if (overlap := self.overlap_of(route)) and lie in overlap.lies:
                yield Holder(route, Part.OVERLAP)

    def _against_track(self, route: int, own: Locks) -> Iterator[Holder]:
        for other in self.near_section.get(own.section, ()):
            if self.has_flanks[other] and any(own.section in locks.flank_sections for locks in self.unreleased(other)):
                yield Holder(other, Part.FLANK)
            for held in (self.overlap[other], self.former_overlap[other]):
                if held != NONE and self.is_against_overlap(route, own, self._table[other].overlaps[held]):
                    yield Holder(other, Part.OVERLAP)

    def is_against_overlap(self, route: int, own: Locks, overlap: Path) -> bool:
        """Whether a route's way through one section rules out another's overlap."""
        return own.section in overlap.flank_sections or any(
            not shares_overlap(self._layout, self._layout.routes[route], own.edges, locks.edges)
            for locks in overlap.locks
            if locks.section == own.section
        )

    def _against_overlap(self, own: Locks) -> Iterator[Holder]:
        if (other := self.claims[own.section]) != NONE:
            edges = next(locks.edges for locks in self.unreleased(other) if locks.section == own.section)
            if not shares_overlap(self._layout, self._layout.routes[other], edges, own.edges):
                yield Holder(other, Part.TRACK)
