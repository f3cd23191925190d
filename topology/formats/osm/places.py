"""Gathers a map's station nodes, station areas and stop nodes into places."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import dist
from statistics import fmean

from blockpost.topology.formats.native.spelling import loosely
from blockpost.topology.formats.osm import tags as meaning
from blockpost.topology.formats.osm.extract import Position, Tags
from blockpost.topology.formats.osm.geometry import Grid, Point
from blockpost.topology.formats.osm.names import printable
from blockpost.topology.formats.osm.network import Network, Vertex

SAME_NAME_M = 1500
SAME_PLACE_M = 300
SAME_AS_STOP_M = 500  # a feed may put its stop at the station's door

ExtraStop = tuple[str, float, float]  # its name, latitude and longitude


@dataclass(eq=False)
class Place:
    name: str  # may be empty
    position: Position
    point: Point
    source: str
    stops: list[Vertex] = field(default_factory=list)
    has_station: bool = False  # a node or an area for the whole of it
    is_extra: bool = False


def find_places(network: Network, extra_stops: Sequence[ExtraStop]) -> list[Place]:
    extract, report, places, grid = network.extract, network.report, list[Place](), Grid[Place](SAME_NAME_M)

    def place_for(tags: Tags, position: Position, source: str, is_station: bool) -> Place:
        name, point = printable(tags.get("name", "")), network.point(position)
        near = [place for _, place, _ in sorted(grid.near(point, SAME_NAME_M), key=lambda found: found[0])]
        close = [place for place in near if dist(place.point, point) <= SAME_PLACE_M]
        same = [place for place in near if name and loosely(place.name) == loosely(name)]
        same += [place for place in close if not (name and place.name) or (place.has_station and not is_station)]
        if same:
            same[0].name = same[0].name or name
            return same[0]
        places.append(place := Place(name, position, point, source, has_station=is_station))
        grid.add(place, point)
        return place

    on_track = {node for vertex in network.vertices for node in vertex.nodes}
    objects = [(f"node {node}", tags, [node]) for node, tags in sorted(extract.tags.items())]
    objects += [(way.source, way.tags, way.nodes) for _, way in sorted(extract.ways.items())]
    for source, tags, nodes in objects:
        if not meaning.is_station(tags):
            continue
        if not (positions := [extract.positions[node] for node in nodes if node in extract.positions]):
            report.add("dropped", "stations", source, "The file does not say where it is.")
        elif meaning.serves(tags, network.kinds) or on_track.issuperset(nodes):
            place_for(tags, _middle(positions), source, is_station=True)
        else:
            sentence = f"{printable(tags.get('name', '')) or 'It'} is not for the kind of track that is imported."
            report.add("dropped", "stations", source, sentence)
    for vertex in network.vertices:
        if vertex.tags and meaning.is_stop(vertex.tags):
            place_for(vertex.tags, vertex.position, vertex.source, is_station=False).stops.append(vertex)
    for place in places:
        if place.stops:
            place.position = _middle([stop.position for stop in place.stops])
            place.point = network.point(place.position)

    for name, *position in extra_stops:
        point = network.point((position[0], position[1]))
        if known := grid.nearest(point, SAME_AS_STOP_M):
            known.name = known.name or printable(name)
        else:
            places.append(Place(printable(name), (position[0], position[1]), point, f"stop {name:.100}", is_extra=True))
            grid.add(places[-1], point)
    return places


def _middle(positions: list[Position]) -> Position:
    return fmean(lat for lat, _ in positions), fmean(lon for _, lon in positions)
