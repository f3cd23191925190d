"""Works out which routes failed equipment rules out, from the alarms and the indications."""

from functools import partial
from typing import assert_never

from blockpost.nodes.base.node import Timer, TimerQueue
from blockpost.nodes.dispatching.obstructions import Obstructions
from blockpost.protocol import bus
from blockpost.protocol.field.states import ElementKind
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Position, indices

TRY_AGAIN_AFTER_MS = 15 * 60_000  # for a failure whose end only another try can show

_Cause = tuple[ElementKind, str]  # a kind of element, and its name


class Failures:
    def __init__(self, infrastructure: Infrastructure, timers: TimerQueue, obstructions: Obstructions) -> None:
        self._layout, self._rules, self._timers = infrastructure.layout, infrastructure.rules, timers
        self._obstructions = obstructions
        self._sections = indices(self._layout.sections)
        self._signals = indices(self._layout.signals)
        self._table, self._points = infrastructure.control_table, indices(self._layout.points)
        self._crossings = indices(self._layout.level_crossings)
        self._obstructed: set[str] = set()  # sections that have ever been closed or restricted
        self._positions: dict[str, str] = {}
        self._routes_under_way: set[str] = set()
        self._retries: dict[_Cause, Timer] = {}

    def shown(self, kind: ElementKind, name: str, state: str) -> None:
        match kind:
            case ElementKind.SECTION:
                is_closed, is_restricted = "closed" in state, "restricted" in state
                if (is_closed or is_restricted or name in self._obstructed) and name in self._sections:
                    self._obstructed.add(name)
                    self._obstructions.set_closed(self._sections[name], is_closed)
                    self._obstructions.set_restricted(self._sections[name], is_restricted)
            case ElementKind.SIGNAL:
                if (state == "held" or self._obstructions.held) and name in self._signals:
                    self._obstructions.set_held(self._signals[name], state == "held")
                if self._retries and state not in ("stop", "held") and (kind, name) in self._retries:
                    self._end((kind, name))
            case ElementKind.POINTS:
                has_moved = state not in ("undetected", self._positions.get(name))
                if (kind, name) in self._retries and has_moved:
                    self._end((kind, name))
                self._positions[name] = state
            case ElementKind.ROUTE:
                (self._routes_under_way.add if state in ("setting", "set") else self._routes_under_way.discard)(name)
            case _:
                assert_never(kind)

    def alarmed(self, alarm: bus.Alarm) -> None:
        name, routes = alarm.subject, self._layout.routes
        if alarm.kind == "command-failed" and not alarm.is_cleared and name in self._signals:
            for route in self._layout.routes_from.get(self._signals[name], ()):
                if routes[route].id in self._routes_under_way:
                    self._blame(route, name)
        elif alarm.kind == "points-undetected" and name in self._points:
            self._follow(alarm, (ElementKind.POINTS, name), self._needing(self._points[name], *Position))
        elif alarm.kind == "signal-stuck" and name in self._signals and not self._rules.permissive:
            self._follow(alarm, (ElementKind.SIGNAL, name), self._layout.routes_from.get(self._signals[name], []))
        elif alarm.kind == "crossing-failed" and (crossing := self._crossings.get(name)) is not None:
            over = [route for route, row in enumerate(self._table) if crossing in row.path.crossings]
            self._obstructions.bar(("crossing", name), () if alarm.is_cleared else over, alarm.text)
        elif alarm.kind == "section-false" and name in self._sections:
            over = self._obstructions.routes_needing(self._sections[name])
            self._follow(
                alarm,
                (ElementKind.SECTION, name),
                [r for r in over if not (self._rules.permissive and routes[r].automatic)],
            )

    def _needing(self, points: int, *positions: Position) -> list[int]:
        """The routes that lock points in one of these positions: on their way, for a flank, or in every overlap."""
        lies = {(points, position) for position in positions}
        return [r for r, row in enumerate(self._table) if row.cannot_avoid(lambda path: not lies.isdisjoint(path.lies))]

    def _follow(self, alarm: bus.Alarm, cause: _Cause, routes: list[int]) -> None:
        # With partial information, points show nothing unless they are in use: the alarm clears when they are avoided.
        if cause[0] is ElementKind.POINTS and not self._rules.has_full_points_information:
            if not alarm.is_cleared:
                self._suspect(cause, routes, alarm.text)
        elif alarm.is_cleared:
            self._end(cause)
        else:
            self._obstructions.bar(cause, routes, alarm.text)

    def _blame(self, route: int, signal: str) -> None:
        """A route has not been set: because of points that have not moved, if any can be seen not to have."""
        row, points = self._table[route], self._layout.points
        wanted = [lie for path in (row.path, *row.overlaps[:1]) for lie in path.lies]
        stuck = [(at, to) for at, to in wanted if self._positions.get(points[at].id) == Position(not to).name.lower()]
        for index, position in stuck:
            name, routes = points[index].id, [*dict.fromkeys([*self._needing(index, position), route])]
            self._suspect((ElementKind.POINTS, name), routes, f"points {name} do not move")
        if not stuck:
            self._suspect((ElementKind.SIGNAL, signal), [route], f"route {self._layout.routes[route].id} cannot be set")

    def _suspect(self, cause: _Cause, routes: list[int], reason: str) -> None:
        if cause in self._retries:
            self._retries[cause].cancel()
        self._retries[cause] = self._timers.after(TRY_AGAIN_AFTER_MS, partial(self._end, cause))
        self._obstructions.bar(cause, routes, reason)

    def _end(self, cause: _Cause) -> None:
        if timer := self._retries.pop(cause, None):
            timer.cancel()
        self._obstructions.bar(cause, (), f"{' '.join(cause)} may be used again")
