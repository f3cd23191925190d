"""Stretches of plain track, each from one junction or end to the next. Places on one are in metres from its start."""

from bisect import bisect, insort
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate

from blockpost.topology.formats.osm.geometry import Grid, Point, bearing, between
from blockpost.topology.formats.osm.network import Network, Segment, Vertex
from blockpost.topology.formats.osm.tags import is_service, is_yard

SHORTEST_TRACK_M = 10.0
_POINTS_M, _HALF_CROSSING_M = 30.0, 15.0
_LONGEST_CROSSOVER_M = 250.0


@dataclass(slots=True)
class Post:
    name: str
    is_mapped: bool


@dataclass(slots=True)
class StationTrack:
    station: str
    number: str
    start_m: float
    end_m: float
    has_platform: bool


@dataclass(eq=False, repr=False)
class Stretch:
    vertices: list[Vertex]
    segments: list[Segment]
    at_m: list[float]  # of each vertex
    speeds_kmh: list[float] = field(default_factory=list)  # of each segment
    usual: int = 0  # the sense in which trains mostly run: 1 from its start, -1 from its end, or 0 for either
    # Where tracks meet. The first and last bound what the junctions leave, and are the same if they leave nothing.
    joints_m: list[float] = field(default_factory=list)
    section_ends_m: set[float] = field(default_factory=set)
    signals: dict[tuple[float, int], Post] = field(default_factory=dict)  # by place and sense
    distants: dict[tuple[float, int], Post] = field(default_factory=dict)
    station_tracks: list[StationTrack] = field(default_factory=list)

    @property
    def length_m(self) -> float:
        return self.at_m[-1]

    @property
    def track_m(self) -> float:
        return self.joints_m[-1] - self.joints_m[0]

    @property
    def source(self) -> str:
        return max(self.segments, key=lambda segment: segment.length_m).way.source

    @property
    def is_service(self) -> bool:
        return 2 * sum(s.length_m for s in self.segments if is_service(s.way.tags)) > self.length_m

    @property
    def is_yard(self) -> bool:
        return 2 * sum(s.length_m for s in self.segments if is_yard(s.way.tags)) > self.length_m

    def end(self, sense: int) -> Vertex:
        """Where a train that runs in this sense comes to."""
        return self.vertices[-1 if sense > 0 else 0]

    def end_m(self, sense: int) -> float:
        return self.joints_m[-1 if sense > 0 else 0]

    def sense_of(self, index: int) -> int:
        """In which a segment's way runs."""
        return 1 if self.segments[index].start is self.vertices[index] else -1

    def index_at(self, at_m: float) -> int:
        return min(max(bisect(self.at_m, at_m) - 1, 0), len(self.segments) - 1)

    def point_at(self, at_m: float) -> Point:
        index = self.index_at(at_m)
        share = (at_m - self.at_m[index]) / (self.segments[index].length_m or 1)
        return between(self.vertices[index].point, self.vertices[index + 1].point, share)

    def bearing_at(self, at_m: float) -> float:
        index = self.index_at(at_m)
        return bearing(self.vertices[index].point, self.vertices[index + 1].point)

    def joint(self, at_m: float) -> float:
        """Makes one, unless there is one close by."""
        at_m = min(max(at_m, self.joints_m[0]), self.joints_m[-1])
        index = bisect(self.joints_m, at_m)
        nearest_m = min(self.joints_m[max(index - 1, 0) : index + 1], key=lambda joint_m: abs(joint_m - at_m))
        if abs(nearest_m - at_m) < SHORTEST_TRACK_M:
            return nearest_m
        insort(self.joints_m, at_m)
        return at_m

    def can_have_signal(self, joint_m: float) -> bool:
        """It needs track on both sides."""
        return all(joint_m != self.end_m(sense) or self.end(sense).is_junction for sense in (1, -1))

    def signals_m(self, sense: int) -> list[float]:
        """In the order in which a train meets them."""
        return sorted((at_m for at_m, own in self.signals if own == sense), reverse=sense < 0)

    def speed_kmh(self, sense: int) -> float:
        """At an end."""
        return self.speeds_kmh[-1 if sense > 0 else 0]


Run = tuple[Stretch, int]  # a stretch, and a sense in which to run over it

_ONWARD = {
    "points": ((1, 2), (0,), (0,)),
    "diamond": ((1,), (0,), (3,), (2,)),
    "slip": ((1, 3), (0, 2), (3, 1), (2, 0)),
}


class Stretches:
    def __init__(self, network: Network) -> None:
        self.all: list[Stretch] = []
        self._arriving: dict[tuple[Vertex, Segment], Run] = {}
        self.lengths_m: dict[Vertex, float] = {}  # of each junction
        seen: set[Segment] = set()
        for vertex in sorted(network.vertices, key=lambda vertex: (len(vertex.legs) == 2, vertex.point)):
            for leg in vertex.legs:
                if leg not in seen:
                    seen.update(self._follow(vertex, leg).segments)
        self._share_out([vertex for vertex in network.vertices if vertex.is_junction])
        self._grid = Grid[tuple[Stretch, int]]()
        for stretch in self.all:
            for index, segment in enumerate(stretch.segments):
                if segment.length_m:
                    self._grid.add((stretch, index), stretch.vertices[index].point, stretch.vertices[index + 1].point)

    def runs(self) -> Iterator[Run]:
        return ((stretch, sense) for stretch in self.all for sense in (1, -1))

    def arriving(self, vertex: Vertex) -> list[Run]:
        """By each of its legs."""
        return [self._arriving[vertex, leg] for leg in vertex.legs]

    def leg_of(self, run: Run) -> int:
        """By which it comes to its end."""
        stretch, sense = run
        return stretch.end(sense).legs.index(stretch.segments[-1 if sense > 0 else 0])

    def onward(self, run: Run) -> list[Run]:
        """The straight way first."""
        if not (vertex := run[0].end(run[1])).is_junction:
            return []
        arriving = self.arriving(vertex)
        return [(arriving[leg][0], -arriving[leg][1]) for leg in _ONWARD[vertex.kind][self.leg_of(run)]]

    def near(self, point: Point, within_m: float) -> dict[Stretch, tuple[float, float]]:
        """How far away each stretch is, and where on it."""
        found: dict[Stretch, tuple[float, float]] = {}
        for away_m, (stretch, index), share in self._grid.near(point, within_m):
            own = (away_m, stretch.at_m[index] + share * stretch.segments[index].length_m)
            found[stretch] = min(own, found.get(stretch, own))
        return found

    def is_crossover(self, stretch: Stretch) -> bool:
        """Whether it is a short link between reverse legs or crossings."""
        ends = [(stretch.end(sense), self.leg_of((stretch, sense))) for sense in (1, -1)]
        is_link = all(len(vertex.legs) == 4 or leg == 2 for vertex, leg in ends)
        has_points = any(vertex.kind == "points" for vertex, _ in ends)
        return is_link and has_points and stretch.length_m <= _LONGEST_CROSSOVER_M

    def _follow(self, first: Vertex, leg: Segment) -> Stretch:
        vertices, segments = [first, leg.beyond(first)], [leg]
        while len((last := vertices[-1]).legs) == 2 and last is not first:
            segments.append(last.legs[last.legs[0] is segments[-1]])
            vertices.append(segments[-1].beyond(last))
        stretch = Stretch(vertices, segments, [0.0, *accumulate(segment.length_m for segment in segments)])
        self._arriving[first, leg], self._arriving[last, segments[-1]] = (stretch, -1), (stretch, 1)
        self.all.append(stretch)
        return stretch

    def _share_out(self, junctions: list[Vertex]) -> None:
        """A junction is a node in the map, and takes its length from its legs: points from all but the toe."""
        taken_m: dict[Run, float] = {}
        for vertex in junctions:
            is_points = vertex.kind == "points"
            runs = self.arriving(vertex)[is_points:]
            most_m = _POINTS_M if is_points else _HALF_CROSSING_M
            if is_points and self.is_crossover(runs[1][0]):
                most_m = _LONGEST_CROSSOVER_M
            own_m = min(most_m, *(stretch.length_m / 2 for stretch, _ in runs))
            taken_m.update(dict.fromkeys(runs, own_m))
            self.lengths_m[vertex] = max(own_m if is_points else 2 * own_m, 1)
        for stretch in self.all:
            start_m, end_m = taken_m.get((stretch, -1), 0), stretch.length_m - taken_m.get((stretch, 1), 0)
            first, last = stretch.end(-1), stretch.end(1)
            if first is last:  # no track may end where it starts
                start_m, end_m = min(start_m, stretch.length_m / 4), max(end_m, stretch.length_m * 0.75, 0.1)
                stretch.joints_m = [start_m + (end_m - start_m) * third / 3 for third in range(4)]
                continue
            is_left_out = end_m - start_m < 1 or (self.is_crossover(stretch) and end_m - start_m < 3 * _POINTS_M)
            if first.is_junction and last.is_junction and is_left_out:
                stretch.joints_m = [(start_m + end_m) / 2]
            else:
                stretch.joints_m = [start_m, max(end_m, start_m + 0.1)]
