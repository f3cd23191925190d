"""Imports a map as a native draft with no trains. All that is done with the map's objects goes into a report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from blockpost.topology.errors import Diagnostics, InputError
from blockpost.topology.formats.import_report import ImportReport
from blockpost.topology.formats.native.schema import FORMAT, Document, Draft
from blockpost.topology.formats.native.shorthand import spell_out
from blockpost.topology.formats.native.track import build_track
from blockpost.topology.formats.osm import tags as meaning
from blockpost.topology.formats.osm.added_signals import Signaller
from blockpost.topology.formats.osm.areas import add_areas
from blockpost.topology.formats.osm.cutting import Box, cut_between, cut_to_box
from blockpost.topology.formats.osm.ends import name_ends
from blockpost.topology.formats.osm.extract import Progress
from blockpost.topology.formats.osm.junctions import find_junctions
from blockpost.topology.formats.osm.level_crossings import find_roads
from blockpost.topology.formats.osm.mapped_signals import add_mapped_signals
from blockpost.topology.formats.osm.names import Names, printable
from blockpost.topology.formats.osm.network import Network
from blockpost.topology.formats.osm.places import ExtraStop, find_places
from blockpost.topology.formats.osm.reading import is_map, read_map
from blockpost.topology.formats.osm.routing import add_routes
from blockpost.topology.formats.osm.running import add_speed_joints, set_directions, set_speeds
from blockpost.topology.formats.osm.stations import add_stations
from blockpost.topology.formats.osm.stretches import Stretches
from blockpost.topology.formats.osm.track import TrackWriter

__all__ = ["CREDIT", "MapOptions", "import_osm", "is_map"]

CREDIT = "Map data © OpenStreetMap contributors, under the ODbL 1.0: https://www.openstreetmap.org/copyright"
MOST_TRACK_KM = 20_000
MOST_JUNCTIONS = 12_000
MOST_TABLES = 80_000  # so that the scenario's file is within the limits for reading it back
_READING_SHARE = 0.4
_CUT_IT = "import a part of it, with --box or --between"


@dataclass(frozen=True)
class MapOptions:
    box: Box | None = None
    between: tuple[str, str] | None = None  # the names of two stations


def import_osm(
    path: Path,
    report: ImportReport,
    options: MapOptions | None = None,
    extra_stops: Sequence[ExtraStop] = (),
    progress: Progress = lambda doing, share: None,
) -> Draft:
    """An extra stop becomes a station if it lies on the track where the map has none. Raises InputError."""
    extract = read_map(path, lambda doing, share: progress(doing, share * _READING_SHARE))
    report.credits.append(CREDIT)
    if extract.remark:
        report.add("dropped", "other objects", path.name, extract.remark)
    for source in extract.deleted:
        report.add("dropped", "other objects", source, "It is marked as deleted.")

    progress("Finding the track", _READING_SHARE)
    network = Network(extract, report)
    places = find_places(network, extra_stops)
    if options and options.box:
        cut_to_box(network, options.box)
    if options and options.between:
        cut_between(network, places, options.between)
    _check_size(network)
    find_junctions(network)
    network.drop_scraps()
    stretches, names = Stretches(network), Names()
    set_speeds(stretches, report)

    progress("Adding signals", 0.6)
    name = printable(path.name.partition(".")[0]) or "Map"
    description = "Imported from OpenStreetMap. The signalling is partly guessed."
    document = Document(format=FORMAT, name=name, description=description, credits=[CREDIT], source=str(path))
    reported = add_mapped_signals(stretches, names, report)
    document.station = add_stations(network, stretches, places, names)
    ends = name_ends(stretches, names, report)
    set_directions(stretches, report)
    Signaller(stretches, names, report).add_missing()
    roads, crossing_nodes = find_roads(stretches, names, report)
    add_speed_joints(stretches)
    _report_other_nodes(network, reported | crossing_nodes)

    progress("Drawing the panel and finding routes", 0.7)
    writer = TrackWriter(network, stretches, ends, names, document)
    writer.write(roads)
    add_areas(document, writer.area_gaps, writer.points_at)
    diagnostics = Diagnostics()
    layout = build_track(spell_out(document, diagnostics), diagnostics)
    diagnostics.raise_errors()
    add_routes(document, layout, report)
    if len(document.track) + len(document.points) + len(document.signal) + len(document.route) > MOST_TABLES:
        raise InputError(f"{path}: needs more than {MOST_TABLES:,} tracks, points, signals and routes; {_CUT_IT}")
    return Draft(document)


def _check_size(network: Network) -> None:
    km = sum(segment.length_m for segment in network.segments()) / 1000
    junctions = sum(vertex.is_junction for vertex in network.vertices)
    if km > MOST_TRACK_KM or junctions > MOST_JUNCTIONS:
        cause = f"has {km:,.0f} km of track and {junctions:,} junctions"
        limits = f"the limits are {MOST_TRACK_KM:,} km and {MOST_JUNCTIONS:,}"
        raise InputError(f"{network.extract.path}: {cause}, and {limits}; {_CUT_IT}")


def _report_other_nodes(network: Network, reported: set[int]) -> None:
    vertices = {node: vertex for vertex in reversed(network.vertices) for node in vertex.nodes}
    subjects = {"signal": "signals", "switch": "points", "railway_crossing": "points", "buffer_stop": "buffer stops"}
    subjects |= {"level_crossing": "level crossings", "stop": "stops"}
    for node, tags in network.extract.tags.items():
        kind, vertex = tags.get("railway", "stop" if meaning.is_stop(tags) else ""), vertices.get(node)
        if node in reported or not kind or meaning.is_station(tags):
            continue
        subject, source = subjects.get(kind, "other objects"), f"node {node}"
        if vertex is None:
            network.report.add("dropped", subject, source, f"It is railway={kind:.40}, on no imported track.")
        elif subject == "stops":
            network.report.add("used", subject, source, "Trains stop on this track.")
        elif subject == "points" and not vertex.is_junction:
            network.report.add("repaired", subject, source, "It has under three legs in the map, so it is plain track.")
        elif subject == "signals":
            network.report.add("dropped", subject, source, "It stands on a junction or at the end of the track.")
        elif subject == "buffer stops" and len(vertex.legs) > 1:
            network.report.add("repaired", subject, source, "It stands on a junction, which is kept.")
        elif subject == "other objects":
            network.report.add("dropped", subject, source, f"It is railway={kind:.40}, which is not imported.")
