"""How long a route may take before its signal clears, and what it may rightly be waiting for meanwhile.

An overlap, a flank lock and a call-on can each keep a route waiting for a time that the centre cannot work out. That is
no failure, so the route's time runs only once the indications no longer show a reason to wait.
"""

from collections import defaultdict
from collections.abc import Iterator

from blockpost.nodes.comms.tracking import NOT_HEARD, Tracking
from blockpost.protocol.field.states import LOCKED, OCCUPIED, ElementKind, RouteState
from blockpost.topology.model.control_table import Path
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Position


class RouteSupervision:
    def __init__(self, infrastructure: Infrastructure, tracking: Tracking) -> None:
        self._layout, self._times, self._tracking = infrastructure.layout, infrastructure.equipment, tracking
        self._rows = infrastructure.control_table
        # The sections whose release frees what is locked off a route's own track: by section, and by lie of points.
        self._holding_section: dict[int, set[int]] = defaultdict(set)
        self._holding_lie: dict[tuple[int, Position], set[int]] = defaultdict(set)
        for row in self._rows:
            for path in (row.path, *row.overlaps):
                for locks in path.locks:
                    is_own = path is row.path
                    for section in locks.flank_sections + (() if is_own else (locks.section,)):
                        self._holding_section[section].add(locks.section)
                    for lie in locks.partners + locks.flank_points + (() if is_own else locks.points):
                        self._holding_lie[lie].add(locks.section)

    def paths(self, route: int) -> tuple[Path, ...]:
        """Its own track, and every overlap that it may take."""
        return self._rows[route].path, *self._rows[route].overlaps

    def setting_ms(self, route: int) -> int:
        """At most. The control table's time is for the preferred overlap, and another may have more points."""
        row = self._rows[route]
        more_points = max((len(overlap.lies) for overlap in row.overlaps[1:]), default=0)
        return self._times.release_ms + row.setting_ms + more_points * self._times.throw_ms

    def cancelling_ms(self, route: int) -> int:
        return max(self._rows[route].approach_release_ms, self._times.emergency_release_ms) + 2 * self._times.cancel_ms

    def may_be_waiting(self, route: int, is_call_on: bool) -> bool:
        """A section of another area may be in any state."""
        layout, state = self._layout, self._tracking.state
        signal = layout.routes[route].signal
        begun = (RouteState.SETTING, RouteState.SET)
        has_begun = any(state(ElementKind.ROUTE, other) in begun for other in layout.routes_from[signal])
        if is_call_on:
            before = (layout.edges[edge].section for edge in layout.before(layout.signals[signal].edges[0]))
            shown = [state(ElementKind.SECTION, section) for section in before]
            return not has_begun or not any(one != NOT_HEARD and one & OCCUPIED for one in shown)
        return not has_begun and any(
            state(ElementKind.SECTION, section) & (LOCKED | OCCUPIED) for section in self._protecting(route)
        )

    def _protecting(self, route: int) -> Iterator[int]:
        """The sections whose use can keep a route waiting through its protection, or through another route's."""
        for path in self.paths(route):
            is_own = path is self._rows[route].path
            for locks in path.locks:
                yield from self._holding_section.get(locks.section, ())
                yield from locks.flank_sections
                if not is_own:
                    yield locks.section
                yield from (self._layout.points[points].section for points, _ in locks.partners + locks.flank_points)
                for points, position in locks.lies:
                    yield from self._holding_lie.get((points, Position(not position)), ())
