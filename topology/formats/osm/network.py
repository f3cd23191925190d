"""The map's track as a graph of vertices and straight segments, with the faults of its drawing mended."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

from blockpost.topology.errors import InputError, some
from blockpost.topology.formats.import_report import ImportReport
from blockpost.topology.formats.osm import tags as meaning
from blockpost.topology.formats.osm.extract import Extract, Position, Tags, Way
from blockpost.topology.formats.osm.geometry import Grid, Point, distance_m, project

STACKED_M = 0.2
LONGEST_SEGMENT_M = 100_000
_GAP_M = 1.0  # between two ends that were meant to meet
_SHORTEST_PART_M = 300


@dataclass(eq=False, repr=False, slots=True)
class Vertex:
    """The legs of points are toe, normal and reverse. Those of a crossing are one track's, and then the other's."""

    nodes: list[int]  # several, if they were stacked
    position: Position
    point: Point
    tags: Tags
    legs: list["Segment"] = field(default_factory=list)
    kind: Literal["plain", "points", "diamond", "slip", "buffer", "boundary"] = "plain"
    is_cut: bool = False  # the track goes on, but the extract does not

    @property
    def source(self) -> str:
        return f"node {self.nodes[0]}" if self.nodes[0] > -(2**64) else "node at {:.7f} {:.7f}".format(*self.position)

    @property
    def is_junction(self) -> bool:
        return len(self.legs) > 2


@dataclass(eq=False, repr=False, slots=True)
class Segment:
    start: Vertex
    end: Vertex
    way: Way
    length_m: float

    def beyond(self, vertex: Vertex) -> Vertex:
        return self.end if vertex is self.start else self.start


class Network:
    def __init__(self, extract: Extract, report: ImportReport) -> None:
        self.extract, self.report = extract, report
        self.ways = _track_ways(extract, report)
        self.kinds = {way.tags["railway"] for way in self.ways}
        placed = (extract.positions[node] for way in self.ways for node in way.nodes if node in extract.positions)
        self.meridian = next(placed, (0, 0))[1]
        self.vertices: list[Vertex] = []
        self._at: dict[int, Vertex] = {}
        for way in self.ways:
            self._add(way)
        self._merge_stacked()
        self._drop_doubles()
        self._close_gaps()
        self._tidy()
        if not self.vertices:
            cause = "its track has no nodes with positions; ask Overpass for them too, with `(._;>;); out;`"
            raise InputError(f"{extract.path}: {cause} or `out geom;`")

    def point(self, position: Position) -> Point:
        return project(position, self.meridian)

    def segments(self) -> Iterator[Segment]:
        return (leg for vertex in self.vertices for leg in vertex.legs if leg.start is vertex)

    def split(self, vertex: Vertex, legs: list[Segment]) -> Vertex:
        """Moves some legs to a new vertex in the same place."""
        twin = Vertex(vertex.nodes[:1], vertex.position, vertex.point, {}, is_cut=vertex.is_cut)
        for leg in legs:
            _move(leg, vertex, twin)
        self.vertices.append(twin)
        return twin

    def keep(self, vertices: Iterable[Vertex], why: str) -> None:
        """Cuts away the rest."""
        kept, before = set(vertices), {segment.way.id: segment.way for segment in self.segments()}
        for segment in list(self.segments()):
            if segment.start not in kept or segment.end not in kept:
                segment.start.is_cut = segment.end.is_cut = True
                _remove(segment)
        self._tidy()
        left = {segment.way.id for segment in self.segments()}
        for way in (way for way in before.values() if way.id not in left):
            self.report.add("dropped", "track", way.source, why)

    def drop_scraps(self) -> None:
        """Leaves out the parts on which no train could run, unless there is nothing else."""
        parts, seen = list[tuple[float, list[Vertex]]](), set[Vertex]()
        for first in self.vertices:
            if first in seen:
                continue
            part = [first]
            seen.add(first)
            for vertex in part:
                part += (onward := [v for v in dict.fromkeys(s.beyond(vertex) for s in vertex.legs) if v not in seen])
                seen.update(onward)
            legs = (leg for vertex in part for leg in vertex.legs)
            parts.append((sum(leg.length_m for leg in legs if not meaning.is_service(leg.way.tags)) / 2, part))
        kept = [part for length_m, part in parts if length_m >= _SHORTEST_PART_M]
        kept = kept or [max(parts, key=lambda part: (part[0], len(part[1])))[1]]
        why = f"It is in a part that joins no other, and has under {_SHORTEST_PART_M} m of running line."
        self.keep((vertex for part in kept for vertex in part), why)

    def _add(self, way: Way) -> None:
        positions = self.extract.positions
        if absent := [node for node in way.nodes if node not in positions]:
            sentence = f"It is cut where the file lacks its nodes: {some(map(str, absent))}."
            self.report.add(
                "dropped" if len(way.nodes) - len(absent) < 2 else "repaired", "track", way.source, sentence
            )
        elif len(set(way.nodes)) < 2:
            self.report.add("dropped", "track", way.source, "It has fewer than two nodes.")
        for pair in pairwise(way.nodes):
            ends = [self._vertex(node) for node in pair if node in positions]
            if len(ends) == 1:
                ends[0].is_cut = True
            elif ends and ends[0] is not ends[1]:
                if (length_m := distance_m(ends[0].position, ends[1].position)) <= LONGEST_SEGMENT_M:
                    join(ends[0], ends[1], way, length_m)
                else:
                    sentence = f"It is cut where it jumps {length_m / 1000:,.0f} km, to {ends[1].source}."
                    self.report.add("repaired", "track", way.source, sentence)

    def _vertex(self, node: int) -> Vertex:
        if node not in self._at:
            position = self.extract.positions[node]
            self._at[node] = Vertex([node], position, self.point(position), self.extract.tags.get(node, {}))
            self.vertices.append(self._at[node])
        return self._at[node]

    def _merge_stacked(self) -> None:
        for segment in list(self.segments()):
            if segment.length_m < STACKED_M and segment in segment.start.legs:
                self._merge(segment.start, segment.end, "It is stacked on {}, so the two are taken as one.")

    def _merge(self, kept: Vertex, other: Vertex, sentence: str) -> None:
        self.report.add("repaired", "track", other.source, sentence.format(kept.source))
        for leg in list(other.legs):
            if leg.beyond(other) is kept:
                _remove(leg)
            else:
                _move(leg, other, kept)
        kept.nodes += other.nodes
        kept.tags, kept.is_cut = other.tags | kept.tags, kept.is_cut or other.is_cut

    def _drop_doubles(self) -> None:
        for vertex in (vertex for vertex in self.vertices if len(vertex.legs) > 1):
            first: dict[Vertex, Segment] = {}
            for leg in list(vertex.legs):
                if (other := first.setdefault(leg.beyond(vertex), leg)) is not leg:
                    sentence = f"Where it lies on {other.way.source}, the track is taken once."
                    self.report.add("repaired", "track", leg.way.source, sentence)
                    _remove(leg)

    def _close_gaps(self) -> None:
        ends = Grid[Vertex](10)
        for vertex in self.vertices:
            if len(vertex.legs) != 1 or vertex.tags.get("railway") == "buffer_stop":
                continue
            near = (end for _, end, _ in ends.near(vertex.point, _GAP_M) if len(end.legs) == 1)
            behind = vertex.legs[0].beyond(vertex)
            if other := next((end for end in near if behind not in (end, end.legs[0].beyond(end))), None):
                self._merge(other, vertex, "The track ends here and at {} beside it, so the two are joined.")
            else:
                ends.add(vertex, vertex.point)

    def _tidy(self) -> None:
        self.vertices = [vertex for vertex in self.vertices if vertex.legs]


def join(start: Vertex, end: Vertex, way: Way, length_m: float) -> Segment:
    segment = Segment(start, end, way, length_m)
    start.legs.append(segment)
    end.legs.append(segment)
    return segment


def _remove(segment: Segment) -> None:
    segment.start.legs.remove(segment)
    segment.end.legs.remove(segment)


def _move(leg: Segment, old: Vertex, new: Vertex) -> None:
    old.legs.remove(leg)
    new.legs.append(leg)
    leg.start, leg.end = (new, leg.end) if leg.start is old else (leg.start, new)


def _track_ways(extract: Extract, report: ImportReport) -> list[Way]:
    ways = [way for _, way in sorted(extract.ways.items()) if "railway" in way.tags]
    found = Counter(way.tags["railway"] for way in ways)
    kinds = next((kinds for kinds in meaning.TRACK_KINDS if any(kind in found for kind in kinds)), None)
    if kinds is None:
        others = f", only {some(f'{kind!r:.40}' for kind in found)}" if found else ""
        wanted = ", ".join(kind for kinds in meaning.TRACK_KINDS for kind in kinds)
        advice = f"use an extract with ways whose `railway` tag is one of {wanted}"
        raise InputError(f"{extract.path}: has no railway track{others}; {advice}. {extract.remark}".strip(" ."))
    for way in ways:
        if way.tags["railway"] not in kinds and not meaning.is_platform(way.tags) and not meaning.is_station(way.tags):
            report.add("dropped", "other objects", way.source, f"It is railway={way.tags['railway']:.40}.")
    return [way for way in ways if way.tags["railway"] in kinds]
