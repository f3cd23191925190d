"""The table of routes: each row of the model's control table, with names in place of indices."""

from collections import defaultdict
from collections.abc import Iterable

import msgspec
from msgspec import Struct

from blockpost.nodes.field.interlocking.aspects import aspect_before
from blockpost.protocol.field.states import SignalState
from blockpost.topology.model.conflicts import conflicts
from blockpost.topology.model.control_table import Path, RouteControl
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Layout, Position, Route, SignalKind
from blockpost.topology.model.railway_time import SECOND_MS
from blockpost.topology.model.routes import end_of

Lies = dict[str, str]  # points -> "normal" or "reverse"

ANY = "any"  # aspect ahead

_ASPECTS = {
    2: (SignalState.STOP, SignalState.CLEAR),
    3: (SignalState.STOP, SignalState.CAUTION, SignalState.CLEAR),
    4: (SignalState.STOP, SignalState.CAUTION, SignalState.PRELIMINARY_CAUTION, SignalState.CLEAR),
}
_CLASSES = {SignalKind.BOUNDARY: "entry", SignalKind.PLACING: "placing", SignalKind.HAND: "hand-worked"}


class Locking(Struct):
    """What is locked for a route's own track, or for one of its overlaps."""

    length_m: float
    sections: list[str]
    points: Lies  # that it runs over, and the other ends of those that are paired
    flank: Lies
    flank_sections: list[str]
    flank_signals: list[str]


class RouteRow(Struct):
    """As printed in JSON. `points` and the three flank fields cover the route and its preferred overlap together."""

    id: str
    start: str = msgspec.field(name="from")
    end: str = msgspec.field(name="to")
    sections: list[str]
    overlap: list[str]
    points: Lies
    flank: Lies
    conflicts: list[str]
    kind: str = msgspec.field(name="class")
    flank_sections: list[str]
    flank_signals: list[str]
    path: Locking
    overlaps: list[Locking]  # the first is preferred
    overlap_release_s: float | None
    opposing: dict[str, list[str]]  # the conflicts that come the other way, each with the sections that hold it
    approach_sections: list[str]
    approach_release_s: float | None
    setting_s: float
    aspects: dict[str, str]  # what is ahead -> what the signal shows
    level_crossings: dict[str, str]  # id -> "controlled" or "automatic"
    call_on: bool

    def locks_points(self, points: str) -> bool:
        return any(points in part.points or points in part.flank for part in (self.path, *self.overlaps))


def route_rows(infrastructure: Infrastructure) -> list[RouteRow]:
    """In the order of the layout's routes."""
    layout, table = infrastructure.layout, infrastructure.control_table
    crossings: dict[int, Lies] = defaultdict(dict)  # by section
    for crossing in layout.level_crossings:
        for section in crossing.sections:
            crossings[section][crossing.id] = "automatic" if crossing.is_automatic else "controlled"
    return [
        _row(layout, route, control, [layout.routes[other] for other in sorted(barred)], crossings)
        for route, control, barred in zip(layout.routes, table, conflicts(layout, table), strict=True)
    ]


def _row(
    layout: Layout, route: Route, control: RouteControl, barred: list[Route], crossings: dict[int, Lies]
) -> RouteRow:
    signal = layout.signals[route.signal]
    path, *overlaps = (_locking(layout, route, part) for part in (control.path, *control.overlaps))
    usual = [path, *overlaps[:1]]
    is_approach_locked = not route.automatic and not signal.is_entry
    return RouteRow(
        id=route.id,
        start=signal.id,
        end=end_of(layout, route.edges),
        sections=path.sections,
        overlap=overlaps[0].sections if overlaps else [],
        points={name: lie for part in usual for name, lie in part.points.items()},
        flank={name: lie for part in usual for name, lie in part.flank.items()},
        conflicts=[other.id for other in barred],
        kind="automatic" if route.automatic else _CLASSES.get(signal.kind, "shunt" if route.shunt else "main"),
        flank_sections=list(dict.fromkeys(name for part in usual for name in part.flank_sections)),
        flank_signals=list(dict.fromkeys(name for part in usual for name in part.flank_signals)),
        path=path,
        overlaps=overlaps,
        overlap_release_s=control.overlap_release_ms / SECOND_MS if overlaps and not route.automatic else None,
        opposing=_opposing(layout, route, control, barred),
        approach_sections=_approach_sections(layout, route, control) if is_approach_locked else [],
        approach_release_s=control.approach_release_ms / SECOND_MS if is_approach_locked else None,
        setting_s=control.setting_ms / SECOND_MS,
        aspects=_aspects(layout, route),
        level_crossings={name: kind for section in route.sections for name, kind in crossings.get(section, {}).items()},
        call_on=control.allows_call_on,
    )


def _locking(layout: Layout, route: Route, path: Path) -> Locking:
    def named(lies: Iterable[tuple[int, Position]]) -> Lies:
        return {layout.points[points].id: position.name.lower() for points, position in lies}

    return Locking(
        length_m=round(sum(layout.length_m(locks.edges) for locks in path.locks), 1),
        sections=_section_names(layout, path.sections),
        points=named(lie for locks in path.locks for lie in locks.points + locks.partners),
        flank=named(lie for locks in path.locks for lie in locks.flank_points if lie not in route.points),
        flank_sections=_section_names(layout, path.flank_sections),
        flank_signals=list(dict.fromkeys(layout.signals[s].id for locks in path.locks for s in locks.flank_signals)),
    )


def _section_names(layout: Layout, sections: Iterable[int]) -> list[str]:
    return [layout.sections[section].id for section in dict.fromkeys(sections)]


def _opposing(layout: Layout, route: Route, control: RouteControl, barred: list[Route]) -> dict[str, list[str]]:
    """Those that run against it over its track or overlaps; and, with no sections, further along its line."""
    against = {edge ^ 1 for path in (control.path, *control.overlaps) for locks in path.locks for edge in locks.edges}
    lines = {layout.line_of[edge ^ 1] for edge in route.edges if edge ^ 1 in layout.line_of}
    found = {}
    for other in barred:
        edges = [edge for edge in other.edges if edge in against]
        if edges or any(layout.line_of.get(edge) in lines for edge in other.edges):
            found[other.id] = _section_names(layout, (layout.edges[edge].section for edge in edges))
    return found


def _approach_sections(layout: Layout, route: Route, control: RouteControl) -> list[str]:
    """The nearest to the signal first."""
    edges, left = [layout.signals[route.signal].edges[0]], set(control.approach)
    for edge in edges:
        edges += (behind := [other for other in layout.before(edge) if other in left])
        left.difference_update(behind)
    return _section_names(layout, (layout.edges[edge].section for edge in edges[1:]))


def _aspects(layout: Layout, route: Route) -> dict[str, str]:
    def name(aspect: SignalState) -> str:
        return aspect.name.lower().replace("_", " ")

    signal = layout.signals[route.signal]
    if signal.is_entry or signal.kind is SignalKind.HAND:
        return {}
    if route.shunt:
        return {ANY: name(SignalState.SHUNT)}
    if route.next_signal is None:
        ahead = {"boundary": SignalState.CLEAR} if route.boundary else {"buffer stop": SignalState.STOP}
    elif layout.signals[route.next_signal].kind in (SignalKind.SHUNTING, SignalKind.HAND):
        ahead = {ANY: SignalState.STOP}
    else:
        ahead = {name(aspect): aspect for aspect in _ASPECTS[layout.signals[route.next_signal].aspects]}
    return {label: name(aspect_before(signal.aspects, aspect)) for label, aspect in ahead.items()}
