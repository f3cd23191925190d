"""Distances and bearings on the ground, and a grid for finding what is near."""

from collections import defaultdict
from collections.abc import Iterator
from math import atan2, ceil, cos, degrees, dist, floor, hypot, radians
from typing import Generic, TypeVar

from blockpost.topology.formats.osm.extract import Position

DEGREE_M = 111_195.0
_CELL_M = 100.0

Point = tuple[float, float]  # metres east and north
T = TypeVar("T")


def project(position: Position, meridian: float) -> Point:
    """Good for what is near what, and for angles between neighbours. Lengths come from `distance_m`."""
    east = (position[1] - meridian + 180) % 360 - 180
    return east * DEGREE_M * cos(radians(position[0])), position[0] * DEGREE_M


def distance_m(one: Position, other: Position) -> float:
    east = ((one[1] - other[1] + 180) % 360 - 180) * cos(radians((one[0] + other[0]) / 2))
    return DEGREE_M * hypot(east, one[0] - other[0])


def bearing(start: Point, end: Point) -> float:
    """In degrees, anticlockwise from east."""
    return degrees(atan2(end[1] - start[1], end[0] - start[0]))


def turn(one: float, other: float) -> float:
    """From one bearing to another, -180 to 180; positive is to the left."""
    return (other - one + 180) % 360 - 180


def is_parallel(one: float, other: float) -> bool:
    return not 20 < abs(turn(one, other)) < 160


def between(start: Point, end: Point, share: float) -> Point:
    return start[0] + (end[0] - start[0]) * share, start[1] + (end[1] - start[1]) * share


def nearest_share(start: Point, end: Point, point: Point) -> float:
    east, north = end[0] - start[0], end[1] - start[1]
    along = (point[0] - start[0]) * east + (point[1] - start[1]) * north
    return min(max(along / (east * east + north * north or 1), 0), 1)


class Grid(Generic[T]):
    """Holds points and straight lines."""

    def __init__(self, cell_m: float = _CELL_M) -> None:
        self._cell_m = cell_m
        self._cells: dict[tuple[int, int], list[int]] = defaultdict(list)
        self._items: list[tuple[T, Point, Point]] = []

    def add(self, item: T, start: Point, end: Point | None = None) -> None:
        end, size = end or start, self._cell_m
        steps = max(1, ceil(2 * dist(start, end) / size))
        samples = (between(start, end, step / steps) for step in range(steps + 1))
        for cell in {(floor(x / size), floor(y / size)) for x, y in samples}:
            self._cells[cell].append(len(self._items))
        self._items.append((item, start, end))

    def near(self, point: Point, within_m: float) -> Iterator[tuple[float, T, float]]:
        """Each item's distance, the item, and the share of its length at which it is nearest."""
        reach_m = within_m + self._cell_m / 4
        xs, ys = (range(floor((at - reach_m) / self._cell_m), floor((at + reach_m) / self._cell_m) + 1) for at in point)
        for number in sorted({number for x in xs for y in ys for number in self._cells.get((x, y), ())}):
            item, start, end = self._items[number]
            share = nearest_share(start, end, point)
            if (away_m := dist(between(start, end, share), point)) <= within_m:
                yield away_m, item, share

    def nearest(self, point: Point, within_m: float) -> T | None:
        found = min(self.near(point, within_m), key=lambda found: found[0], default=None)
        return found[1] if found else None
