"""The flank and trap rules: nothing may be able to run into the side of a path.

From each unused leg, and along the other track of each diamond, it goes outward to where a runaway would come from.
The first points that could turn the runaway aside must do so. If a signal comes first, it must be at stop.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

from blockpost.analysis.scoring.cleared_paths import ClearedPath, ClearedPaths, Finding, exit_overlap_m
from blockpost.analysis.scoring.findings import Allowance, Breach, Rule
from blockpost.analysis.scoring.replay import Replay
from blockpost.topology.model.layout import Position, SignalKind, Way

TRAP_REACH_M = 200  # along track that no route uses, trap points further off than this are taken to protect nothing

_Lie = tuple[int, Position]  # of a set of points, or of a pair by its first end


class _Guard(NamedTuple):
    """Points that a runaway would meet facing, and the lie in which they would turn it aside."""

    points: int
    turning: Position
    is_needed: bool  # they are trap points, or some route comes this way over them


class _Side(NamedTuple):
    """What lies between one section of a path and its protection."""

    edges: list[int]  # towards the path
    guards: list[_Guard]
    signals: list[int]


class FlankChecks:
    def __init__(self, replay: Replay, paths: ClearedPaths) -> None:
        self._replay, self._paths = replay, paths
        self._layout = layout = replay.layout
        self._has_traps = any(points.trapping is not None for points in layout.points)
        self._routed = {edge for route in layout.routes for edge in route.edges}
        by_element: dict[str, list[int]] = defaultdict(list)
        for index, edge in enumerate(layout.edges):
            by_element[edge.element].append(index)
        self._fouling: dict[int, list[int]] = defaultdict(list)  # edge -> those by which a runaway would meet it
        for one, other in (*layout.diamonds, *(pair[::-1] for pair in layout.diamonds)):
            for index in by_element[one]:
                self._fouling[index] += by_element[other]
        for points in layout.points:
            legs = [(index, layout.edges[index]) for index in by_element[points.id]]
            for index, edge in legs:
                toe = (edge.start, edge.end)
                self._fouling[index] += [n for n, leg in legs if leg.points != edge.points and leg.end in toe]
        self._wanted: dict[tuple[int, tuple[int, ...], bool], set[_Lie]] = {}

    def judge(self, path: ClearedPath) -> Iterator[Finding]:
        has_flanks, is_usual = path.overrides.has_flank_protection, self._replay.rules.has_flank_protection
        if self._layout.signals[path.signal].kind is SignalKind.PLACING:
            return
        is_whole = is_usual if has_flanks is None else has_flanks
        yield from self._judge_extra_locks(path) if path.train is None else ()
        for section, way in path.ways.items():
            if self._layout.sections[section].plain:
                continue
            found = [*self._judge_side(path, way, is_whole)] if is_whole or self._has_traps else []
            if section in path.stood_on:
                found = [Allowance.FLANK_GIVEN_UP if isinstance(one, Breach) else one for one in found]
            yield from found
            if is_usual and not is_whole and any(one not in found for one in self._judge_side(path, way, True)):
                yield Allowance.ROUTE_OVERRIDE

    def judge_overlap(self, path: ClearedPath, ways: dict[int, list[int]]) -> Iterator[Breach]:
        """An overlap has the protection that its path has. The exceptions are counted only for the path."""
        has_flanks = path.overrides.has_flank_protection
        is_whole = self._replay.rules.has_flank_protection if has_flanks is None else has_flanks
        overlap = tuple(edge for way in ways.values() for edge in way)
        for section, way in ways.items() if is_whole or self._has_traps else ():
            if way and not self._layout.sections[section].plain:
                yield from (one for one in self._judge_side(path, way, is_whole, overlap) if isinstance(one, Breach))

    def _judge_extra_locks(self, path: ClearedPath) -> Iterator[Breach]:
        """Those that the route's author has asked for, unless the path or an overlap may need them the other way."""
        layout = self._layout
        edges = (*path.edges, *self._possible_overlaps(path)) if path.overrides.flank else ()
        needed = {(layout.machine_of(lie[0]), lie[1]) for edge in edges if (lie := layout.edges[edge].points)}
        for index, position in path.overrides.flank:
            if (layout.machine_of(index), Position(1 - position)) in needed:
                continue
            points = layout.points[index]
            self._paths.depend(path, [points.section])
            if self._replay.lies[index] is not position:
                wanted = f"{position.name.lower()}, as a [[control]] table asks for {self._paths.describe(path)}"
                about = (points, self._layout.signals[path.signal])
                yield Breach(Rule.FLANK, f"points {points.id} did not lie {wanted}", about)

    def _judge_side(
        self, path: ClearedPath, way: list[int], is_whole: bool, overlap: tuple[int, ...] = ()
    ) -> Iterator[Finding]:
        """`way` is in one section of the path, or of its `overlap` if that is given."""
        layout, replay, wanted = self._layout, self._replay, self._lies_wanted(path, is_whole, overlap)
        own = layout.signals[path.signal]

        def is_open(guard: _Guard) -> bool:
            return guard.is_needed and replay.lies[guard.points] is not guard.turning

        side = self._side(way, is_whole, lambda guard: is_open(guard) and self._is_contested(guard, wanted))
        self._paths.depend(path, (layout.edges[edge].section for edge in side.edges))
        self._paths.depend(path, (layout.points[guard.points].section for guard in side.guards))
        flank = f"{self._paths.describe(path)} in section {layout.sections[layout.edges[way[0]].section].id}"
        flank = f"the overlap of {flank}" if overlap else flank
        for guard in filter(is_open, side.guards):
            points = layout.points[guard.points]
            if self._is_contested(guard, wanted):
                is_chosen = any(
                    layout.machine_of(own) == layout.machine_of(guard.points) for own, _ in path.overrides.flank
                )
                yield Allowance.ROUTE_OVERRIDE if is_chosen else Allowance.FLANK_POINTS_CONTESTED
            elif points.trapping is guard.turning:
                yield Breach(Rule.FLANK, f"trap points {points.id} did not protect {flank}", (points, own))
            else:
                yield Breach(Rule.FLANK, f"points {points.id} did not protect the flank of {flank}", (points, own))
        if not is_whole:
            return
        for signal in side.signals:
            self._paths.depend(path, [layout.edges[layout.signals[signal].edges[0]].section])
            if replay.signals[signal].shows == "proceed" and signal != path.signal:
                text = f"signal {layout.signals[signal].id} showed proceed towards the flank of {flank}"
                yield Breach(Rule.FLANK, text, (layout.signals[signal], own))
        for edge in side.edges:
            section = layout.edges[edge].section
            for train in replay.occupants[section]:
                if {edge, edge ^ 1}.isdisjoint(train.ways[section]) or self._paths.is_own(path, train):
                    continue
                if edge not in train.ways[section] and any(
                    layout.points[guard.points].section == section for guard in side.guards
                ):
                    yield Allowance.FLANK_TRAIN_LEAVING
                    continue
                where = f"section {layout.sections[section].id}, on the flank of {flank}"
                about = (layout.sections[section], own, train.unit)
                breach = Breach(Rule.FLANK, f"train {train.unit} was in {where}", about, replay.occupied_ms[section])
                yield breach if train.overrun_ms is None else Allowance.OVERRUN

    def _side(self, way: list[int], is_whole: bool, goes_past: Callable[[_Guard], bool]) -> _Side:
        """Works back along each way that a runaway could take. Unless `is_whole`, only trap points are wanted."""
        layout, side = self._layout, _Side([], [], [])
        seen = {*way, *(edge ^ 1 for edge in way)}
        # With each edge goes the length of track between it and the path that no route uses, if there is any.
        unvisited: list[tuple[int, float | None]] = [(edge, None) for own in way for edge in self._fouling[own]]
        while unvisited:
            nearer, unused_m = unvisited.pop()
            if nearer in layout.signal_before:
                side.signals.extend([layout.signal_before[nearer]] if unused_m is None else [])
                continue
            for back in (further := self._replay.after[nearer ^ 1]):
                index, edge = back ^ 1, layout.edges[back ^ 1]
                if index in seen or edge.way is Way.BARRED or (unused_m or 0) > TRAP_REACH_M:
                    continue
                seen.add(index)
                is_routed = unused_m is None and index in self._routed
                if edge.points and len(further) == 1:
                    points, turning = edge.points[0], Position(1 - edge.points[1])
                    is_trap = layout.points[points].trapping is turning
                    if not (is_whole or is_trap):
                        continue
                    side.guards.append(guard := _Guard(points, turning, is_trap or is_routed))
                    if not goes_past(guard):
                        continue
                side.edges.extend([index] if is_routed else [])
                unvisited.append((index, None if is_routed else (unused_m or 0) + edge.length_m))
        return side

    def _is_contested(self, guard: _Guard, wanted: set[_Lie]) -> bool:
        return (self._layout.machine_of(guard.points), Position(1 - guard.turning)) in wanted

    def _lies_wanted(self, path: ClearedPath, is_whole: bool, overlap: tuple[int, ...]) -> set[_Lie]:
        """Every lie that a path has a reason to want: for itself, for an overlap, by an override or for a flank."""
        layout, key = self._layout, (path.signal, path.edges + overlap, is_whole)
        if key not in self._wanted:
            edges = (*path.edges, *self._possible_overlaps(path))
            lies = (*path.overrides.flank, *(lie for edge in edges if (lie := layout.edges[edge].points)))
            wanted, count = {(layout.machine_of(points), position) for points, position in lies}, -1
            while count < len(wanted):
                count = len(wanted)
                for _, way in groupby(path.edges + overlap, key=lambda edge: layout.edges[edge].section):
                    side = self._side([*way], is_whole, lambda guard: self._is_contested(guard, wanted))
                    wanted.update((layout.machine_of(guard.points), guard.turning) for guard in side.guards)
            self._wanted[key] = wanted
        return self._wanted[key]

    def _possible_overlaps(self, path: ClearedPath) -> dict[int, float]:
        """The edges of every overlap that the path could have, each with the least distance to its far end."""
        edges, length_m = self._layout.edges, path.overrides.overlap_m
        length_m = exit_overlap_m(self._layout, path) if length_m is None else length_m
        reached: dict[int, float] = {}
        unvisited = [(path.edges[-1], 0.0)]
        while unvisited:
            last, covered_m = unvisited.pop()
            for edge in self._replay.after[last]:
                end_m = covered_m + edges[edge].length_m
                is_within = covered_m < length_m or edges[edge].section == edges[last].section
                if is_within and (edge not in reached or end_m < reached[edge]):
                    reached[edge] = end_m
                    unvisited.append((edge, end_m))
        return reached
