"""Divides a large layout into control areas of about equal size, which meet on open line."""

from collections import defaultdict
from collections.abc import Mapping, Set
from statistics import fmean

from blockpost.topology.formats.native.schema import Crossing, Document, Points, Track
from blockpost.topology.formats.osm.geometry import Point

ELEMENTS_IN_AN_AREA = 800  # tracks, points and crossings
MOST_AREAS = 32

_Element = Track | Points | Crossing


def add_areas(document: Document, gaps: Set[str], points_at: Mapping[str, Point]) -> None:
    """What hangs together between the `gaps` stays in one area. Areas follow each other along the map's longer side."""
    elements: list[_Element] = [*document.track, *document.points, *document.crossing]
    if (areas := min(round(len(elements) / ELEMENTS_IN_AN_AREA), MOST_AREAS)) < 2:
        return
    spreads = [max(values) - min(values) for values in zip(*points_at.values(), strict=True)]
    axis = spreads.index(max(spreads))
    groups = sorted(_groups(elements, gaps), key=lambda group: fmean(points_at[own.id][axis] for own in group))
    numbers, done = dict[int, int](), 0
    for group in groups:
        number = numbers.setdefault(int((done + len(group) / 2) * areas / len(elements)), len(numbers) + 1)
        done += len(group)
        for element in group:
            element.area = f"a{number}"


def _groups(elements: list[_Element], gaps: Set[str]) -> list[list[_Element]]:
    meeting: dict[str, list[_Element]] = defaultdict(list)
    for element in elements:
        for joint in _joints(element):
            if joint not in gaps:
                meeting[joint].append(element)
    groups, seen = [], set()
    for first in elements:
        if first.id not in seen:
            seen.add(first.id)
            groups.append(group := [first])
            for element in group:
                for other in (other for joint in _joints(element) for other in meeting[joint]):
                    if other.id not in seen:
                        seen.add(other.id)
                        group.append(other)
    return groups


def _joints(element: _Element) -> tuple[str, ...]:
    if isinstance(element, Crossing):
        return (*element.first, *element.second)
    return (
        (element.start, element.end) if isinstance(element, Track) else (element.toe, element.normal, element.reverse)
    )
