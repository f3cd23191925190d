"""Decides whether a route can have all its locks now, with which overlap, and what has to give way to it.

Two things can. The overlap of the route behind swings to the way that this one takes. And a train that has been timed
to a stand gives up its flank protection, if that is what keeps it from its own next route.
"""

from collections.abc import Container, Sequence
from typing import NamedTuple

from blockpost.nodes.field.interlocking import NONE
from blockpost.nodes.field.interlocking.equipment import Equipment
from blockpost.nodes.field.interlocking.locking import Holder, Part
from blockpost.topology.model.control_table import Path
from blockpost.topology.model.layout import SignalKind


class Claim(NamedTuple):
    overlap: int
    swings: dict[int, int]  # the new overlap of each other route
    unprotected: list[int]  # routes that give up their flank protection


class Claims:
    def __init__(self, equipment: Equipment) -> None:
        self._equipment, self._layout, self._table = equipment, equipment.layout, equipment.table
        self._locking, self._occupancy = equipment.locking, equipment.occupancy

    def find(self, route: int, own: Container[int], is_call_on: bool, standing: Sequence[int]) -> Claim | None:
        """`own` has the sections that its train stands in already, and `standing` the routes under that train."""
        row = self._table[route]
        if not self._is_track_free(route, own, is_call_on) or not self._is_ready(route, row.path, False):
            return None
        against_path = self._locking.holders_against(route, row.path, is_overlap=False)
        if is_call_on or not row.overlaps:
            return self._giving_way(route, NONE, against_path, standing)
        for index, overlap in enumerate(row.overlaps):
            if self._is_ready(route, overlap, True):
                against = against_path | self._locking.holders_against(route, overlap, is_overlap=True)
                if claim := self._giving_way(route, index, against, standing):
                    return claim
        return None

    def _is_track_free(self, route: int, own: Container[int], is_call_on: bool) -> bool:
        occupancy, way = self._occupancy, self._layout.routes[route]
        is_placing = self._layout.signals[way.signal].kind is SignalKind.PLACING
        for visit in way.visits:
            section = visit.section
            following, opposing = self._equipment.block.users(visit.first_edge)
            if is_call_on and visit is way.visits[-1]:
                is_free = self._can_be_called_into(route)
                opposing -= occupancy.trains[section] * occupancy.has_train_along(visit.last_edge ^ 1)
            else:
                is_clear = occupancy.trains[section] == 1 if section in own else occupancy.is_clear(section)
                is_free = is_clear and self._locking.claims[section] == NONE
            if not is_free or section in self._equipment.closed or opposing > 0 or (following and is_placing):
                return False
        return True

    def _can_be_called_into(self, route: int) -> bool:
        """The train in the platform is wholly there and needs no overlap any more, and has no signal to leave."""
        way, locking = self._layout.routes[route], self._locking
        platform = way.sections[-1]
        if way.next_signal is not None:
            onward = (self._layout.routes[other] for other in self._layout.routes_from.get(way.next_signal, ()))
            if any(self._is_waiting_for_train(other.sections[0], other.signal) for other in onward):
                return False
        if (first := locking.claims[platform]) == NONE:
            return True
        is_there = len(locking.unreleased(first)) == 1 and self._occupancy.trains[platform] > 0
        return is_there and locking.overlap[first] == NONE

    def _is_waiting_for_train(self, section: int, signal: int) -> bool:
        route = self._locking.claims[section]
        return route != NONE and self._layout.routes[route].signal == signal and not self._occupancy.trains[section]

    def _is_ready(self, route: int, path: Path, is_overlap: bool) -> bool:
        """Its other sections are clear, and its points lie right, can be moved, or are being moved for another."""
        if not all(map(self._occupancy.is_clear, path.flank_sections + (path.sections if is_overlap else ()))):
            return False
        return all(
            self._equipment.is_free_to_move(points, route) or any(self._locking.holders_of(points, position))
            for points, position in self._equipment.points.lying_wrong(path.lies)
        )

    def _giving_way(self, route: int, overlap: int, against: set[Holder], standing: Sequence[int]) -> Claim | None:
        claim = Claim(overlap, {}, [])
        for other, part in sorted(against, key=lambda holder: holder.route):
            if part is Part.FLANK and other in standing:
                claim.unprotected.append(other)
            elif part is Part.OVERLAP and (swung := self._swing(other, route, overlap)) is not None:
                claim.swings[other] = swung
            else:
                return None
        return claim

    def _swing(self, behind: int, route: int, overlap: int) -> int | None:
        """Another overlap for a route, which suits a route that continues it."""
        locking, row = self._locking, self._table[route]
        if not self._continues(behind, route):
            return None
        lies = dict(row.path.lies + (() if overlap == NONE else row.overlaps[overlap].lies))
        for index, option in enumerate(self._table[behind].overlaps):
            if (
                all(lies.get(points, position) is position for points, position in option.lies)
                and not any(locking.is_against_overlap(route, locks, option) for locks in row.path.locks)
                and self._is_ready(behind, option, True)
                and not locking.holders_against(behind, option, is_overlap=True)
            ):
                return index
        return None

    def _continues(self, behind: int, route: int) -> bool:
        """Whether a route starts at another's exit signal, or at a signal within its overlap."""
        layout, overlap = self._layout, self._locking.overlap_of(behind)
        edges = [edge for locks in overlap.locks for edge in locks.edges] if overlap else []
        return any(layout.signal_before.get(edge) == layout.routes[route].signal for edge in edges)
