"""The control table: what each route needs. The interlocking, the planner and the timetable maker all read it.

A route's own sections are exclusive. Everything else is shared: points by all that want the same lie, flank sections
by all that want them clear, and an overlap with other overlaps and with the route that continues over it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from blockpost.topology.model.layout import Lies


@dataclass(frozen=True)
class Locks:
    """What is locked for a way through one section. It is all released with that section."""

    section: int
    edges: tuple[int, ...]
    points: Lies = ()  # that the way runs over
    partners: Lies = ()  # the other ends of those that are paired
    flank_points: Lies = ()  # trap points among them
    flank_sections: tuple[int, ...] = ()  # clear, and in no route
    flank_signals: tuple[int, ...] = ()  # at stop, since every route from them needs this section
    crossings: tuple[int, ...] = ()  # controlled level crossings, closed

    @cached_property
    def lies(self) -> Lies:
        return self.points + self.partners + self.flank_points


@dataclass(frozen=True)
class Path:
    """A route's own track, or one of its overlaps."""

    locks: tuple[Locks, ...]  # by section, in running order

    @cached_property
    def sections(self) -> tuple[int, ...]:
        return tuple(locks.section for locks in self.locks)

    @cached_property
    def lies(self) -> Lies:
        """Every set of points that is locked, once."""
        return tuple(dict.fromkeys(lie for locks in self.locks for lie in locks.lies))

    @cached_property
    def flank_sections(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(section for locks in self.locks for section in locks.flank_sections))

    @cached_property
    def crossings(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(crossing for locks in self.locks for crossing in locks.crossings))


@dataclass(frozen=True, slots=True)
class RouteControl:
    """One row of the control table."""

    path: Path
    overlaps: tuple[Path, ...]  # one of them is locked; the first is preferred
    overlap_release_ms: int  # from when the last section is occupied, until the train is taken to stand
    approach: frozenset[int]  # the edges before the signal on which a train keeps the route locked if it is cancelled
    approach_release_ms: int  # and for how long
    setting_ms: int  # at most, from a request until the signal clears, with the preferred overlap and all free
    allows_call_on: bool  # into its last section, while a train stands there

    def cannot_avoid(self, is_affected: Callable[[Path], bool]) -> bool:
        """Whether something affects the route's own path, or else every one of its overlaps."""
        return is_affected(self.path) or (bool(self.overlaps) and all(map(is_affected, self.overlaps)))


ControlTable = tuple[RouteControl, ...]  # by route
