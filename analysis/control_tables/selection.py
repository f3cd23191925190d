"""The rows of both tables that a user has asked for."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from blockpost.analysis.control_tables.points_rows import PointsRow, points_rows
from blockpost.analysis.control_tables.route_rows import RouteRow, route_rows
from blockpost.topology.errors import Diagnostics, unknown
from blockpost.topology.model.infrastructure import Infrastructure


@dataclass(frozen=True)
class Selection:
    routes: list[RouteRow]
    points: list[PointsRow]
    is_whole: bool


def select(
    infrastructure: Infrastructure, signals: Sequence[str], routes: Sequence[str], points: Sequence[str]
) -> Selection:
    """Chosen routes bring the points that they lock, and chosen points the routes. Raises InputError."""
    layout, diagnostics = infrastructure.layout, Diagnostics()

    def check(kind: str, names: Sequence[str], known: Collection[str]) -> None:
        for name in names:
            if name not in known:
                diagnostics.error(f"--{kind}", unknown(kind, name, known))

    check("signal", signals, [signal.id for signal in layout.signals])
    check("route", routes, [route.id for route in layout.routes])
    check("points", points, [own.id for own in layout.points])
    starts = {layout.signals[signal].id for signal in layout.routes_from}
    for signal in layout.signals:
        if signal.id in signals and signal.id not in starts:
            diagnostics.error("--signal", f"no route starts at the {signal.kind.value} signal {signal.id!r}")
    diagnostics.raise_errors()

    of_routes = route_rows(infrastructure)
    of_points = points_rows(layout, of_routes)
    if signals or routes:
        of_routes = [row for row in of_routes if row.start in signals or row.id in routes]
    if points:
        of_routes = [row for row in of_routes if any(map(row.locks_points, points))]
        of_points = [row for row in of_points if row.id in points]
    elif signals or routes:
        of_points = [row for row in of_points if any(route.locks_points(row.id) for route in of_routes)]
    return Selection(of_routes, of_points, is_whole=not (signals or routes or points))
