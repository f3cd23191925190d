"""The shorthand for open line, spelt out as blocks with their sections and signals.

With overlaps, a section ends at that distance beyond each signal. A station's home signal then stands that far out on
the line, so that its overlap is plain track and the last block can stay automatic.
"""

from itertools import pairwise
from string import ascii_lowercase
from typing import NamedTuple

import msgspec

from blockpost.topology.formats.native.schema import Direction, Document, Line, Signal, Station, Track
from blockpost.topology.formats.native.stations import throat_m

SHORTEST_SECTION_M = 20


class _Stretch(NamedTuple):
    """One section."""

    id: str
    from_m: float
    to_m: float
    block: int


class LineTrack:
    """One track of a line. Track 1 is worked eastwards as a rule, and track 2 westwards."""

    def __init__(self, document: Document, line: Line, number: int, west: Station | None, east: Station | None) -> None:
        self._document, self._line, self._number, self._west, self._east = document, line, number, west, east
        suffix = f".{number}" if line.tracks == 2 else ""
        self._name = (line.id or f"{line.start}-{line.end}") + suffix
        self._first = f"{line.start}.east{number}" if west else line.start + suffix
        self._last = f"{line.end}.west{number}" if east else line.end + suffix
        both_ways = line.tracks == 1 if line.both_ways is None else line.both_ways
        self._direction: Direction = "only" if not both_ways else "either" if line.tracks == 1 else "preferred"
        self._runs_east, self._runs_west = both_ways or number == 1, both_ways or number == 2
        self._overlap_m = document.settings.overlap_m

    def lay(self, cuts_m: list[float]) -> None:
        """`cuts_m` has the ends of the blocks."""
        blocks = len(cuts_m) - 1
        room_m = (cuts_m[1] - cuts_m[0] - SHORTEST_SECTION_M) / (2 if blocks == 1 else 1)
        has_room = SHORTEST_SECTION_M <= self._overlap_m <= room_m
        signals_m = [*cuts_m]  # where the signals stand, the two home signals among them
        signals_m[0] += self._overlap_m * (has_room and self._runs_west and _has_main_signals(self._west))
        signals_m[-1] -= self._overlap_m * (has_room and self._runs_east and _has_main_signals(self._east))
        areas = [end.area for end in (self._west, self._east) if end] or [None]

        joint, behind = self._first, ""
        for stretch in self._stretches(cuts_m, signals_m):
            area = self._line.area or (areas[-1] if 2 * stretch.block > blocks + 1 else areas[0])
            start, tracks = joint, []
            for piece, low_m, high_m in self._pieces(stretch):
                onward = self._last if high_m == cuts_m[-1] else f"{piece}.east"
                tracks.append(self._track(piece, (joint, onward), (low_m, high_m), stretch.id, area))
                joint = onward
            self._document.track += tracks
            if behind and stretch.from_m == signals_m[0]:
                self._move_home_signal(f"{self._line.start}.home-east{self._number}", start, behind)
            if behind and stretch.from_m == signals_m[-1]:
                self._move_home_signal(f"{self._line.end}.home-west{self._number}", start, tracks[0].id)
            if stretch.from_m in cuts_m[1:]:
                self._add_block_signals(stretch.block, start, behind, tracks[0].id)
            behind = tracks[-1].id

    def _stretches(self, cuts_m: list[float], signals_m: list[float]) -> list[_Stretch]:
        """Where a block is cut, its longest section keeps its name, so that events can still name it."""
        wanted_m = [signals_m[0], signals_m[-1]]
        if self._overlap_m:
            wanted_m += [at_m + self._overlap_m for at_m in cuts_m[1:-1] if self._runs_east]
            wanted_m += [at_m - self._overlap_m for at_m in cuts_m[1:-1] if self._runs_west]
            # An exit signal's overlap runs through the throat, and on for what is left.
            if self._west and self._runs_east and _has_exit_signals(self._west):
                wanted_m.append(cuts_m[0] + max(self._overlap_m - throat_m(self._west), 0))
            if self._east and self._runs_west and _has_exit_signals(self._east):
                wanted_m.append(cuts_m[-1] - max(self._overlap_m - throat_m(self._east), 0))
        stretches = []
        for block, (from_m, to_m) in enumerate(pairwise(cuts_m), 1):
            ends_m = [from_m, to_m]
            for at_m in (at_m for at_m in wanted_m if from_m < at_m < to_m):
                if all(abs(at_m - end_m) >= SHORTEST_SECTION_M - 1e-6 for end_m in ends_m):
                    ends_m.append(at_m)
            spans_m, letters = [*pairwise(sorted(ends_m))], iter(ascii_lowercase)
            longest_m = max(spans_m, key=lambda span_m: round(span_m[1] - span_m[0]))
            for span_m in spans_m:
                letter = "" if span_m == longest_m else next(letters)
                stretches.append(_Stretch(f"{self._name}.{block}{letter}", *span_m, block))
        return stretches

    def _pieces(self, stretch: _Stretch) -> list[tuple[str, float, float]]:
        """A section has one track for each speed limit."""
        places_m = {km * 1000 for *span, _ in self._line.limits for km in span}
        changes_m = sorted(at_m for at_m in places_m if stretch.from_m + 1 < at_m < stretch.to_m - 1)
        spans_m = pairwise([stretch.from_m, *changes_m, stretch.to_m])
        return [(f"{stretch.id}/{n}" if changes_m else stretch.id, *span_m) for n, span_m in enumerate(spans_m, 1)]

    def _track(
        self, name: str, joints: tuple[str, str], span_m: tuple[float, float], section: str, area: str | None
    ) -> Track:
        line, is_eastward = self._line, self._number == 1
        limits = [kmh for low, high, kmh in line.limits if low < sum(span_m) / 2000 < high]
        return Track(
            id=name,
            start=joints[not is_eastward],
            end=joints[is_eastward],
            length_m=round(span_m[1] - span_m[0], 3),
            speed_kmh=min(limits) if limits else line.speed_kmh,
            gradient_permille=line.gradient_permille if is_eastward else -line.gradient_permille,
            direction=self._direction,
            section=section,
            area=area,
            source=line.source,
        )

    def _add_block_signals(self, block: int, joint: str, behind: str, ahead: str) -> None:
        sides = [(f"east{block}", ahead)] * self._runs_east + [(f"west{block - 1}", behind)] * self._runs_west
        self._document.signal += [
            Signal(id=f"{self._name}.{name}", at=joint, protects=protects, kind="automatic", source=self._line.source)
            for name, protects in sides
        ]

    def _move_home_signal(self, name: str, joint: str, protects: str) -> None:
        signals = self._document.signal
        index = next(index for index, signal in enumerate(signals) if signal.id == name)
        signals[index] = msgspec.structs.replace(signals[index], at=joint, protects=protects)


def _has_main_signals(station: Station | None) -> bool:
    return station is not None and not station.hand_worked


def _has_exit_signals(station: Station) -> bool:
    return not station.hand_worked and not station.junction
