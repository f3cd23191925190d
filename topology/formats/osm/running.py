"""Gives each stretch its speed limits and its usual direction, from tags or else from its neighbours."""

from collections import Counter, deque
from itertools import pairwise

from blockpost.topology.formats.import_report import ImportReport
from blockpost.topology.formats.osm import tags as meaning
from blockpost.topology.formats.osm.extract import Tags
from blockpost.topology.formats.osm.geometry import bearing, is_parallel, turn
from blockpost.topology.formats.osm.stretches import Stretch, Stretches

_SERVICE_KMH = {"crossover": 60, "siding": 60}
_YARD_KMH, _HIGH_SPEED_KMH, _MAIN_KMH, _BRANCH_KMH = 25, 250, 120, 80
_BESIDE_M = 30  # the two tracks of a line, even in twin tunnels
_SHORTEST_PAIRED_M = 100
_SAMPLES = 7


def set_speeds(stretches: Stretches, report: ImportReport) -> None:
    """Untagged track takes the limit of the track of its own sort that leads straight into it."""
    for stretch in stretches.all:
        stretch.speeds_kmh = [meaning.way_speed_kmh(segment.way.tags) or 0 for segment in stretch.segments]
    known = deque(stretch for stretch in stretches.all if any(stretch.speeds_kmh))
    while known:
        _fill(stretch := known.popleft())
        for sense in () if stretch.is_service else (1, -1):
            for other, its_sense in stretches.onward((stretch, sense))[:1]:
                is_straight = stretches.onward((other, -its_sense))[0] == (stretch, -sense)
                if is_straight and not any(other.speeds_kmh) and not other.is_service:
                    other.speeds_kmh = [stretch.speed_kmh(sense)] * len(other.segments)
                    known.append(other)
    ways: dict[str, tuple[Tags, float]] = {}
    for stretch in stretches.all:
        if not any(stretch.speeds_kmh):
            stretch.speeds_kmh = [_usual_kmh(segment.way.tags) for segment in stretch.segments]
        ways.update(
            (s.way.source, (s.way.tags, kmh)) for s, kmh in zip(stretch.segments, stretch.speeds_kmh, strict=True)
        )
    for source, (tags, kmh) in ways.items():
        if meaning.way_speed_kmh(tags):
            report.add("used", "track", source, f"Its speed limit is {kmh:g} km/h.")
        else:
            report.add("used", "track", source, "It has no speed limit that can be read.")
            report.add("guessed", "speed limits", source, f"It is given {kmh:g} km/h.")


def add_speed_joints(stretches: Stretches) -> None:
    """After all other joints, which these give way to."""
    for stretch in stretches.all:
        for at_m, (before, after) in zip(stretch.at_m[1:], pairwise(stretch.speeds_kmh), strict=False):
            if before != after:
                stretch.joint(at_m)


def _fill(stretch: Stretch) -> None:
    speeds = stretch.speeds_kmh
    last = next(filter(None, speeds))
    for index, speed in enumerate(speeds):
        speeds[index] = last = speed or last


def _usual_kmh(tags: Tags) -> float:
    if meaning.is_service(tags):
        return _SERVICE_KMH.get(tags.get("service", ""), _YARD_KMH)
    if tags.get("highspeed") == "yes":
        return _HIGH_SPEED_KMH
    return _MAIN_KMH if tags.get("railway") == "rail" and tags.get("usage", "main") == "main" else _BRANCH_KMH


def set_directions(stretches: Stretches, report: ImportReport) -> None:
    """On untagged double track, trains keep to the side that the map's other tags and signals mostly show."""
    untagged, keeping_right = list[tuple[Stretch, int]](), 0.0
    running_lines = {stretch for stretch in stretches.all if not stretch.is_service}
    for stretch in stretches.all:
        lengths_m: dict[int | None, float] = dict.fromkeys((None, 0, 1, -1), 0)
        for index, segment in enumerate(stretch.segments):
            if (sense := meaning.usual_sense(segment.way.tags)) is not None:
                lengths_m[sense * stretch.sense_of(index)] += segment.length_m
        tagged = max(lengths_m, key=lengths_m.__getitem__)
        stretch.usual = tagged or 0
        is_line = stretch in running_lines and stretch.length_m >= _SHORTEST_PAIRED_M
        if is_line and (side := _side(stretches, stretch, running_lines)):
            keeping_right += side * (stretch.usual + sum(sense for _, sense in stretch.signals))
            if tagged is None and "buffer" not in (stretch.end(1).kind, stretch.end(-1).kind):
                untagged.append((stretch, side))
    hand = "right" if keeping_right >= 0 else "left"
    for stretch, side in untagged:
        stretch.usual = side if hand == "right" else -side
        report.add("guessed", "directions", stretch.source, f"It is one of a pair, on which trains keep {hand}.")


def _side(stretches: Stretches, stretch: Stretch, running_lines: set[Stretch]) -> int:
    """1 if for most of its length there are other running lines on its left only, and -1 if on its right only."""
    votes = Counter[int]()
    for sample in range(_SAMPLES):
        at_m = stretch.length_m * (sample + 0.5) / _SAMPLES
        point, heading, sides = stretch.point_at(at_m), stretch.bearing_at(at_m), set()
        for other, (_, its_m) in stretches.near(point, _BESIDE_M).items():
            is_beside = (
                other is not stretch and other in running_lines and is_parallel(heading, other.bearing_at(its_m))
            )
            if is_beside and 45 < abs(angle := turn(heading, bearing(point, other.point_at(its_m)))) < 135:
                sides.add(1 if angle > 0 else -1)
        votes[sum(sides)] += 1
    side, count = votes.most_common(1)[0]
    return side if count >= 0.7 * _SAMPLES else 0
