"""What the cases look up in the control table, for the part of the layout that the interlocking works."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice

from blockpost.topology.model.conflicts import NO_OVERLAP, clashes, conflicts
from blockpost.topology.model.control_table import Locks, Path
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Lies, Position, SignalKind
from blockpost.topology.model.scopes import Scope

COMPANIONS = 2


class Table:
    def __init__(self, infrastructure: Infrastructure, scope: Scope) -> None:
        self.layout = layout = infrastructure.layout
        self.rows, self.times = infrastructure.control_table, infrastructure.equipment
        self.signals = set(scope.signals)
        self.routes = scope.routes
        self.blocks = tuple(n for n, way in enumerate(layout.routes) if way.automatic and way.signal in self.signals)
        self.distants = [n for n in scope.signals if layout.signals[n].kind is SignalKind.DISTANT]
        self.controlled_signals = {layout.routes[route].signal for route in scope.routes}
        self.longest_timer_ms = max((max(r.approach_release_ms, r.overlap_release_ms) for r in self.rows), default=0)
        self._can_be_asked = set(scope.routes)
        # These are by route, with any of its overlaps.
        paths = [(row.path, *row.overlaps) for row in self.rows]
        self._sections = [{section for path in own for section in path.sections + path.flank_sections} for own in paths]
        self._lies = [{lie for path in own for lie in path.lies} for own in paths]
        self._lines = [{layout.line_of[edge] for edge in way.edges if edge in layout.line_of} for way in layout.routes]

    @cached_property
    def conflicts(self) -> list[set[int]]:
        return conflicts(self.layout, self.rows)

    def rivals(self, route: int) -> list[int]:
        """The conflicting routes that can be asked for."""
        return sorted(self.conflicts[route] & self._can_be_asked)

    def routes_from(self, signal: int | None) -> list[int]:
        return self.layout.routes_from.get(signal, []) if signal in self.signals and signal is not None else []

    def is_hand_worked(self, route: int) -> bool:
        """The centre is shown nothing of such a route."""
        return self.layout.signals[self.layout.routes[route].signal].kind is SignalKind.HAND

    # What a route needs.

    def needed_sections(self, route: int) -> set[int]:
        """With any of its overlaps."""
        return self._sections[route]

    def lies_of_every_overlap(self, route: int) -> Lies:
        row = self.rows[route]
        lies = row.overlaps[0].lies if row.overlaps else ()
        return tuple(lie for lie in lies if lie not in row.path.lies and all(lie in o.lies for o in row.overlaps))

    def own_lies(self, route: int) -> Lies:
        return tuple(lie for locks in self.rows[route].path.locks for lie in locks.points + locks.partners)

    def flank_lies(self, route: int) -> Lies:
        own = self.own_lies(route)
        return tuple(lie for lie in self.rows[route].path.lies if lie not in own)

    def sections_of_machine(self, points: int) -> set[int]:
        return {self.layout.points[end].section for end in self.layout.ends_of(points)}

    # Other routes.

    def crossing_routes(self, route: int, ahead: Sequence[Locks], occupied: Iterable[int]) -> list[int]:
        """Those that nothing but this route's hold on the sections ahead of its train keeps from being set."""
        sections, taken = {locks.section for locks in ahead}, set(occupied)
        return [
            other
            for other in self.rivals(route)
            if not sections.isdisjoint(self.layout.routes[other].sections)
            and taken.isdisjoint(self.layout.routes[other].sections)
        ]

    def against_overlap(self, route: int) -> list[int]:
        """The routes whose own track rules out each of this route's overlaps."""
        layout, rows = self.layout, self.rows
        return [
            other
            for other in self.rivals(route)
            if rows[route].overlaps
            and {*layout.routes[other].sections}.isdisjoint(layout.routes[route].sections)
            and not clashes(layout, rows, route, NO_OVERLAP, other)
            and all(clashes(layout, rows, route, overlap, other) for overlap in rows[route].overlaps)
        ]

    def companions(self, route: int) -> list[int]:
        """A few routes that can be set with it whichever overlaps are chosen: those that share the most with it."""
        sections, lies = self._sections[route], self._lies[route]
        opposed = {(points, Position(not position)) for points, position in lies}

        def remoteness(other: int) -> tuple[int, int]:
            return -len(lies & self._lies[other]) - len(sections & self._sections[other]), abs(other - route)

        others = sorted(self._can_be_asked - self.conflicts[route] - {route}, key=remoteness)
        found = (other for other in others if opposed.isdisjoint(self._lies[other]) and self._never_clash(route, other))
        return [*islice(found, COMPANIONS)]

    def _never_clash(self, first: int, second: int) -> bool:
        return not any(
            clashes(self.layout, self.rows, route, overlap, other)
            for route, other in ((first, second), (second, first))
            for overlap in self.rows[route].overlaps
        )

    def onward_routes(self, route: int) -> list[int]:
        """From its exit signal, that can be set with it. Main routes come first."""
        onward = self.routes_from(self.layout.routes[route].next_signal)
        chosen = (other for other in onward if other != route and other not in self.conflicts[route])
        return sorted(chosen, key=lambda other: self.layout.routes[other].shunt)

    def way_out(self, route: int) -> list[int]:
        """The fewest routes that lead on from it to a boundary; none if there is no such way."""
        ways, reached = [[route]], {route}
        for way in ways:
            if self.layout.routes[way[-1]].boundary:
                return way[1:]
            onward = [other for other in self.onward_routes(way[-1]) if other not in reached]
            reached.update(onward)
            ways += ([*way, other] for other in onward)
        return []

    def lines_of(self, route: int) -> set[tuple[int, bool]]:
        """The lines that it runs on, each with its direction."""
        return self._lines[route]

    def running(self, among: Iterable[int], lines: set[tuple[int, bool]], is_against: bool) -> list[int]:
        wanted = {(line, direction != is_against) for line, direction in lines}
        return [other for other in among if not wanted.isdisjoint(self._lines[other])] if wanted else []

    # The track, as the points lie.

    def _lying(self, edges: Iterable[int], lies: Sequence[Position]) -> int | None:
        needs = ((edge, self.layout.edges[edge].points) for edge in edges)
        return next((edge for edge, lie in needs if lie is None or lies[lie[0]] is lie[1]), None)

    def berth(self, route: int, lies: Sequence[Position]) -> int | None:
        """The edge before its signal, if a train can stand there without putting the signal back."""
        edge = self._lying(self.layout.before(self.layout.routes[route].edges[0]), lies)
        return None if edge is None or self.layout.edges[edge].section in self.needed_sections(route) else edge

    def approach(self, route: int, lies: Sequence[Position]) -> list[int]:
        """An edge in each section where a train would see the route's signal next, the nearest first."""
        layout, found = self.layout, dict[int, int]()
        edge = layout.routes[route].edges[0]
        needed, unsearched = self.needed_sections(route), set(self.rows[route].approach)
        while (behind := self._lying(layout.before(edge), lies)) is not None and behind in unsearched:
            unsearched.remove(edge := behind)
            if layout.edges[edge].section in needed:
                break
            found.setdefault(layout.edges[edge].section, edge)
            if edge in layout.signal_before:
                break
        return [*found.values()]

    def signal_beyond(self, distant: int, lies: Sequence[Position]) -> int | None:
        edge = self._lying(self.layout.signals[distant].edges, lies)
        for _ in self.layout.edges:  # the track may be a ring
            if edge is None:
                break
            if (signal := self.layout.signal_after(edge)) is not None:
                return signal
            edge = self._lying(self.layout.after(edge), lies)
        return None

    def overlaps_as_they_lie(self, route: int, lies: Sequence[Position]) -> Iterator[Path]:
        return (o for o in self.rows[route].overlaps if all(lies[points] is position for points, position in o.lies))
