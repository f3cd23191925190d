"""Keeps track of which parts of a picture are taken, so that no label is put over anything."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from math import ceil, dist, floor

from blockpost.topology.model.layout import Spot

_CELL = 64
_STRIDE = 5
_MOST_STRIDES = 2000

Box = tuple[float, float, float, float]  # left, top, right, bottom


def box_around(middle: Spot, width: float, height: float) -> Box:
    return middle[0] - width / 2, middle[1] - height / 2, middle[0] + width / 2, middle[1] + height / 2


class LabelSpace:
    def __init__(self) -> None:
        self._cells: dict[tuple[int, int], list[Box]] = defaultdict(list)

    def take(self, box: Box) -> None:
        for cell in _cells(box):
            self._cells[cell].append(box)

    def take_line(self, spots: list[Spot], thickness: float) -> None:
        for (x1, y1), (x2, y2) in pairwise(spots):
            strides = 1 if x1 == x2 or y1 == y2 else min(ceil(dist((x1, y1), (x2, y2)) / _STRIDE), _MOST_STRIDES)
            width, height = abs(x2 - x1) / strides + thickness, abs(y2 - y1) / strides + thickness
            for share in ((n + 0.5) / strides for n in range(strides)):
                self.take(box_around((x1 + (x2 - x1) * share, y1 + (y2 - y1) * share), width, height))

    def is_free(self, box: Box) -> bool:
        left, top, right, bottom = box
        return not any(
            left < other[2] and other[0] < right and top < other[3] and other[1] < bottom
            for cell in _cells(box)
            for other in self._cells.get(cell, ())
        )

    def find(self, middles: Iterable[Spot], width: float, height: float) -> Spot | None:
        """Takes the first that is free."""
        for middle in middles:
            if self.is_free(box := box_around(middle, width, height)):
                self.take(box)
                return middle
        return None


def _cells(box: Box) -> Iterator[tuple[int, int]]:
    left, top, right, bottom = (floor(edge / _CELL) for edge in box)
    return ((x, y) for x in range(left, right + 1) for y in range(top, bottom + 1))
