"""Gives each strand its lane, so that few links cross a strand or each other, and links are short.

Crossings depend only on the order of the strands from top to bottom. Each strand in turn is put where it
makes the fewest, and then all are tried again until none gains by moving.
"""

from collections import defaultdict
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import pairwise

MARGIN = 30  # between strands that share a lane
MOST_WORK = 3_000_000  # after this many comparisons, strands are placed but not moved again
_PASSES = 8
_MISSED_CROSSING = 5  # counts as this many needless ones


@dataclass(frozen=True, slots=True)
class Slant:
    """A link, between strands that are known by their numbers."""

    left: int
    right: int
    left_x: float
    right_x: float
    over: int | None


def lanes(spans: list[tuple[float, float]], slants: list[Slant]) -> list[int]:
    """Parts that are not connected lie one below the other."""
    found, top = [0] * len(spans), 0
    stack = _Stack(spans, slants)
    for part in stack.parts():
        own = stack.lanes(part)
        for strand, lane in own.items():
            found[strand] = top + lane - min(own.values())
        top = max(found[strand] for strand in part) + 4
    return found


class _Stack:
    def __init__(self, spans: list[tuple[float, float]], slants: list[Slant]) -> None:
        self._spans = spans
        self._own: dict[int, list[Slant]] = defaultdict(list)
        for slant in slants:
            for strand in dict.fromkeys((slant.left, slant.right, slant.over)):
                if strand is not None:
                    self._own[strand].append(slant)
        extents = [(min(s.left_x, s.right_x), max(s.left_x, s.right_x)) for s in slants]
        self._beside = _overlaps([(low - MARGIN, high + MARGIN) for low, high in spans], spans)
        self._passing = [[slants[n] for n in near] for near in _overlaps(spans, extents)]  # by strand
        self._passed = dict(zip(slants, _overlaps(extents, spans), strict=True))  # the strands, by slant
        self._near = {s: [slants[n] for n in near] for s, near in zip(slants, _overlaps(extents, extents), strict=True)}
        self._around = [  # a pair for each link between two strands that run beside this one
            [(one, other) for one in beside for other in self._linked(one) if one < other and other in beside]
            for beside in map(set, self._beside)
        ]
        self._heights: dict[int, float] = {}
        self._work = 0

    def _linked(self, strand: int) -> list[int]:
        ends = (end for slant in self._own[strand] for end in (slant.left, slant.right, slant.over))
        return [end for end in ends if end is not None and end != strand]

    def parts(self) -> list[list[int]]:
        """In each, a strand comes after one that it is linked to, and long ones come first."""
        parts, seen = [], set()
        for first in range(len(self._spans)):
            if first not in seen:
                members = self._reached(first)
                parts.append(self._reached(min(members, key=self._rank)))
                seen.update(members)
        return parts

    def _rank(self, strand: int) -> tuple[int, int]:
        return -round((self._spans[strand][1] - self._spans[strand][0]) / 100), strand

    def _reached(self, first: int) -> list[int]:
        queue, found = [self._rank(first)], dict[int, None]()
        while queue:
            if (strand := heappop(queue)[1]) not in found:
                found[strand] = None
                for other in self._linked(strand):
                    heappush(queue, self._rank(other))
        return list(found)

    def lanes(self, part: list[int]) -> dict[int, int]:
        self._heights = {}
        for strand in part:
            self._place(strand)
        for _ in range(_PASSES):
            if not sum(self._place(strand) for strand in reversed(part) if self._work < MOST_WORK):
                break
        return self._compact(sorted(part, key=self._heights.__getitem__))

    def _place(self, strand: int) -> bool:
        """True if it has moved."""
        heights = self._heights
        was = heights.pop(strand, None)
        levels = sorted(
            {heights[other] for other in (*self._beside[strand], *self._linked(strand)) if other in heights}
        )
        places = [levels[-1] + 1, *((a + b) / 2 for a, b in pairwise(levels[::-1])), levels[0] - 1] if levels else [0.0]
        best = min([was, *places] if was is not None else places, key=lambda height: self._cost(strand, height))
        heights[strand] = best
        return best != was

    def _cost(self, strand: int, height: float) -> tuple[int, int]:
        heights, cost = self._heights, 0
        heights[strand] = height
        for slant in self._passing[strand]:
            cost += strand not in (slant.left, slant.right, slant.over) and self._crosses(slant, strand)
        for slant in self._own[strand]:
            if slant.left not in heights or slant.right not in heights:
                continue
            self._work += len(self._passed[slant]) + len(self._near[slant])
            if slant.over is not None and slant.over in heights:
                cost += _MISSED_CROSSING * (not self._crosses(slant, slant.over))
            if strand in (slant.left, slant.right):
                cost += sum(other != slant.over and self._crosses(slant, other) for other in self._passed[slant])
                cost += sum(self._meet(slant, other) for other in self._near[slant])
        # Where nothing else decides, a loop goes outside two tracks that are linked, and not between them.
        enclosed = sum(self._is_between(strand, *pair) for pair in self._around[strand])
        del heights[strand]
        return cost, enclosed

    def _crosses(self, slant: Slant, strand: int) -> bool:
        return self._is_between(strand, slant.left, slant.right)

    def _is_between(self, strand: int, one: int, other: int) -> bool:
        heights = self._heights
        if not (strand in heights and one in heights and other in heights):
            return False
        return (heights[one] - heights[strand]) * (heights[other] - heights[strand]) < 0

    def _meet(self, one: Slant, other: Slant) -> bool:
        """Whether two links, side by side, have changed places between their left ends and their right."""
        heights = self._heights
        if other.left not in heights or other.right not in heights:
            return False
        return (heights[one.left] - heights[other.left]) * (heights[one.right] - heights[other.right]) < 0

    def _compact(self, order: list[int]) -> dict[int, int]:
        rank = {strand: n for n, strand in enumerate(order)}
        near = {strand: [o for o in (*self._beside[strand], *self._linked(strand)) if o in rank] for strand in order}
        found: dict[int, int] = {}
        for strand in order:
            found[strand] = max((found[other] + 1 for other in near[strand] if other in found), default=0)
        # All are now as high as they can be. Those that hang from a lower one come down to it.
        for strand in reversed(order):
            below = [found[other] for other in near[strand] if rank[other] > rank[strand]]
            pulls = sum(1 if rank[other] > rank[strand] else -1 for other in self._linked(strand))
            if below and pulls >= 0:
                found[strand] = min(below) - 1
        return found


def _overlaps(spans: list[tuple[float, float]], others: list[tuple[float, float]]) -> list[list[int]]:
    """For each span, the others that overlap it."""
    found: list[list[int]] = [[] for _ in spans]
    starts = sorted([(span, side, n) for side, listed in enumerate((spans, others)) for n, span in enumerate(listed)])
    still_open: list[list[tuple[float, int]]] = [[], []]
    for (low, high), side, number in starts:
        still_open[1 - side] = [other for other in still_open[1 - side] if other[0] > low]
        for _, other in still_open[1 - side]:
            found[other if side else number].append(number if side else other)
        still_open[side].append((high, number))
    return found
