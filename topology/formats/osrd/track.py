"""Cuts each strand into tracks, wherever a section, a speed limit, a gradient or a platform begins or ends."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import pairwise

from blockpost.topology.formats.native.schema import Document, Signal, Station, Track
from blockpost.topology.formats.osrd import file
from blockpost.topology.formats.osrd.lineside import Lineside, Span
from blockpost.topology.formats.osrd.network import Network, Strand
from blockpost.topology.formats.osrd.notes import Names, printable

SHORTEST_TRACK_M = 0.1
_STEEPEST_PERMILLE = 200.0
_SLOWEST_KMH, _FASTEST_KMH = 1.0, 1000.0


class Tracks:
    """Adds the plain track, its signals and its stations to a document, and remembers where each strand went."""

    def __init__(
        self, infrastructure: file.Infrastructure, network: Network, sides: dict[Strand, Lineside], document: Document
    ) -> None:
        self.document, self.notes = document, network.notes
        # Joints and stations share their names, since a timetable's place may be either.
        self.elements, self.joints, self._signals = Names(self.notes), Names(self.notes), Names(self.notes)
        self.of: dict[Strand, list[Track]] = {}
        self._cuts_m: dict[Strand, list[float]] = {}
        self.section_ends: set[str] = set()  # joints
        self._stations: dict[str, str] = {}
        called = {platform.station for side in sides.values() for platform in side.platforms}
        for point in infrastructure.operational_points:
            if point.id not in called:
                self.notes.liberty("operational points with no track of their own are left out", point.id)
                continue
            identifier = point.extensions.identifier if point.extensions else None
            name = printable(point.name or (identifier.name if identifier else None) or "") or None
            self._stations[point.id] = self.joints.give(point.id)
            source = self.notes.place("operational_points", point.id)
            document.station.append(Station(id=self._stations[point.id], name=name, source=source))
        for strand, side in sides.items():
            self._add_strand(strand, side)

    def at(self, strand: Strand, end: int) -> tuple[Track, str]:
        """The track and the joint at the start (0) or the end (1) of a strand."""
        track = self.of[strand][-end]
        return track, track.end if end else track.start

    def holding(self, strand: Strand, at_m: float) -> Track | None:
        """The track at a place along a strand; None behind a buffer stop."""
        cuts_m = self._cuts_m[strand]
        if not cuts_m[0] <= at_m <= cuts_m[-1]:
            return None
        return self.of[strand][min(bisect_right(cuts_m, at_m), len(cuts_m) - 1) - 1]

    def _add_strand(self, strand: Strand, side: Lineside) -> None:
        cuts_m = self._cuts_m[strand] = _cuts_m(strand, side)
        tracks = self.of[strand] = self._pieces(strand, side, cuts_m)
        section_ends_m, joint_at = set(side.ends_m), dict[float, int]()
        for index, (before, after) in enumerate(pairwise(tracks), 1):
            if (at_m := cuts_m[index]) in side.buffers:
                self.notes.liberty("buffer stops in mid-track stop trains from both sides", side.buffers[at_m])
                before.end, after.start = (self._buffer(side.buffers[at_m], ending) for ending in ("", ".back"))
                continue
            label = side.labels.get(at_m)
            before.end = after.start = self.joints.give(label) if label else self.joints.give(before.id, ".end")
            joint_at[at_m] = index
            if at_m in section_ends_m:
                self.section_ends.add(before.end)
        tracks[0].start = self._outer(strand, side, 0, cuts_m[0])
        tracks[-1].end = tracks[0].start if strand.is_ring else self._outer(strand, side, 1, cuts_m[-1])

        taken = set()
        for signal, at_m, is_forward, kind in sorted(side.posts, key=lambda post: post.kind != "controlled"):
            if at_m not in joint_at or (post := (at_m, is_forward, kind == "distant")) in taken:
                self.notes.liberty("signals at the very end of the track, or beside another, are left out", signal.id)
                continue
            taken.add(post)
            before, after = tracks[joint_at[at_m] - 1], tracks[joint_at[at_m]]
            self.document.signal.append(
                Signal(
                    id=self._signals.give(signal.id),
                    at=after.start,
                    protects=after.id if is_forward else before.id,
                    kind=kind,
                    source=self.notes.place("signals", signal.id),
                )
            )
        self.document.track += tracks

    def _pieces(self, strand: Strand, side: Lineside, cuts_m: list[float]) -> list[Track]:
        """Their joints are still to be named."""
        middles_m = [(from_m + to_m) / 2 for from_m, to_m in pairwise(cuts_m)]
        origins = [strand.track_at(at_m).id for at_m in middles_m]
        totals, counts, tracks = Counter(origins), Counter[str](), []
        limits_mps, gradients = _least(side.limits_mps, middles_m), _least(side.gradients, middles_m)
        for (from_m, to_m), origin, limit_mps, gradient in zip(
            pairwise(cuts_m), origins, limits_mps, gradients, strict=True
        ):
            counts[origin] += 1
            track = Track(
                id=self.elements.give(origin, f".{counts[origin]}" * (totals[origin] > 1)),
                start="",
                end="",
                length_m=max(round(to_m - from_m, 3), SHORTEST_TRACK_M),
                source=self.notes.place("track_sections", origin),
            )
            if track.length_m > to_m - from_m + 0.001:
                self.notes.liberty(f"scraps of track are made {SHORTEST_TRACK_M:g} m long", origin)
            if limit_mps is None:
                self.notes.liberty(f"track with no speed limit gets {self.document.settings.speed_kmh:g} km/h", origin)
            else:
                track.speed_kmh = self._within(round(limit_mps * 3.6, 3), _SLOWEST_KMH, _FASTEST_KMH, origin)
            if gradient is not None:
                track.gradient_permille = self._within(gradient, -_STEEPEST_PERMILLE, _STEEPEST_PERMILLE, origin)
            index = bisect_right(side.platforms, from_m, key=lambda platform: platform.from_m) - 1
            if index >= 0 and from_m < to_m <= (platform := side.platforms[index]).to_m:
                track.station, track.number = self._stations[platform.station], printable(platform.track) or None
            tracks.append(track)
        return tracks

    def _within(self, value: float, least: float, most: float, origin: str) -> float:
        if not least <= value <= most:
            self.notes.liberty("speeds and gradients are held to the range that a scenario allows", origin)
        return min(max(value, least), most)

    def _buffer(self, key: str, ending: str = "") -> str:
        self.document.buffers.append(joint := self.joints.give(key, ending))
        return joint

    def _outer(self, strand: Strand, side: Lineside, end: int, at_m: float) -> str:
        if port := strand.ports[end]:
            return self.joints.give(port[0].switch.id, f".{printable(port[1])[:8]}")
        origin = strand.tracks[-end].id
        if at_m != strand.length_m * end:
            self.notes.liberty("track behind a buffer stop is left out", origin)
        if at_m in side.buffers:
            return self._buffer(side.buffers[at_m])
        self.notes.liberty("track that ends without a buffer stop ends at a boundary", origin)
        self.document.boundaries.append(joint := self.joints.give(origin, (".in", ".out")[end]))
        return joint


def _cuts_m(strand: Strand, side: Lineside) -> list[float]:
    """From end to end. Whatever stands right at a switch is parted from it by a track of no length."""
    marks_m = {*side.ends_m, *(post.at_m for post in side.posts)}
    used_m = [*side.labels, *(post.at_m for post in side.posts), *(sum(p[:2]) / 2 for p in side.platforms)]
    first_m, last_m = 0.0, strand.length_m
    if side.buffers and not strand.ports[0] and min(side.buffers) <= min([last_m / 2, *used_m]):
        first_m = min(side.buffers)
    if side.buffers and not strand.ports[1] and first_m < max(side.buffers) >= max([last_m / 2, *used_m]):
        last_m = max(side.buffers)
    changes_m = {at_m for span in (*side.limits_mps, *side.gradients) for at_m in (span.from_m, span.to_m)}
    changes_m.update(at_m for platform in side.platforms for at_m in (platform.from_m, platform.to_m))
    inner_m = sorted(at_m for at_m in {*marks_m, *changes_m, *strand.starts_m} if first_m < at_m < last_m)
    at_start = [first_m] if strand.ports[0] and first_m in marks_m else []
    at_end = [last_m] if strand.ports[1] and last_m in marks_m else []
    return [first_m, *at_start, *inner_m, *at_end, last_m]


def _least(spans: list[Span], places_m: list[float]) -> Iterator[float | None]:
    """At each of some places in order, the least value of the spans that cover it."""
    waiting, begun = sorted(spans, reverse=True), list[tuple[float, float]]()
    for at_m in places_m:
        while waiting and waiting[-1].from_m <= at_m:
            span = waiting.pop()
            heappush(begun, (span.value, span.to_m))
        while begun and begun[0][1] < at_m:
            heappop(begun)
        yield begun[0][0] if begun else None
