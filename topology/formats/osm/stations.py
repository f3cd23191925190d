"""Finds each place's station tracks, from its stop nodes, its platforms, or else the track that passes it."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, dist

from blockpost.topology.formats.native.schema import Station
from blockpost.topology.formats.osm import tags as meaning
from blockpost.topology.formats.osm.geometry import Grid, Point, between, is_parallel
from blockpost.topology.formats.osm.names import Names, printable
from blockpost.topology.formats.osm.network import Network, Vertex
from blockpost.topology.formats.osm.places import Place
from blockpost.topology.formats.osm.stretches import StationTrack, Stretch, Stretches

FARTHEST_TRACK_M = 200  # from a station that is mapped beside its track
PLATFORM_M = 420  # where the map does not say; the longest usual trains are 400 m
_LONGEST_TRACK_M, _SHORTEST_TRACK_M = 900, 40
_USEFUL_TRACK_M = 120
_EDGE_M = 5  # from a platform's edge, or its middle line, to the middle of its track
_FARTHEST_PLATFORM_M = 400
_BESIDE_M, _STATION_WIDTH_M = 12, 60


@dataclass(slots=True)
class _Anchor:
    """A place on a stretch at which a station's trains stop or pass."""

    at_m: float
    has_platform: bool
    ref: str = ""


def add_stations(network: Network, stretches: Stretches, places: list[Place], names: Names) -> list[Station]:
    report, stations = network.report, []
    where = {v: (stretch, at_m) for stretch in stretches.all for v, at_m in _stops_on(stretch)}
    platforms = _platforms(network, stretches, places)
    for place in places:
        anchors = {stretch: own for stretch, own in platforms[place].items() if not stretch.is_yard} or platforms[place]
        for stop in (stop for stop in place.stops if stop in where):
            stretch, at_m = where[stop]
            ref = stop.tags.get("local_ref") or stop.tags.get("ref", "")
            anchors.setdefault(stretch, _Anchor(at_m, True)).ref = ref
        is_mapped = bool(anchors)
        _add_tracks_beside(stretches, place, anchors)
        found = [
            (stretch, anchor, span) for stretch, anchor in anchors.items() if (span := _span(stretch, anchor.at_m))
        ]
        lengths_m = {stretch: high_m - low_m for stretch, _, (low_m, high_m) in found}
        found = [track for track in found if not _is_platform_end(stretches, track[0], lengths_m)]
        if not found:
            if not place.is_extra:
                sentence = f"{place.name or 'It'} has no imported track to stop on within {FARTHEST_TRACK_M} m."
                report.add("dropped", "stations", place.source, sentence)
            continue
        name = names.give(place.name) if place.name else names.numbered("Station ")
        lat, lon = (round(degrees, 6) for degrees in place.position)
        stations.append(Station(id=name, lat=lat, lon=lon, source=f"{network.extract.path}, {place.source}"))
        numbers = Names()
        refs = [printable(_track_ref(stretch, anchor), 12) for stretch, anchor, _ in found]
        refs = [ref and numbers.give(ref) for ref in refs]
        for ref, (stretch, anchor, span) in zip(refs, found, strict=True):
            stretch.station_tracks.append(StationTrack(name, ref or numbers.numbered(""), *span, anchor.has_platform))
            stretch.section_ends_m.update(span)
        sentence = f"{name} has {len(found)} track{'s' * (len(found) > 1)}"
        sentence += "." if is_mapped else ", taken from its position, since no stop or platform is mapped."
        report.add("used" if is_mapped else "guessed", "stations", place.source, sentence)
    return stations


def _is_platform_end(stretches: Stretches, stretch: Stretch, lengths_m: dict[Stretch, float]) -> bool:
    """Whether it is short, and runs straight on through points into a longer track of the same station."""
    own_m = lengths_m[stretch]
    for sense in (1, -1) if own_m < _USEFUL_TRACK_M else ():
        run, between_m = (stretch, sense), 0.0
        while between_m < _USEFUL_TRACK_M and (onward := stretches.onward(run)):
            run = onward[0]
            if lengths_m.get(run[0], 0) > own_m:
                return True
            between_m += run[0].length_m + 1
    return False


def _stops_on(stretch: Stretch) -> list[tuple[Vertex, float]]:
    return [(v, at_m) for v, at_m in zip(stretch.vertices, stretch.at_m, strict=True) if meaning.is_stop(v.tags)]


def _track_ref(stretch: Stretch, anchor: _Anchor) -> str:
    return stretch.segments[stretch.index_at(anchor.at_m)].way.tags.get("railway:track_ref") or anchor.ref


def _platforms(network: Network, stretches: Stretches, places: list[Place]) -> dict[Place, dict[Stretch, _Anchor]]:
    """The middle of the platforms along each stretch."""
    extract, grid = network.extract, Grid[Place](_FARTHEST_PLATFORM_M)
    for place in places:
        grid.add(place, place.point)
    along: dict[tuple[Place, Stretch], list[float]] = defaultdict(list)
    for way in (way for _, way in sorted(extract.ways.items()) if meaning.is_platform(way.tags)):
        outline = [network.point(extract.positions[node]) for node in way.nodes if node in extract.positions]
        beside: dict[Stretch, list[float]] = defaultdict(list)
        for point in _samples(outline) if meaning.serves(way.tags, network.kinds) else ():
            for stretch, (_, at_m) in stretches.near(point, _EDGE_M).items():
                beside[stretch].append(at_m)
        beside = {stretch: at_m for stretch, at_m in beside.items() if max(at_m) - min(at_m) >= _SHORTEST_TRACK_M / 2}
        if not beside:
            network.report.add("dropped", "platforms", way.source, "It lies beside no imported track.")
            continue
        middle = between(min(outline), max(outline), 0.5)
        if not (own := grid.nearest(middle, _FARTHEST_PLATFORM_M)):
            position = next(extract.positions[node] for node in way.nodes if node in extract.positions)
            places.append(own := Place("", position, middle, way.source))
            grid.add(own, middle)
        network.report.add("used", "platforms", way.source, f"It is at {own.name or 'a station with no name'}.")
        for stretch, places_m in beside.items():
            along[own, stretch] += places_m
    anchors: dict[Place, dict[Stretch, _Anchor]] = defaultdict(dict)
    for (place, stretch), places_m in along.items():
        anchors[place][stretch] = _Anchor((min(places_m) + max(places_m)) / 2, True)
    return anchors


def _samples(outline: list[Point]) -> list[Point]:
    sides = [(start, end, min(ceil(dist(start, end) / 20), 50)) for start, end in pairwise(outline)]
    return [between(start, end, step / steps) for start, end, steps in sides if steps for step in range(steps + 1)]


def _add_tracks_beside(stretches: Stretches, place: Place, anchors: dict[Stretch, _Anchor]) -> None:
    """Tracks that pass the platforms belong to the station too. If next to nothing is mapped, they have platforms."""
    width_m, has_platforms = _BESIDE_M, len(anchors) < 2
    if not any(stretch.track_m >= _SHORTEST_TRACK_M for stretch in anchors):
        near = stretches.near(place.point, FARTHEST_TRACK_M)
        if not (usable := [stretch for stretch in near if stretch.track_m >= _SHORTEST_TRACK_M]):
            return
        nearest = min(usable, key=lambda stretch: (stretch.is_yard, near[stretch][0]))
        anchors[nearest], width_m, has_platforms = _Anchor(near[nearest][1], True), _STATION_WIDTH_M, True
    for stretch, anchor in list(anchors.items()):
        heading = stretch.bearing_at(anchor.at_m)
        for other, (_, at_m) in stretches.near(stretch.point_at(anchor.at_m), width_m).items():
            is_abreast = 0 < at_m < other.length_m and is_parallel(heading, other.bearing_at(at_m))
            if is_abreast and other.track_m >= 2 * _SHORTEST_TRACK_M and not other.is_yard:
                is_dead_end = other.is_service and not (other.end(1).is_junction and other.end(-1).is_junction)
                if not is_dead_end:
                    anchors.setdefault(other, _Anchor(at_m, has_platforms))


def _span(stretch: Stretch, at_m: float) -> tuple[float, float] | None:
    """A station track is one section, so it lies between two of the signals and other stations that are there."""
    limits_m = sorted({stretch.end_m(-1), stretch.end_m(1), *stretch.section_ends_m})
    taken = {track.start_m for track in stretch.station_tracks}
    free = [(low, high) for low, high in pairwise(limits_m) if low not in taken and high - low >= _SHORTEST_TRACK_M]

    def shared_m(span: tuple[float, float]) -> float:
        return min(span[1], at_m + PLATFORM_M / 2) - max(span[0], at_m - PLATFORM_M / 2)

    if not free or shared_m(best := max(free, key=shared_m)) <= 0:
        return None
    low_m, high_m = best
    is_open = not (stretch.end(1).is_junction and stretch.end(-1).is_junction)
    if high_m - low_m <= (1.5 * PLATFORM_M if is_open else _LONGEST_TRACK_M):
        return best
    start_m = min(max(at_m - PLATFORM_M / 2, low_m), high_m - PLATFORM_M)
    end_m = start_m + PLATFORM_M
    return (
        low_m if start_m - low_m < PLATFORM_M / 3 else stretch.joint(start_m),
        high_m if high_m - end_m < PLATFORM_M / 3 else stretch.joint(end_m),
    )
