"""Derives the control table from the layout, with the exceptions that each route has been given."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import groupby
from math import ceil

from blockpost.topology.model.approaches import Approaches
from blockpost.topology.model.control_table import ControlTable, Locks, Path, RouteControl
from blockpost.topology.model.flanks import FlankSearch
from blockpost.topology.model.infrastructure import Equipment, Rules
from blockpost.topology.model.layout import Layout, Position, Route, SignalKind
from blockpost.topology.model.overlaps import overlap_ways
from blockpost.topology.model.railway_time import SECOND_MS
from blockpost.topology.model.routes import lies_for
from blockpost.topology.model.timetable import Stock

LEAST_OVERLAP_RELEASE_MS = 30 * SECOND_MS


def derive_control_table(
    layout: Layout,
    equipment: Equipment,
    rules: Rules,
    stocks: Iterable[Stock],
    known: Mapping[int, RouteControl] | None = None,
) -> ControlTable:
    """Timers and approach sections are made to suit the worst of `stocks`. Rows that are `known` are kept."""
    derivation, known = _Derivation(layout, equipment, rules, stocks), known or {}
    return tuple(known[index] if index in known else derivation.row(route) for index, route in enumerate(layout.routes))


class _Derivation:
    def __init__(self, layout: Layout, equipment: Equipment, rules: Rules, stocks: Iterable[Stock]) -> None:
        self._layout, self._times, self._rules = layout, equipment, rules
        self._approaches = Approaches(layout, stocks, rules.sighting_ms / SECOND_MS)
        self._flanks = FlankSearch(layout)
        self._has_traps = any(points.trapping is not None for points in layout.points)
        self._crossings: dict[int, list[int]] = {}  # the controlled ones, by section
        for index, crossing in enumerate(layout.level_crossings):
            for section in () if crossing.is_automatic else crossing.sections:
                self._crossings.setdefault(section, []).append(index)

    def row(self, route: Route) -> RouteControl:
        layout, overrides = self._layout, route.overrides
        ways = overlap_ways(layout, route)
        # The route's own points come first, then those that its author chose, its preferred overlap's, and its flanks'.
        lies = lies_for(layout, route.edges + (ways[0] if ways else ())) or {}
        path = self._own_path(route, lies)
        overlaps = []
        for way in ways:
            own, taken = lies_for(layout, way) or {}, dict(path.lies)
            if all(taken.get(points, position) is position for points, position in own.items()):
                overlaps.append(self._path(route, way, taken | own))

        approach = self._approaches.of(route.signal)
        approach_ms = max(self._times.emergency_release_ms, ceil(approach.stopping_s) * SECOND_MS)
        standing_ms = max(LEAST_OVERLAP_RELEASE_MS, ceil(self._approaches.standing_s(route)) * SECOND_MS)
        return RouteControl(
            path,
            tuple(overlaps),
            standing_ms if overrides.overlap_release_ms is None else overrides.overlap_release_ms,
            approach.edges,
            approach_ms if overrides.approach_release_ms is None else overrides.approach_release_ms,
            0 if route.automatic else self._setting_ms([path, *overlaps[:1]]),
            overrides.allows_call_on and self._ends_in_platform(route),
        )

    def _own_path(self, route: Route, lies: dict[int, Position]) -> Path:
        chosen = {}
        for points, position in route.overrides.flank:
            machines = self._layout.ends_of(points)
            if all(lies.get(machine, position) is position for machine in machines):
                chosen.update(dict.fromkeys(machines, position))
        lies |= chosen
        derived = self._path(route, route.edges, lies).locks
        # Points that the author has added stay locked until the train has cleared the last of the route's own.
        last = max((n for n, locks in enumerate(derived) if not self._is_plain(locks)), default=0)
        return Path(
            tuple(
                replace(
                    locks,
                    flank_points=tuple((dict(locks.flank_points) | (chosen if n == last else {})).items()),
                    crossings=tuple(self._crossings.get(locks.section, ())),
                )
                if chosen or locks.section in self._crossings
                else locks
                for n, locks in enumerate(derived)
            )
        )

    def _has_flanks(self, route: Route) -> bool:
        chosen = route.overrides.has_flank_protection
        return self._rules.has_flank_protection if chosen is None else chosen

    def _is_plain(self, locks: Locks) -> bool:
        return self._layout.sections[locks.section].plain

    def _path(self, route: Route, way: tuple[int, ...], lies: dict[int, Position]) -> Path:
        layout = self._layout
        if self._has_flanks(route):
            self._flanks.reserve(way, lies)
        passages = groupby(way, key=lambda edge: layout.edges[edge].section)
        own = {layout.edges[edge].section for edge in (*layout.before(route.edges[0]), *route.edges, *way)}
        return Path(tuple(self._locks(route, section, tuple(edges), lies, own) for section, edges in passages))

    def _locks(
        self, route: Route, section: int, edges: tuple[int, ...], lies: dict[int, Position], own: set[int]
    ) -> Locks:
        layout = self._layout
        if layout.sections[section].plain:
            return Locks(section, edges)
        points = tuple(needs for edge in edges if (needs := layout.edges[edge].points))
        partners = tuple(lie for lie in (lies_for(layout, edges) or {}).items() if lie not in points)
        locks = Locks(section, edges, points, partners)
        has_flanks = self._has_flanks(route)
        if layout.signals[route.signal].kind is SignalKind.PLACING or not (has_flanks or self._has_traps):
            return locks
        flank = self._flanks.protect(edges, lies, only_traps=not has_flanks)
        return replace(
            locks,
            flank_points=tuple(lie for lie in flank.points.items() if lie not in points),
            flank_sections=tuple(other for other in flank.sections if other not in own),
            flank_signals=tuple(flank.signals),
        )

    def _setting_ms(self, paths: list[Path]) -> int:
        """Points are thrown one after another, a pair as one. Level crossings close meanwhile."""
        layout, times = self._layout, self._times
        machines = {layout.machine_of(points) for path in paths for points, _ in path.lies}
        closing_ms = max((layout.level_crossings[crossing].closing_ms for crossing in paths[0].crossings), default=0)
        return times.claim_ms + max(len(machines) * times.throw_ms + times.lock_ms, closing_ms) + times.clear_ms

    def _ends_in_platform(self, route: Route) -> bool:
        """A call-on needs a signal by the track, at which the train can be brought nearly to a stand."""
        berth = route.visits[-1]
        is_controlled = self._layout.signals[route.signal].kind in (SignalKind.CONTROLLED, SignalKind.SHUNTING)
        return is_controlled and berth.platform_m is not None and route.boundary is None
