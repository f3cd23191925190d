"""Gathers the nodes at which one road crosses each track into a level crossing."""

from dataclasses import dataclass, field

from blockpost.topology.formats.import_report import ImportReport
from blockpost.topology.formats.native.protection import MOST_LEVEL_CROSSINGS
from blockpost.topology.formats.osm.geometry import Grid
from blockpost.topology.formats.osm.names import Names
from blockpost.topology.formats.osm.stretches import SHORTEST_TRACK_M, Stretch, Stretches

MOST_TRACKS = 20
_SAME_ROAD_M = 25


@dataclass(eq=False)
class Road:
    name: str
    crossed: list[tuple[Stretch, float]] = field(default_factory=list)


def find_roads(stretches: Stretches, names: Names, report: ImportReport) -> tuple[list[Road], set[int]]:
    """And the nodes that it has reported on. Outside station tracks, a road gets a short section of its own."""
    roads, grid, nodes = list[Road](), Grid[Road](), set[int]()
    for stretch in stretches.all:
        for vertex, at_m in zip(stretch.vertices, stretch.at_m, strict=True):
            if vertex.tags.get("railway") != "level_crossing" or vertex.nodes[0] in nodes:
                continue
            nodes.update(vertex.nodes)
            road = grid.nearest(vertex.point, _SAME_ROAD_M)
            if road is None or len(road.crossed) == MOST_TRACKS:
                if len(roads) == MOST_LEVEL_CROSSINGS:
                    sentence = f"A scenario may have only {MOST_LEVEL_CROSSINGS:,} level crossings."
                    report.add("dropped", "level crossings", vertex.source, sentence)
                    continue
                roads.append(road := Road(names.numbered("LC")))
            grid.add(road, vertex.point)
            road.crossed.append((stretch, at_m))
            report.add("used", "level crossings", vertex.source, f"It is in the automatic crossing {road.name!r}.")
            for side_m in (at_m - SHORTEST_TRACK_M, at_m + SHORTEST_TRACK_M):
                if not any(track.start_m < side_m < track.end_m for track in stretch.station_tracks):
                    stretch.section_ends_m.add(stretch.joint(side_m))
    return roads, nodes
