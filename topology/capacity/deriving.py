"""Derives the intervals from a layout's routes, and which of them follow which."""

from collections import defaultdict
from collections.abc import Iterator, Set
from dataclasses import replace

from blockpost.topology.capacity.network import Interval, Network, directions, named_apart
from blockpost.topology.errors import InputError
from blockpost.topology.model.layout import Layout, SignalKind, Way
from blockpost.topology.model.routes import RouteError, ways_from

_Steps = tuple[int, ...]
_End = int | str  # a signal, or the joint at which the track ends


class Deriver:
    """Routes that differ only in their way between the same two ends are one interval."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._ways: dict[tuple[_End, _End], list[_Steps]] = defaultdict(list)
        found: list[tuple[_End, _Steps]] = [*self._ways_in()]
        found += [(route.signal, route.edges) for route in layout.routes if not layout.signals[route.signal].is_entry]
        for start, edges in found:
            signal = layout.signal_after(edges[-1])
            self._ways[start, layout.edges[edges[-1]].end if signal is None else signal].append(edges)
        self._worked = {edge for ways in self._ways.values() for edges in ways for edge in edges}
        ends = list(self._ways)
        self._ways = {ends[index]: self._ways[ends[index]] for group in directions(self.network()) for index in group}

    def network(self, closed: Set[int] = frozenset()) -> Network:
        """Intervals keep their places whatever is closed. One that has no way left has no sections."""
        layout = self._layout
        starting: dict[_End | None, list[int]] = defaultdict(list)
        for index, (start, _) in enumerate(self._ways):
            if isinstance(start, int):
                starting[start].append(index)
        intervals = []
        for (start, end), ways in self._ways.items():
            usable = [edges for edges in ways if all(layout.edges[edge].section not in closed for edge in edges)]
            sections = dict.fromkeys(layout.edges[edge].section for edges in usable for edge in edges)
            is_block = isinstance(start, int) and layout.signals[start].kind is SignalKind.AUTOMATIC
            interval = Interval(
                name=f"{self._name(start)}>{self._name(end)}",
                start=self._name(start),
                end=self._name(end),
                is_entry=isinstance(start, str),
                is_exit=end in layout.boundaries,
                blocks=int(is_block),
                sections=tuple(layout.sections[section].id for section in sections),
                follows=tuple(starting[end]),
                reversals=(),
            )
            if not interval.is_entry:
                back = {index for edges in usable for index in starting[self._signal_back(edges, closed)]}
                interval = replace(interval, reversals=tuple(sorted(back)))
            intervals.append(interval)
        return named_apart(intervals)

    def _name(self, end: _End) -> str:
        return end if isinstance(end, str) else self._layout.signals[end].id

    def _ways_in(self) -> Iterator[tuple[str, _Steps]]:
        """The layout has entry routes only where its timetable needs them, so they are found afresh."""
        layout = self._layout
        used = {signal.edges[0] for signal in layout.signals if signal.kind is SignalKind.BOUNDARY}
        for joint in layout.boundaries:
            edges = layout.leaving[joint]
            if edges[0] in used or not self._is_signalled_outwards(edges[0]):
                try:
                    yield from ((joint, way) for way in ways_from(layout, [(edge,) for edge in edges]))
                except RouteError:
                    raise InputError(f"boundary {joint!r}: too many ways lead in from it; add a home signal") from None

    def _is_signalled_outwards(self, edge: int) -> bool:
        """Whether the line from a boundary, up to its first points, has signals for leaving and none for entering."""
        layout, has_outward = self._layout, False
        while layout.edges[edge].points is None and (onward := layout.after(edge)):
            if onward[0] in layout.signal_before:
                return False
            has_outward |= edge ^ 1 in layout.signal_before
            edge = onward[0]
        return has_outward

    def _signal_back(self, edges: _Steps, closed: Set[int]) -> int | None:
        """The first signal that faces a train which has changed ends at the end of `edges`."""
        layout = self._layout
        for edge in reversed(edges):
            if layout.edges[edge ^ 1].way is Way.BARRED:
                return None
            if (signal := layout.signal_after(edge ^ 1)) is not None:
                return signal
        # With none beside it, the train may yet stand within a longer interval of the other direction.
        back = edges[0] ^ 1
        if any(edge ^ 1 not in self._worked for edge in edges):
            return None
        while (onward := layout.after(back)) and onward[0] != edges[0] ^ 1:
            back = onward[0]
            if back not in self._worked or layout.edges[back].points or layout.edges[back].section in closed:
                break
            if (signal := layout.signal_after(back)) is not None:
                return signal
        return None
