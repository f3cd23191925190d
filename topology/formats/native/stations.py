r"""The shorthand for standard stations and for crossings, spelt out as tracks, points and signals.

west1 --A----B--+------ track 1 ------+--B----A-- east1
         \  /    `----- track 3 -----'    \  /
west2 ----AB----+------ track 2 ------+----AB---- east2
                 `----- track 4 -----'
"""

from math import dist, inf
from typing import Literal

from blockpost.topology.formats.native.schema import Crossing, Document, Points, Signal, Spot, Station, Track

APPROACH_M = 60.0  # from the home signal to the first points
POINTS_M = 40.0
TRAP_M = 20.0  # of trap points, and of the spur that they lead to
_SLIP_PIXELS = 13


def mains_of(station: Station) -> int:
    """Zero for a station that is only a name, with its tracks given one by one."""
    return station.mains or int(bool(station.loops_m or station.terminus or station.junction or station.length_m))


def half_length_m(station: Station) -> float:
    """From the station's kilometre to its home signals."""
    return _track_m(station) / 2 + APPROACH_M + POINTS_M * (len(_crossovers(station)) + bool(station.loops_m))


def throat_m(station: Station) -> float:
    """The shortest way from a station track to the open line."""
    return half_length_m(station) - _track_m(station) / 2


def _crossovers(station: Station) -> str:
    """Their letters, in each throat."""
    return "" if mains_of(station) < 2 or not station.crossovers else "a" if station.junction else "ab"


def _track_m(station: Station) -> float:
    return station.length_m or (100.0 if station.junction else 800.0)


def add_station(document: Document, station: Station) -> None:
    mains = mains_of(station)
    for number, length_m in enumerate([_track_m(station)] * mains + station.loops_m, 1):
        name = f"{station.id}.{number}"
        document.track.append(
            Track(
                id=name,
                start=f"{name}.west",
                end=f"{name}.east",
                length_m=length_m,
                speed_kmh=station.speed_kmh if number <= mains else station.loop_speed_kmh,
                area=station.area,
                station=station.id,
                number=str(number),
                platform=station.platforms is None or str(number) in station.platforms,
                source=station.source,
            )
        )
        if station.terminus:
            document.buffers.append(f"{name}.{station.terminus}")
    for side in ("west", "east"):
        if side != station.terminus:
            for main in range(1, mains + 1):
                _Throat(document, station, side, main).build()


class _Throat:
    """One main's part of a throat, which is one section. It is laid from the home signal inwards."""

    def __init__(self, document: Document, station: Station, side: str, main: int) -> None:
        self.document, self.station, self.side, self.main = document, station, side, main
        self.name = f"{station.id}.{side}{main}"

    def build(self) -> None:
        station, mains = self.station, mains_of(self.station)
        loops = list(range(mains + self.main, mains + len(station.loops_m) + 1, mains))
        crossovers = _crossovers(station)
        joints = [f"{self.name}.{index}" for index in range(len(crossovers) + bool(loops))]
        joints.append(self._track_end(self.main))

        last = self.name
        self.document.track.append(
            Track(
                id=last,
                start=self.name,
                end=joints[0],
                length_m=APPROACH_M,
                speed_kmh=station.speed_kmh,
                area=station.area,
                source=station.source,
            )
        )
        self._signal(f"home-{self.side}{self.main}", self.name, last)
        for letter, outer, inner in zip(crossovers, joints, joints[1:], strict=False):
            toe, normal = (outer, inner) if (letter == "a") == (self.main == 1) else (inner, outer)
            between = f"{station.id}.{self.side}.{letter}"
            last = self._points(letter, toe, normal, between, station.crossover_speed_kmh)

        # A ladder: each set of points lets one more track off, and the last lets off two.
        toe = joints[-2] if loops else ""
        for number, loop in zip([self.main, *loops], loops, strict=False):
            onward = self._way_out(loop) if loop == loops[-1] else f"{self.name}.ladder{loop}"
            last = self._points(f"-{loop}", toe, self._way_out(number), onward, station.loop_speed_kmh)
            self._exit_signal(number, last)
            toe = onward
        self._exit_signal(loops[-1] if loops else self.main, last)

    def _track_end(self, number: int) -> str:
        return f"{self.station.id}.{number}.{self.side}"

    def _has_trap(self, number: int) -> bool:
        return self.station.traps and number > mains_of(self.station)

    def _way_out(self, number: int) -> str:
        """The joint at which a track meets the throat."""
        return self._track_end(number) + ".trap" * self._has_trap(number)

    def _trap(self, number: int) -> str:
        """Trap points in a section of their own, so that an overlap which runs into them leaves the throat free."""
        station, name = self.station, f"{self.station.id}.trap-{self.side}{number}"
        self.document.points.append(
            Points(
                id=name,
                toe=self._track_end(number),
                normal=f"{name}.spur",
                reverse=self._way_out(number),
                length_m=TRAP_M,
                speed_kmh=station.loop_speed_kmh,
                area=station.area,
                trap=True,
                source=station.source,
            )
        )
        self.document.track.append(
            Track(
                id=f"{name}.spur",
                start=f"{name}.spur",
                end=f"{name}.end",
                length_m=TRAP_M,
                section=name,
                area=station.area,
                source=station.source,
            )
        )
        self.document.buffers.append(f"{name}.end")
        return name

    def _points(self, suffix: str, toe: str, normal: str, reverse: str, reverse_kmh: float) -> str:
        self.document.points.append(
            Points(
                id=self.name + suffix,
                toe=toe,
                normal=normal,
                reverse=reverse,
                length_m=POINTS_M,
                speed_kmh=self.station.speed_kmh,
                reverse_speed_kmh=reverse_kmh,
                section=self.name,
                area=self.station.area,
                source=self.station.source,
            )
        )
        return self.name + suffix

    def _exit_signal(self, number: int, protects: str) -> None:
        if self._has_trap(number):
            protects = self._trap(number)
        if not self.station.junction:
            self._signal(f"exit-{self.side}{number}", self._track_end(number), protects)

    def _signal(self, name: str, at: str, protects: str) -> None:
        kind: Literal["hand", "controlled"] = "hand" if self.station.hand_worked else "controlled"
        self.document.signal.append(
            Signal(id=f"{self.station.id}.{name}", at=at, protects=protects, kind=kind, source=self.station.source)
        )


def add_crossing(document: Document, crossing: Crossing) -> None:
    """Two tracks in one section. A slip joins the start of one to the end of the other."""
    ends = [list(crossing.first), list(crossing.second)]
    lengths_m = [crossing.length_m, crossing.length_m]
    drawn = _CrossingSketch(crossing)
    for slip in range(crossing.slips):
        for track, end in ((slip, 0), (1 - slip, 1)):
            name = f"{crossing.id}.{'ab'[slip]}{end + 1}"
            document.points.append(
                Points(
                    id=name,
                    toe=ends[track][end],
                    normal=name,
                    reverse=f"{crossing.id}.slip{slip + 1}",
                    length_m=crossing.length_m / 3,
                    speed_kmh=crossing.speed_kmh,
                    reverse_speed_kmh=crossing.slip_speed_kmh,
                    section=crossing.id,
                    area=crossing.area,
                    xy=drawn.points(track, end),
                    source=crossing.source,
                )
            )
            ends[track][end] = name
            lengths_m[track] -= crossing.length_m / 3
    for track, (name, (start, finish), length_m) in enumerate(zip(("first", "second"), ends, lengths_m, strict=True)):
        document.track.append(
            Track(
                id=f"{crossing.id}.{name}",
                start=start,
                end=finish,
                length_m=length_m,
                speed_kmh=crossing.speed_kmh,
                section=crossing.id,
                area=crossing.area,
                xy=drawn.track(track),
                source=crossing.source,
            )
        )


class _CrossingSketch:
    """Where the parts of a crossing are drawn, if it has `xy`. A slip's points lie close to the centre."""

    def __init__(self, crossing: Crossing) -> None:
        self._xy, self._slips = crossing.xy, crossing.slips

    def points(self, track: int, end: int) -> tuple[Spot, Spot, Spot, Spot] | None:
        if not self._xy:
            return None
        own, other = self._towards(track, end, _SLIP_PIXELS), self._towards(1 - track, 1 - end, _SLIP_PIXELS)
        slip = ((own[0] + other[0]) / 2, (own[1] + other[1]) / 2)
        return own, self._xy[1 + 2 * track + end], self._towards(track, end, _SLIP_PIXELS / 2), slip

    def track(self, track: int) -> list[Spot] | None:
        if not self._xy:
            return None
        start, end = (
            self._towards(track, end, _SLIP_PIXELS / 2 if (track + end) % 2 < self._slips else inf) for end in (0, 1)
        )
        return [start, self._xy[0], end]

    def _towards(self, track: int, end: int, pixels: float) -> Spot:
        assert self._xy
        centre, there = self._xy[0], self._xy[1 + 2 * track + end]
        share = min(pixels / (dist(centre, there) or 1), 1)
        return centre[0] + (there[0] - centre[0]) * share, centre[1] + (there[1] - centre[1]) * share
