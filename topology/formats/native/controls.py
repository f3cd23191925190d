"""Reads the exceptions to the control table: each [[control]] table changes what is derived for one route."""

from dataclasses import replace

from blockpost.topology.errors import Diagnostics, unknown
from blockpost.topology.formats.native import schema
from blockpost.topology.model.layout import Layout, Lies, Position, Route, RouteOverrides, indices
from blockpost.topology.model.overlaps import overlap_ways
from blockpost.topology.model.railway_time import to_ms
from blockpost.topology.model.routes import lies_for


def apply_controls(layout: Layout, document: schema.Document, diagnostics: Diagnostics) -> None:
    routes, points, seen = indices(layout.routes), indices(layout.points), set()
    for control in document.control:
        strange = [name for name in (*control.flank, *control.overlap_points) if name not in points]
        for name in strange:
            diagnostics.error(control.source, unknown("points", name, points))
        if control.route not in routes:
            diagnostics.error(control.source, unknown("route", control.route, routes))
        elif control.route in seen:
            diagnostics.error(control.source, f"route {control.route!r} already has a [[control]]; make the two one")
        elif not strange:
            index = routes[control.route]
            layout.routes[index] = route = replace(layout.routes[index], overrides=_overrides(control, points))
            if cause := _why_impossible(layout, route):
                diagnostics.error(control.source, cause)
        seen.add(control.route)


def _overrides(control: schema.Control, points: dict[str, int]) -> RouteOverrides:
    def lies(written: dict[str, schema.Lie]) -> Lies:
        return tuple((points[name], Position[position.upper()]) for name, position in written.items())

    return RouteOverrides(
        overlap_m=control.overlap_m,
        overlap_points=lies(control.overlap_points),
        overlap_release_ms=None if control.overlap_release_s is None else to_ms(control.overlap_release_s),
        has_flank_protection=control.flank_protection,
        flank=lies(control.flank),
        approach_release_ms=None if control.approach_release_s is None else to_ms(control.approach_release_s),
        allows_call_on=control.call_on,
    )


def _why_impossible(layout: Layout, route: Route) -> str | None:
    overrides, ways = route.overrides, overlap_ways(layout, route)
    if overrides.overlap_m and route.next_signal is None:
        return f"route {route.id!r} does not end at a signal, so it can have no overlap; leave overlap_m out"
    beyond = {lie for way in ways for lie in (lies_for(layout, way) or {}).items()}
    for points, position in overrides.overlap_points:
        if (points, position) not in beyond:
            lie = f"points {layout.points[points].id!r} {position.name.lower()}"
            return f"overlap_points: no overlap of route {route.id!r} runs over {lie}; `blockpost routes` lists them"
    own = lies_for(layout, route.edges + (ways[0] if ways else ())) or {}
    for points, position in overrides.flank:
        if own.get(points, position) is not position:
            name, needed = layout.points[points].id, own[points].name.lower()
            return f"flank: route {route.id!r} or its overlap needs points {name!r} {needed}; leave them out"
    if route.automatic and overrides.flank:
        return f"route {route.id!r} is an automatic block, which locks no points; make its signal controlled"
    return None
