"""What plans must go round, or allow time for. Nobody tells the centre how long any of it will last."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from math import inf

from blockpost.nodes.dispatching.leg_running import loss_s
from blockpost.nodes.dispatching.operations import LegOperations, OperationGraph
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.timetable import Stock

ASSUMED_LIMIT_MPS = 40 / 3.6  # of a restriction, until a train has been timed through it
SLOWEST_LIMIT_MPS = 5 / 3.6


class Obstructions:
    def __init__(self, infrastructure: Infrastructure, on_change: Callable[[str], None]) -> None:
        layout = infrastructure.layout
        self._layout, self._table, self._on_change = layout, infrastructure.control_table, on_change
        self.version = 0  # of the restrictions
        self.held: set[int] = set()  # signals
        self.barred: set[int] = set()  # routes that are best avoided
        self.forbidden: set[int] = set()  # those of them that are not even worth trying
        self.restricted: dict[int, float | None] = {}  # section -> the fastest that a train has run through it
        self._timing: dict[Hashable, tuple[int, int]] = {}  # by train: the restricted section, and since when
        self._causes: dict[Hashable, tuple[list[int], bool]] = {}
        self._dead_ends: dict[OperationGraph, set[int]] = {}  # the first operations of such legs
        self.routes_over: dict[int, list[int]] = defaultdict(list)
        self._lengths_m: dict[int, float] = {}
        for index, route in enumerate(layout.routes):
            for visit in route.visits:
                self.routes_over[visit.section].append(index)
                self._lengths_m[visit.section] = min(
                    self._lengths_m.get(visit.section, inf), visit.end_m - visit.start_m
                )

    def routes_needing(self, section: int) -> list[int]:
        """Those that run over a section, or need it clear for a flank or for whichever overlap they take."""
        return [
            route
            for route, row in enumerate(self._table)
            if row.cannot_avoid(lambda path: section in path.sections or section in path.flank_sections)
        ]

    def set_held(self, signal: int, is_held: bool) -> None:
        if is_held != (signal in self.held):
            (self.held.add if is_held else self.held.discard)(signal)
            reason = f"signal {self._layout.signals[signal].id} {'held' if is_held else 'released'}"
            self.bar(("held", signal), self._layout.routes_from.get(signal, ()) if is_held else (), reason, True)

    def set_closed(self, section: int, is_closed: bool) -> None:
        if is_closed != (("closed", section) in self._causes):
            reason = f"section {self._layout.sections[section].id} {'closed' if is_closed else 'opened'}"
            self.bar(("closed", section), self.routes_over[section] if is_closed else (), reason, True)

    def bar(self, cause: Hashable, routes: Iterable[int], reason: str, is_certain: bool = False) -> None:
        """With no routes, the cause is over."""
        if listed := list(routes):
            self._causes[cause] = (listed, is_certain)
        elif self._causes.pop(cause, None) is None:
            return
        self.barred = {route for own, _ in self._causes.values() for route in own}
        self.forbidden = {route for own, certain in self._causes.values() if certain for route in own}
        self._dead_ends.clear()
        self._on_change(reason)

    def set_restricted(self, section: int, is_restricted: bool) -> None:
        if is_restricted != (section in self.restricted) and section in self._lengths_m:
            if is_restricted:
                self.restricted[section] = None
            else:
                del self.restricted[section]
            self.version += 1
            self._on_change(f"section {self._layout.sections[section].id} {'' if is_restricted else 'un'}restricted")

    def entered(self, train: Hashable, section: int, at_ms: int) -> None:
        """Times heads through restricted sections. A train may be slow for other reasons, so the fastest counts."""
        if train in self._timing:
            left, since_ms = self._timing.pop(train)
            speed_mps = max(self._lengths_m[left] * 1000 / max(at_ms - since_ms, 1), SLOWEST_LIMIT_MPS)
            if left in self.restricted and speed_mps > 1.05 * (self.restricted[left] or 0):
                self.restricted[left] = speed_mps
                self.version += 1
        if section in self.restricted:
            self._timing = {other: timing for other, timing in self._timing.items() if timing[0] != section}
            self._timing[train] = (section, at_ms)

    def extra_times_s(self, graph: OperationGraph, stock: Stock) -> dict[int, int]:
        """What the restrictions add to a train's operations."""
        extras_s: dict[int, int] = defaultdict(int)
        layout = self._layout
        for section, measured_mps in self.restricted.items():
            limit_mps = measured_mps or ASSUMED_LIMIT_MPS
            for leg in (leg for route in self.routes_over[section] for leg in graph.legs_over.get(route, ())):
                visit = next(visit for visit in layout.routes[leg.route].visits if visit.section == section)
                usual_mps = min(stock.top_speed_mps, layout.edges[visit.first_edge].speed_mps)
                slower_s = (visit.end_m - visit.start_m + stock.length_m) * max(1 / limit_mps - 1 / usual_mps, 0)
                changing_s = sum(
                    loss_s(usual_mps, limit_mps, rate) for rate in (stock.braking_mps2, stock.traction_mps2)
                )
                extras_s[leg.first] += round(slower_s + changing_s)
        return extras_s

    def is_needless(self, graph: OperationGraph, leg: LegOperations) -> bool:
        """Whether a leg must lead over a barred route, though another from the same signal need not."""
        if not self.barred:
            return False
        if graph not in self._dead_ends:
            found = self._dead_ends.setdefault(graph, set())
            for other in reversed(graph.legs):
                if other.route in self.barred or found.issuperset(graph.operations[other.last].successors):
                    found.add(other.first)
        dead_ends = self._dead_ends[graph]
        return leg.first in dead_ends and not dead_ends.issuperset(leg.alternatives)
