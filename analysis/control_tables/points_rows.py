"""The table of points: what locks each set, gathered from the table of routes."""

import re

from msgspec import Struct, field

from blockpost.analysis.control_tables.route_rows import RouteRow
from blockpost.topology.model.layout import Layout


class Holders(Struct):
    """The routes that lock a set of points in one position, by what they need it for."""

    route: list[str] = []
    overlap: list[str] = []  # any of their overlaps
    flank: list[str] = []  # of the route, or of any of its overlaps


class PointsRow(Struct):
    id: str
    paired_with: str | None
    trap: str | None  # the position that derails
    sections: list[str]  # while one of them is occupied, the points cannot move
    normal: Holders = field(default_factory=Holders)
    reverse: Holders = field(default_factory=Holders)


def points_rows(layout: Layout, routes: list[RouteRow]) -> list[PointsRow]:
    rows = {}
    for points in layout.points:
        ends = [points] if points.partner is None else [points, layout.points[points.partner]]
        rows[points.id] = PointsRow(
            id=points.id,
            paired_with=None if points.partner is None else ends[1].id,
            trap=None if points.trapping is None else points.trapping.name.lower(),
            sections=list(dict.fromkeys(layout.sections[end.section].id for end in ends)),
        )

    def holders(name: str, lie: str) -> Holders:
        return rows[name].normal if lie == "normal" else rows[name].reverse

    for route in routes:
        # A route is listed once for each position, under the first of these needs.
        own = set(route.path.points.items())
        beyond = {lie for overlap in route.overlaps for lie in overlap.points.items()} - own
        flank = {lie for part in (route.path, *route.overlaps) for lie in part.flank.items()} - own - beyond
        for lie in own:
            holders(*lie).route.append(route.id)
        for lie in beyond:
            holders(*lie).overlap.append(route.id)
        for lie in flank:
            holders(*lie).flank.append(route.id)
    return sorted(rows.values(), key=_natural_order)


def _natural_order(row: PointsRow) -> list[str | int]:
    """So that points 9 come before points 10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", row.id))]
