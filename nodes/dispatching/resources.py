"""Compiles the control table's shared locks into resources, which only one train can hold at a time.

The first resources are the sections, by their indices. The rest are derived from *claims*: what one way through a
section locks, or one overlap. Claims that belong to the same section exclude each other already. For any two others
that the interlocking would not grant together, there is a resource that both hold.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from blockpost.topology.model.control_table import Locks, Path
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Layout, Position

Held = tuple[int, ...]  # derived resources


class Resource(NamedTuple):
    id: str  # unique
    section: int  # where the trains that want it would be in each other's way
    text: str  # for a dispatcher


class _Claim(NamedTuple):
    section: int  # the one that it runs through; of an overlap, the one before its signal
    signal: int | None  # set for an overlap
    lies: frozenset[tuple[int, Position]]  # by point machine
    track: tuple[int, ...]  # the sections of an overlap
    flank: tuple[int, ...]


class Resources:
    def __init__(self, infrastructure: Infrastructure) -> None:
        self._layout = layout = infrastructure.layout
        self._table = infrastructure.control_table
        self._derived: list[Resource] = []
        self._held: dict[_Claim, Held] = {}
        self._places: dict[int, Held] = {}  # by section
        self._ways: dict[int, list[_Claim]] = defaultdict(list)  # by section
        self._machines: dict[int, set[int]] = defaultdict(set)  # by section
        for index, points in enumerate(layout.points):
            self._machines[points.section].add(layout.machine_of(index))
        if any(row.overlaps or any(map(_reaches_out, row.path.locks)) for row in self._table):
            self._compile()

    def __getitem__(self, resource: int) -> Resource:
        sections = self._layout.sections
        if resource >= len(sections):
            return self._derived[resource - len(sections)]
        return Resource(sections[resource].id, resource, f"section {sections[resource].id}")

    def is_section(self, resource: int) -> bool:
        return resource < len(self._layout.sections)

    def add(self, section: int, text: str) -> int:
        number = len(self._layout.sections) + len(self._derived)
        self._derived.append(Resource(f"{text} #{number}", section, text))
        return number

    def add_place(self, section: int) -> int:
        """For one of several trains in a platform. Whatever needs that section clear needs the place too."""
        place = self.add(section, self[section].text)
        self._places[section] = (*self.places_in(section), place)
        return place

    def places_in(self, section: int) -> Held:
        return self._places.get(section, ())

    def of_route(self, route: int) -> dict[int, Held]:
        """By section: what is held and released with it. Those that have nothing are left out."""
        if not (self._held or self._places):
            return {}
        ways = (self._way(locks) for locks in self._table[route].path.locks)
        return {way.section: held for way in ways if (held := self._of_claim(way, way.section))}

    def of_overlap(self, route: int, avoiding: int | None = None) -> Held:
        """Of the preferred overlap, or of the first that does not need a section in which a train is known to be."""
        claims = [self._overlap(route, overlap) for overlap in self._table[route].overlaps]
        free = [claim for claim in claims if avoiding not in claim.track + claim.flank]
        return self._of_claim((free or claims)[0]) if claims else ()

    def of_occupation(self, section: int) -> Held:
        """What a train holds by being in a section, whichever way it lies there."""
        first, *others = [self._held[way] for way in self._ways.get(section, ())] or [()]
        return *(resource for resource in first if all(resource in held for held in others)), *self.places_in(section)

    def _of_claim(self, claim: _Claim, *sections: int) -> Held:
        places = (place for section in (*sections, *claim.track, *claim.flank) for place in self.places_in(section))
        return tuple(dict.fromkeys((*self._held.get(claim, ()), *places)))

    def _way(self, locks: Locks) -> _Claim:
        lies = frozenset((self._layout.machine_of(points), position) for points, position in locks.lies)
        return _Claim(locks.section, None, lies, (), tuple(sorted(locks.flank_sections)))

    def _overlap(self, index: int, overlap: Path) -> _Claim:
        route = self._layout.routes[index]
        lies = frozenset((self._layout.machine_of(points), position) for points, position in overlap.lies)
        return _Claim(route.sections[-1], route.next_signal, lies, overlap.sections, overlap.flank_sections)

    def _compile(self) -> None:
        stations = [section.station for section in self._layout.sections]
        for index, row in enumerate(self._table):
            self._held.update((self._way(locks), ()) for locks in row.path.locks)
            overlaps = [self._overlap(index, overlap) for overlap in row.overlaps]
            # The others are taken only on the way to a platform that holds a train.
            has_platform = any(stations[s] for claim in overlaps[:1] for s in claim.track + claim.flank)
            self._held.update((claim, ()) for claim in overlaps[: None if has_platform else 1])
        claims = [*self._held]
        for claim in claims:
            if claim.signal is None:
                self._ways[claim.section].append(claim)

        # Claims on one section that have the same opponents on another can all use one resource.
        for own, opponents in self._opposed_groups(claims):
            resource = self.add(*self._cause(claims[own[0]], claims[opponents[0]]))
            for member in (*own, *opponents):
                self._held[claims[member]] += (resource,)

    def _opposed_groups(self, claims: list[_Claim]) -> Iterator[tuple[list[int], tuple[int, ...]]]:
        def group(claim: int) -> tuple[int, bool]:
            return claims[claim].section, claims[claim].signal is not None

        opponents: dict[tuple[int, tuple[int, bool]], set[int]] = defaultdict(set)
        for pair in self._opposed(claims):
            first, second = sorted(pair, key=group)
            if claims[first].section != claims[second].section:
                opponents[first, group(second)].add(second)
        alike: dict[tuple[tuple[int, bool], tuple[int, ...]], list[int]] = defaultdict(list)
        for (claim, _), others in sorted(opponents.items()):
            alike[group(claim), tuple(sorted(others))].append(claim)
        return ((own, others) for (_, others), own in alike.items())

    def _opposed(self, claims: list[_Claim]) -> Iterator[tuple[int, int]]:
        """A way through a section also keeps still any points there that it does not lock, however they lie."""
        through: dict[int, list[int]] = defaultdict(list)
        against: dict[tuple[int, Position], list[int]] = defaultdict(list)
        for index, claim in enumerate(claims):
            for machine, position in claim.lies:
                against[machine, Position(not position)].append(index)
            if claim.signal is None:
                through[claim.section].append(index)
                for machine in self._kept_still(claim):
                    for position in Position:
                        against[machine, position].append(index)
        for index, claim in enumerate(claims):
            yield from ((index, other) for section in claim.track + claim.flank for other in through[section])
            yield from ((index, other) for lie in claim.lies for other in against[lie])

    def _kept_still(self, claim: _Claim) -> set[int]:
        return self._machines[claim.section].difference(dict(claim.lies)) if claim.signal is None else set()

    def _cause(self, first: _Claim, second: _Claim) -> tuple[int, str]:
        """Where two opposed claims meet, and what a dispatcher would call that."""
        layout, both_ways = self._layout, ((first, second), (second, first))
        for own, other in both_ways:
            if other.signal is None and other.section in own.track + own.flank:
                purpose = _purpose(layout, own, is_flank=other.section not in own.track)
                return other.section, f"section {layout.sections[other.section].id} ({purpose})"
        machine, claim = min(
            (
                (machine, own)
                for own, other in both_ways
                for machine, position in own.lies
                if (machine, Position(not position)) in other.lies or machine in self._kept_still(other)
            ),
            key=lambda found: (found[0], found[1].signal is None, found[0] in self._machines[found[1].section]),
        )
        points = layout.points[machine]
        if claim.signal is None and machine in self._machines[claim.section]:
            partner = "" if points.partner is None else f" (paired with {layout.points[points.partner].id})"
            return points.section, f"points {points.id}{partner}"
        is_flank = not any(machine in self._machines[section] for section in claim.track)
        return points.section, f"points {points.id} ({_purpose(layout, claim, is_flank)})"


def _reaches_out(locks: Locks) -> bool:
    return bool(locks.partners or locks.flank_points or locks.flank_sections)


def _purpose(layout: Layout, claim: _Claim, is_flank: bool) -> str:
    if claim.signal is None:
        return f"flank protection for section {layout.sections[claim.section].id}"
    return f"{'flank protection for' if is_flank else 'in'} the overlap of signal {layout.signals[claim.signal].id}"
