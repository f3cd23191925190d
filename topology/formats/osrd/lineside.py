"""Puts what RailJSON locates on track sections along each strand, and settles where detection sections end."""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from blockpost.topology.formats.osrd import file
from blockpost.topology.formats.osrd.network import Network, Strand

SIGNAL_REACH_M = 200.0
SIGNAL_OVERSHOOT_M = 5.0
PLATFORM_M = 400.0
_CLOSEST_STATIONS_M = 2.0


class SignalPost(NamedTuple):
    signal: file.Signal
    at_m: float
    is_forward: bool
    kind: Literal["controlled", "automatic", "distant"]


class Platform(NamedTuple):
    from_m: float
    to_m: float
    station: str
    track: str


class Span(NamedTuple):
    from_m: float
    to_m: float
    value: float


@dataclass
class Lineside:
    """Of one strand, in metres along it."""

    ends_m: list[float] = field(default_factory=list)  # of sections, in order
    labels: dict[float, str] = field(default_factory=dict)  # the ids of detectors
    buffers: dict[float, str] = field(default_factory=dict)
    posts: list[SignalPost] = field(default_factory=list)
    platforms: list[Platform] = field(default_factory=list)
    limits_mps: list[Span] = field(default_factory=list)
    gradients: list[Span] = field(default_factory=list)

    def end_section(self, at_m: float) -> None:
        index = bisect_left(self.ends_m, at_m)
        if self.ends_m[index : index + 1] != [at_m]:
            insort(self.ends_m, at_m)


def survey(infrastructure: file.Infrastructure, network: Network) -> dict[Strand, Lineside]:
    """Raises InputError if anything lies on a track that does not exist."""
    sides = {strand: Lineside() for strand in network.strands}
    for table, located in (("detectors", infrastructure.detectors), ("buffer_stops", infrastructure.buffer_stops)):
        for thing in located:
            if found := network.locate(thing.track, thing.position, table, thing.id):
                side = sides[found[0]]
                (side.labels if table == "detectors" else side.buffers).setdefault(found[1], thing.id)
    for side in sides.values():
        side.ends_m = sorted({*side.labels, *side.buffers})
    _add_signals(infrastructure.signals, network, sides)
    for strand, side in sides.items():
        if strand.is_ring and len(side.ends_m) < 3:
            network.notes.liberty("rings with fewer than three detectors are divided further", strand.tracks[0].id)
            for sixth in (1, 3, 5):
                side.end_section(round(strand.length_m * sixth / 6, 3))
    _add_platforms(infrastructure.operational_points, network, sides)
    _add_limits(infrastructure.speed_sections, network, sides)
    _add_gradients(network, sides)
    network.notes.diagnostics.raise_errors()
    return sides


def _add_signals(signals: list[file.Signal], network: Network, sides: dict[Strand, Lineside]) -> None:
    """A RailJSON signal stands short of the detector at which the section that it protects begins."""
    notes = network.notes
    for signal in signals:
        if not (found := network.locate(signal.track, signal.position, "signals", signal.id)):
            continue
        strand, at_m, runs_with_it = found
        side, is_forward = sides[strand], runs_with_it == (signal.direction == "START_TO_STOP")
        if signal.settings("distant") == {"true"}:
            side.posts.append(SignalPost(signal, at_m, is_forward, "distant"))
            continue
        index = bisect_left(side.ends_m, at_m) if is_forward else bisect_right(side.ends_m, at_m) - 1
        choices = ((index, SIGNAL_REACH_M), (index - 1 if is_forward else index + 1, SIGNAL_OVERSHOOT_M))
        near_m = [
            side.ends_m[choice]
            for choice, reach_m in choices
            if 0 <= choice < len(side.ends_m) and abs(side.ends_m[choice] - at_m) <= reach_m
        ]
        near_m = [end_m for end_m in near_m if end_m not in side.buffers]
        if not near_m:
            notes.liberty("sections also end at signals that have no detector near them", signal.id)
            side.end_section(at_m)
        elif near_m[0] != at_m:
            notes.liberty("signals are moved to the detector that they protect", signal.id)
            at_m = near_m[0]
        is_block = "false" in signal.settings("Nf") and "true" not in signal.settings("Nf")
        side.posts.append(SignalPost(signal, at_m, is_forward, "automatic" if is_block else "controlled"))


def _add_platforms(points: list[file.OperationalPoint], network: Network, sides: dict[Strand, Lineside]) -> None:
    """Each is in a plain section of its own."""
    notes, marks = network.notes, defaultdict(list)
    for point in points:
        for part in point.parts:
            if found := network.locate(part.track, part.position, "operational_points", point.id):
                marks[found[0]].append((found[1], point.id, part.track))
    for strand, listed in marks.items():
        side, kept = sides[strand], list[tuple[float, str, str]]()
        for at_m, station, track in sorted(listed):
            # A mark at the very end of the strand lies in the last section, not beyond it.
            at_m = max(min(at_m, strand.length_m - 0.5), min(0.5, strand.length_m / 2))
            if kept and bisect_right(side.ends_m, kept[-1][0]) == bisect_right(side.ends_m, at_m):
                if kept[-1][1] == station or at_m - kept[-1][0] < _CLOSEST_STATIONS_M:
                    notes.liberty("parts of operational points that lie beside another are left out", station)
                    continue
                notes.liberty("sections also end between operational points that would share one", station)
                side.end_section(round((kept[-1][0] + at_m) / 2, 3))
            kept.append((at_m, station, track))
        for at_m, station, track in kept:
            index = bisect_right(side.ends_m, at_m)
            before_m, after_m = side.ends_m[max(index - 1, 0) : index], side.ends_m[index : index + 1]
            from_m = round(max(0, at_m - PLATFORM_M / 2, *before_m), 3)
            to_m = round(min(strand.length_m, at_m + PLATFORM_M / 2, *after_m), 3)
            for end_m, detector, port in ((from_m, before_m, strand.ports[0]), (to_m, after_m, strand.ports[1])):
                if port and not detector:
                    notes.liberty("sections also end between an operational point and a switch", station)
                    side.end_section(end_m)
            notes.liberty(f"operational points become station tracks, up to {PLATFORM_M:g} m long", station)
            side.platforms.append(Platform(from_m, to_m, station, track))


def _add_limits(sections: list[file.SpeedSection], network: Network, sides: dict[Strand, Lineside]) -> None:
    notes = network.notes
    for section in sections:
        if section.speed_limit_by_tag:
            notes.liberty("speed limits for one category of train are left out", section.id)
        if section.on_routes:
            notes.liberty("speed limits that hold only on some routes are left out", section.id)
        if section.on_routes or section.speed_limit is None:
            continue
        for stretch in section.track_ranges:
            ends = [
                network.locate(stretch.track, m, "speed_sections", section.id) for m in (stretch.begin, stretch.end)
            ]
            if ends[0] and ends[1]:
                from_m, to_m = sorted((ends[0][1], ends[1][1]))
                sides[ends[0][0]].limits_mps.append(Span(from_m, to_m, section.speed_limit))
            if stretch.applicable_directions != "BOTH":
                notes.liberty("speed limits for one direction hold for both", section.id)


def _add_gradients(network: Network, sides: dict[Strand, Lineside]) -> None:
    for track in network.tracks.values():
        if track.curves or track.loading_gauge_limits:
            network.notes.liberty("curves and loading gauges are left out", track.id)
        for slope in track.slopes:
            begin, end = (network.locate(track.id, m, "track_sections", track.id) for m in (slope.begin, slope.end))
            if begin and end and slope.gradient:
                from_m, to_m = sorted((begin[1], end[1]))
                sides[begin[0]].gradients.append(Span(from_m, to_m, slope.gradient if begin[2] else -slope.gradient))
