"""Tells buffer stops from the edges of the extract, and names the boundaries."""

from blockpost.topology.formats.import_report import ImportReport
from blockpost.topology.formats.osm.geometry import bearing, between
from blockpost.topology.formats.osm.names import Names
from blockpost.topology.formats.osm.network import Vertex
from blockpost.topology.formats.osm.stretches import Stretch, Stretches

_TERMINUS_M = 100
_SHORTEST_LINE_M = 150
_COMPASS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")


def name_ends(stretches: Stretches, names: Names, report: ImportReport) -> dict[Vertex, str]:
    """A boundary is named for the side of the map on which it lies."""
    xs, ys = zip(*(stretch.end(sense).point for stretch, sense in stretches.runs()), strict=True)
    middle, named = between((min(xs), min(ys)), (max(xs), max(ys)), 0.5), {}
    for stretch, sense in stretches.runs():
        if len((vertex := stretch.end(sense)).legs) != 1:
            continue
        is_boundary, is_sure, why = _judge(stretch, sense)
        vertex.kind = "boundary" if is_boundary else "buffer"
        side = _COMPASS[round(bearing(middle, vertex.point) / 45) % 8]
        named[vertex] = name = names.numbered(f"{side} " if is_boundary else "buffer")
        subject, kind = ("boundaries", "boundary") if is_boundary else ("buffer stops", "buffer stop")
        report.add("used" if is_sure else "guessed", subject, vertex.source, f"It is the {kind} {name!r}: {why}.")
    return named


def _judge(stretch: Stretch, sense: int) -> tuple[bool, bool, str]:
    """Whether an end is a boundary, whether the map says so, and why."""
    vertex, end_m = stretch.end(sense), stretch.length_m if sense > 0 else 0
    if vertex.tags.get("railway") == "buffer_stop":
        return False, True, "it is tagged so"
    if stretch.is_yard or (stretch.is_service and not vertex.is_cut):
        return False, False, "a siding ends here"
    if vertex.is_cut:
        return True, True, "the track is cut here"
    if vertex.tags.get("railway") in ("switch", "railway_crossing"):
        return True, False, "the track ends at points whose other legs are not in the map"
    stations = stretch.station_tracks
    if any(min(abs(track.start_m - end_m), abs(track.end_m - end_m)) <= _TERMINUS_M for track in stations):
        return False, False, "a station track ends here"
    if stretch.length_m < _SHORTEST_LINE_M and stretch.end(-sense).is_junction:
        return False, False, "a short spur ends here"
    return True, False, "a running line ends here with no buffer stop"
