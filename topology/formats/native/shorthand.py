"""Spells out a scenario's shorthand. Stations and crossings are laid in `stations`, and open line in `open_line`."""

import msgspec

from blockpost.topology.errors import Diagnostics, InputError, unknown
from blockpost.topology.formats.native.open_line import LineTrack
from blockpost.topology.formats.native.schema import MOST_ELEMENTS, Document, Line, Station
from blockpost.topology.formats.native.stations import add_crossing, add_station, half_length_m, mains_of


def spell_out(written: Document, diagnostics: Diagnostics) -> Document:
    """A copy in which all track is plain [[track]] and [[points]]."""
    document = msgspec.structs.replace(
        written, track=[*written.track], points=[*written.points], signal=[*written.signal], buffers=[*written.buffers]
    )
    stations = {station.id: station for station in written.station if mains_of(station)}
    for station in stations.values():
        if station.junction and (station.loops_m or station.terminus):
            diagnostics.error(station.source, "a junction post has no loops and is no terminus")
        numbers = [str(number + 1) for number in range(mains_of(station) + len(station.loops_m))]
        for number in station.platforms or ():
            if number not in numbers:
                diagnostics.error(station.source, f"platforms: {unknown('track', number, numbers)}")
        add_station(document, station)
        _check_size(document, station.source)
    for crossing in written.crossing:
        add_crossing(document, crossing)
        _check_size(document, crossing.source)
    names = {*stations, *written.boundaries, *written.buffers}
    names.update(joint for track in document.track for joint in (track.start, track.end))
    names.update(joint for points in document.points for joint in (points.toe, points.normal, points.reverse))
    names.update(end for line in written.line for end in (line.start, line.end) if "." in end)
    names.update({line.start for line in written.line} & {line.end for line in written.line})
    _check_size(document, written.source, sum(_least_tracks(line) for line in written.line))
    for line in written.line:
        strange = [end for end in (line.start, line.end) if end not in names and f"{end}.1" not in names]
        for end in strange:
            diagnostics.error(line.source, unknown("station, boundary or joint", end, names))
        if not strange:
            _add_line(document, line, stations, diagnostics)
    return document


def _check_size(document: Document, source: str, coming: int = 0) -> None:
    if len(document.track) + len(document.points) + coming > MOST_ELEMENTS:
        raise InputError(f"{source}: takes the layout past the limit of {MOST_ELEMENTS:,} tracks and points")


def _least_tracks(line: Line) -> int:
    return line.tracks * (int(line.length_m // line.block_m) if line.length_m and line.block_m else 1)


def _add_line(document: Document, line: Line, stations: dict[str, Station], diagnostics: Diagnostics) -> None:
    west, east = stations.get(line.start), stations.get(line.end)
    west_m = west.km * 1000 + half_length_m(west) if west and west.km is not None else None
    east_m = east.km * 1000 - half_length_m(east) if east and east.km is not None else None
    length_m = line.length_m or (east_m - west_m if west_m is not None and east_m is not None else None)
    if length_m is None:
        return diagnostics.error(line.source, "needs length_m, unless both its ends are stations with a km")
    if length_m < 1:
        return diagnostics.error(line.source, f"{line.end!r} must lie at a higher km, clear of {line.start!r}")
    if line.limits and west_m is None and east_m is None:
        return diagnostics.error(line.source, "limits need a station with a km at one end")
    if any(low >= high for low, high, _ in line.limits):
        return diagnostics.error(line.source, "each of limits is [from km, to km, km/h], with the lower km first")
    for station, side in ((west, "east"), (east, "west")):
        if station and (station.terminus == side or mains_of(station) < line.tracks):
            return diagnostics.error(line.source, f"{station.id!r} has no main track {line.tracks} to the {side}")
    blocks = max(1, round(length_m / line.block_m)) if line.block_m else 1
    sections = 3 * blocks + 4 if document.settings.overlap_m else blocks
    _check_size(document, line.source, (sections + 2 * len(line.limits)) * line.tracks)

    start_m = west_m if west_m is not None else (east_m or 0) - length_m
    cuts_m = [start_m + length_m * block / blocks for block in range(blocks + 1)]
    for number in range(1, line.tracks + 1):
        LineTrack(document, line, number, west, east).lay(cuts_m)
    return None
