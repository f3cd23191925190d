"""Gives each signal its routes: those that the scenario lists, or else all that the track allows."""

from collections import defaultdict

from blockpost.topology.errors import Diagnostics, unknown
from blockpost.topology.formats.native import schema
from blockpost.topology.formats.native.controls import apply_controls
from blockpost.topology.formats.native.entries import Entries
from blockpost.topology.model.blocks import add_automatic_block
from blockpost.topology.model.layout import Layout, Position, SignalKind, indices
from blockpost.topology.model.routes import RouteError, add_route, end_of, lies_for, runs_into_trap, ways_from

MOST_ELEMENTS_IN_AN_AREA = 16_000


def build_routes(layout: Layout, document: schema.Document, entries: Entries, diagnostics: Diagnostics) -> None:
    add_missing_routes(layout, document, entries, diagnostics)
    if not diagnostics.errors:
        apply_controls(layout, document, diagnostics)
        add_automatic_block(layout)
        _check_area_sizes(layout, document, diagnostics)


def add_missing_routes(layout: Layout, document: schema.Document, entries: Entries, diagnostics: Diagnostics) -> None:
    """For each signal that has none yet."""
    _check_area_sizes(layout, document, diagnostics)  # before the routes too, which take long to find
    listed: dict[str, list[schema.Route]] = defaultdict(list)
    controlled = {signal.id for signal in document.signal if signal.kind not in ("automatic", "distant")}
    for route in document.route:
        listed[route.start].append(route)
        if route.start not in controlled:
            diagnostics.error(route.source, unknown("controlled signal", route.start, controlled))
    sources = {signal.id: signal.source for signal in document.signal}
    points = indices(layout.points)
    taken = {route.id for route in layout.routes}

    for index, signal in enumerate(layout.signals):
        if signal.kind is SignalKind.DISTANT or index in layout.routes_from:
            continue
        source = sources.get(signal.id, f"{document.source}, {signal.id}")
        starts: list[tuple[int, ...]] = [(edge,) for edge in signal.edges]
        if index in entries.bodies:
            starts = [entries.bodies[index]]
        ways: list[tuple[schema.Route | None, tuple[int, ...]]] = []
        for route in listed[signal.id]:
            try:
                ways.append((route, _listed_way(layout, route, starts, points)))
            except RouteError as error:
                diagnostics.error(route.source, str(error))
            if route.id in taken:
                diagnostics.error(route.source, f"there is already a route named {route.id!r}")
        try:
            ways = ways or [(None, way) for way in ways_from(layout, starts) if _is_usable(layout, way)]
        except RouteError as error:
            diagnostics.error(source, str(error))
        if signal.kind is SignalKind.PLACING and len(ways) > 1:
            diagnostics.error(source, "a train that starts here would meet facing points before any signal")
        is_block = signal.kind is SignalKind.AUTOMATIC
        for written, edges in ways:
            if is_block and not is_plain_block(layout, edges):
                diagnostics.error(source, "an automatic signal needs plain track before it and up to the next signal")
                break
            name = _unused((written and written.id) or f"{signal.id}>{end_of(layout, edges)}", taken)
            add_route(layout, name, index, edges, shunt=written is not None and written.shunt)


def is_plain_block(layout: Layout, edges: tuple[int, ...]) -> bool:
    return all(layout.sections[layout.edges[edge].section].plain for edge in (layout.before(edges[0])[0], *edges))


def _is_usable(layout: Layout, way: tuple[int, ...]) -> bool:
    return lies_for(layout, way) is not None and not runs_into_trap(layout, way)


def _listed_way(
    layout: Layout, route: schema.Route, starts: list[tuple[int, ...]], points: dict[str, int]
) -> tuple[int, ...]:
    for name in route.reverse:
        if name not in points:
            raise RouteError(unknown("points", name, points))
    positions = {points[name]: Position.REVERSE for name in route.reverse}
    way = next(ways_from(layout, starts, positions), None)
    if way is None:
        raise RouteError("runs into points that lie against it, a one-way track, or a section that it has left")
    if (end := end_of(layout, way)) != route.end:
        raise RouteError(f"with these points reversed it leads to {end!r}, not to {route.end!r}")
    for name in route.reverse:
        if all(layout.edges[edge].element != name for edge in way):
            raise RouteError(f"does not run over points {name!r}")
    if lies_for(layout, way) is None:
        raise RouteError("needs the two ends of paired points to lie differently; change `reverse` or `paired_with`")
    return way


def _unused(name: str, taken: set[str]) -> str:
    variant, unique = 1, name
    while unique in taken:
        variant += 1
        unique = f"{name}/{variant}"
    taken.add(unique)
    return unique


def _check_area_sizes(layout: Layout, document: schema.Document, diagnostics: Diagnostics) -> None:
    areas = [section.area for section in layout.sections]
    areas += [layout.sections[points.section].area for points in layout.points]
    areas += [layout.signal_area(signal) for signal in range(len(layout.signals))]
    areas += [layout.signal_area(route.signal) for route in layout.routes if not route.automatic]
    for area in layout.areas:
        if areas.count(area) > MOST_ELEMENTS_IN_AN_AREA:
            cause = f"area {area!r} has more than {MOST_ELEMENTS_IN_AN_AREA} sections, points, signals and routes"
            diagnostics.error(document.source, f"{cause}; split it")
            diagnostics.raise_errors()
