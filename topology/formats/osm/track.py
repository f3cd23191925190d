"""Writes the stretches and junctions into a document as tracks, points, crossings, sections and signals."""

from bisect import bisect
from itertools import pairwise

from blockpost.topology.formats.native import schema
from blockpost.topology.formats.osm.added_signals import aspects
from blockpost.topology.formats.osm.level_crossings import Road
from blockpost.topology.formats.osm.names import Names, printable
from blockpost.topology.formats.osm.network import Network, Vertex
from blockpost.topology.formats.osm.panel import draw_panel
from blockpost.topology.formats.osm.stretches import Run, Stretch, Stretches
from blockpost.topology.formats.osm.tags import speed_kmh

_WITH_POINTS_M = 60  # track as short as this is detected with the points beside it
_SLIP_KMH = 40
_AREA_GAP_M = 1000  # areas may meet on a stretch as long as this
_CROSSING_PARTS = {"diamond": ("first", "first", "second", "second"), "slip": ("a1", "b2", "b1", "a2")}


class TrackWriter:
    def __init__(
        self, network: Network, stretches: Stretches, ends: dict[Vertex, str], names: Names, document: schema.Document
    ) -> None:
        self._network, self._stretches, self._names, self._document = network, stretches, names, document
        self._ends, self._panel = ends, draw_panel(stretches)
        self._junctions = {vertex: self._junction_name(vertex) for vertex in network.vertices if vertex.is_junction}
        self._joints: dict[tuple[Stretch, float], str] = {}
        self._tracks: dict[Stretch, list[schema.Track]] = {}
        self.points_at: dict[str, tuple[float, float]] = {}  # roughly where each element is
        self.area_gaps: set[str] = set()  # joints between plain sections, out on the line

    def write(self, roads: list[Road]) -> None:
        document = self._document
        for vertex, name in self._ends.items():
            (document.boundaries if vertex.kind == "boundary" else document.buffers).append(name)
            if vertex.kind == "boundary":
                lat, lon = (round(degrees, 6) for degrees in vertex.position)
                document.boundary.append(schema.Boundary(id=name, lat=lat, lon=lon, source=self._source(vertex.source)))
        for stretch in self._stretches.all:
            self._add_tracks(stretch)
        for vertex in self._junctions:
            self._add_junction(vertex)
        for stretch in self._stretches.all:
            self._add_signals(stretch)
        for road in roads:
            tracks = list(dict.fromkeys(self._element_at(stretch, at_m) for stretch, at_m in road.crossed))
            document.level_crossing.append(schema.LevelCrossing(id=road.name, tracks=tracks, source=document.source))

    def _source(self, source: str) -> str:
        return f"{self._document.source}, {source}"

    def _junction_name(self, vertex: Vertex) -> str:
        prefix, ref = "P" if vertex.kind == "points" else "X", printable(vertex.tags.get("ref", ""), 24)
        name = self._names.give(prefix + ref.replace(".", "-")) if ref else self._names.numbered(f"{prefix}-")
        tagged = vertex.tags.get("railway:switch", "") if vertex.tags.get("railway") == "switch" else None
        is_tagged = {
            "points": tagged is not None and "slip" not in tagged,
            "diamond": vertex.tags.get("railway") == "railway_crossing",
            "slip": tagged == "double_slip",
        }[vertex.kind]
        kind = {"points": "points", "diamond": "diamond", "slip": "double slip"}[vertex.kind]
        sentence = f"It is the {kind} {name!r}" + ("." if is_tagged else ", to judge by its legs.")
        if tagged == "single_slip" and vertex.kind == "slip":
            sentence = f"It is the double slip {name!r}, since no tag says which side a single slip serves."
        self._network.report.add("used" if is_tagged else "guessed", "points", vertex.source, sentence)
        return name

    def _joint(self, stretch: Stretch, at_m: float) -> str:
        for sense in (1, -1):
            if at_m == stretch.end_m(sense) and (vertex := stretch.end(sense)) in self._ends:
                return self._ends[vertex]
        if at_m == stretch.end_m(1) and len(stretch.end(1).legs) == 2:  # a ring
            at_m = stretch.end_m(-1)
        if (stretch, at_m) not in self._joints:
            self._joints[stretch, at_m] = self._names.numbered("j")
        return self._joints[stretch, at_m]

    def _add_tracks(self, stretch: Stretch) -> None:
        tracks = self._tracks[stretch] = []
        section, gaps = self._points_section(stretch), []
        for start_m, end_m in pairwise(stretch.joints_m):
            middle_m = (start_m + end_m) / 2
            own = next((track for track in stretch.station_tracks if track.start_m < middle_m < track.end_m), None)
            name, joints = self._names.numbered("T"), [self._joint(stretch, m) for m in (start_m, end_m)]
            if section is None or (tracks and start_m in stretch.section_ends_m):
                section = self._names.give(f"{own.station}.{own.number}") if own else name
                if tracks and not own and not tracks[-1].station:
                    gaps.append((abs(2 * start_m - stretch.length_m), joints[0]))
            track = schema.Track(
                id=name,
                start=joints[stretch.usual < 0],
                end=joints[stretch.usual >= 0],
                length_m=max(round(end_m - start_m, 1), 0.1),
                speed_kmh=stretch.speeds_kmh[stretch.index_at(middle_m)],
                direction="preferred" if stretch.usual else "either",
                section=None if section == name else section,
                xy=self._panel.tracks[stretch, start_m][:: stretch.usual or 1],
                source=self._source(stretch.segments[stretch.index_at(middle_m)].way.source),
            )
            if own:
                track.station, track.number, track.platform = own.station, own.number, own.has_platform
            tracks.append(track)
            self.points_at[name] = stretch.point_at(middle_m)
        if gaps and stretch.track_m >= _AREA_GAP_M:
            self.area_gaps.add(min(gaps)[1])
        self._document.track += tracks

    def _points_section(self, stretch: Stretch) -> str | None:
        if stretch.track_m > _WITH_POINTS_M or stretch.section_ends_m:
            return None
        runs = sorted(((stretch, sense) for sense in (1, -1)), key=self._stretches.leg_of)
        ends = [stretch.end(sense) for _, sense in runs]
        is_inner = all(end.kind != "boundary" for end in ends)
        return next((self._junctions[end] for end in ends if end.kind == "points" and is_inner), None)

    def _add_junction(self, vertex: Vertex) -> None:
        name, runs, source = self._junctions[vertex], self._stretches.arriving(vertex), self._source(vertex.source)
        joints = [self._joint(stretch, stretch.end_m(sense)) for stretch, sense in runs]
        speeds = [stretch.speed_kmh(sense) for stretch, sense in runs]
        length_m, diverging = round(self._stretches.lengths_m[vertex], 1), vertex.tags.get("railway:maxspeed:diverging")
        self.points_at[name] = vertex.point
        centre, legs = self._panel.centres[vertex], [self._panel.legs[run] for run in runs]
        if vertex.kind == "points":
            straight_kmh, reverse_kmh = speeds[1], speed_kmh(diverging) or min(speeds[0], speeds[2])
            self._document.points.append(
                schema.Points(
                    id=name,
                    toe=joints[0],
                    normal=joints[1],
                    reverse=joints[2],
                    length_m=length_m,
                    speed_kmh=straight_kmh,
                    reverse_speed_kmh=None if reverse_kmh == straight_kmh else reverse_kmh,
                    paired_with=self._other_end(runs[2]),
                    xy=(centre, legs[0], legs[1], legs[2]),
                    source=source,
                )
            )
        else:
            self._document.crossing.append(
                schema.Crossing(
                    id=name,
                    first=(joints[0], joints[1]),
                    second=(joints[2], joints[3]),
                    slips=2 if vertex.kind == "slip" else 0,
                    length_m=length_m,
                    speed_kmh=max(min(speeds[:2]), min(speeds[2:])),
                    slip_speed_kmh=speed_kmh(diverging) or min(_SLIP_KMH, max(speeds)),
                    xy=(centre, legs[0], legs[1], legs[2], legs[3]),
                    source=source,
                )
            )

    def _other_end(self, run: Run) -> str | None:
        """Of a crossover."""
        stretch, other = run[0], run[0].end(-run[1])
        is_paired = other.kind == "points" and self._stretches.is_crossover(stretch) and not stretch.signals
        return self._junctions[other] if is_paired and not stretch.track_m else None

    def _beyond(self, stretch: Stretch, sense: int) -> str:
        """The part of a junction that a stretch leads into."""
        name, kind = self._junctions[vertex := stretch.end(sense)], vertex.kind
        return name if kind == "points" else f"{name}.{_CROSSING_PARTS[kind][self._stretches.leg_of((stretch, sense))]}"

    def _element_at(self, stretch: Stretch, at_m: float) -> str:
        for sense in (1, -1):
            if (at_m - stretch.end_m(sense)) * sense >= 0 and stretch.end(sense).is_junction:
                return self._beyond(stretch, sense)
        tracks = self._tracks[stretch]
        return tracks[min(max(bisect(stretch.joints_m, at_m) - 1, 0), len(tracks) - 1)].id

    def _add_signals(self, stretch: Stretch) -> None:
        for posts in (stretch.signals, stretch.distants):
            for (at_m, sense), post in sorted(posts.items()):
                if at_m == stretch.end_m(sense):
                    protects = self._beyond(stretch, sense)
                else:
                    protects = self._tracks[stretch][bisect(stretch.joints_m, at_m) - 1 - (sense < 0)].id
                joint, source = self._joint(stretch, at_m), self._source(stretch.source)
                signal = schema.Signal(id=post.name, at=joint, protects=protects, source=source)
                if posts is stretch.distants:
                    signal.kind = "distant"
                else:
                    signal.kind = "automatic" if _is_block_signal(stretch, at_m, sense) else "controlled"
                    signal.aspects = 4 if aspects(stretch.speeds_kmh[stretch.index_at(at_m)]) == 4 else None
                self._document.signal.append(signal)


def _is_block_signal(stretch: Stretch, at_m: float, sense: int) -> bool:
    """On open line, with no station in the block before it or beyond it, so that nothing there needs a decision."""
    own_m = stretch.signals_m(sense)
    index = own_m.index(at_m)
    is_last = index == len(own_m) - 1
    if (is_last and stretch.end(sense).kind != "boundary") or at_m == stretch.end_m(-sense):
        return False
    if stretch.usual == -sense or stretch.is_service or stretch.end(1) is stretch.end(-1):
        return False
    limits_m = [stretch.end_m(-sense), *own_m, stretch.end_m(sense)]
    low_m, high_m = sorted((limits_m[index], limits_m[index + 2]))
    return not any(track.start_m < high_m and low_m < track.end_m for track in stretch.station_tracks)
