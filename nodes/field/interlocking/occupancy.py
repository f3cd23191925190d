"""Sequence checking: where the interlocking believes trains to be, and which way they face.

A section that becomes occupied holds a train only if one could have come there: from the section behind, over the
points as they lie, past a signal that allowed it. A train has left a section only if the one behind it cleared first
and the one ahead is occupied. A section that clears out of turn is believed to hold its train until staff have looked,
unless that train is still wholly accounted for in the section behind.

An occupation that no train explains still keeps signals at stop and points from moving, but it releases nothing.
"""

from array import array
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from blockpost.nodes.field.interlocking import NONE
from blockpost.topology.model.layout import Layout, SignalKind

MOST_SECTIONS_MISSED = 4  # in a row, across which a train is still recognised


class Change(NamedTuple):
    """In the trains of a section. Each is known by the edge by which it would leave."""

    section: int
    come: Sequence[int]
    gone: Sequence[int]


class Occupancy:
    def __init__(
        self, layout: Layout, lies: Sequence[int], may_be_passed: Callable[[int], bool], on_doubt: Callable[[], None]
    ) -> None:
        """`lies` is by points, and `may_be_passed` takes a signal."""
        self._layout, self._lies, self._may_be_passed, self._on_doubt = layout, lies, may_be_passed, on_doubt
        self.shows = bytearray(len(layout.sections))  # what detection says
        self.trains = array("i", [0]) * len(layout.sections)
        self._leaving_by = array("i", [0]) * len(layout.edges)  # those trains, by edge
        self._tail_in = array("i", [NONE]) * len(layout.sections)  # the section behind, until the train leaves it
        self.with_trains: set[int] = set()
        self._is_alone = False
        self._entry_before: dict[int, int] = {}  # by edge
        self._section = [edge.section for edge in layout.edges]
        self._after = [layout.after(edge) for edge in range(len(layout.edges))]
        self._exits: list[list[int]] = [[] for _ in layout.sections]
        for edge, onward in enumerate(self._after):
            if not onward or self._section[onward[0]] != self._section[edge]:
                self._exits[self._section[edge]].append(edge)

    def do_without_staff(self) -> None:
        """Nobody reports trains. So whatever passes a clear signal is one, even if it has come from nowhere."""
        self._is_alone, signals = True, enumerate(self._layout.signals)
        self._entry_before = {edge: n for n, one in signals if one.kind is SignalKind.BOUNDARY for edge in one.edges}

    def is_clear(self, section: int) -> bool:
        return not self.shows[section] and not self.trains[section]

    def has_train_along(self, edge: int) -> bool:
        """Or may have: an occupation that is not explained could face either way."""
        section = self._section[edge]
        return bool(self._leaving_by[self._exit(edge)] if self.trains[section] else self.shows[section])

    def lies_for(self, edge: int) -> bool:
        needs = self._layout.edges[edge].points
        return needs is None or self._lies[needs[0]] == needs[1]

    def detect(self, section: int, is_occupied: bool) -> list[Change]:
        if self.shows[section] == is_occupied:
            return []
        self.shows[section] = is_occupied
        if is_occupied:
            return [] if self.trains[section] else self._explain(section)
        return self._move_on(section) if self.trains[section] else []

    def report(self, section: int, edges: Sequence[int]) -> list[Change]:
        """Staff have said which trains are there."""
        gone, come = self.trains_in(section), list[int]()
        for edge in map(self._exit, edges):
            (gone.remove if edge in gone else come.append)(edge)
        if edges and not self.shows[section]:
            self._on_doubt()
        return [self._change(section, come, gone)] if come or gone else []

    # The sequence.

    def _explain(self, section: int) -> list[Change]:
        for back in self._exits[section]:
            if way := self._way_from_train(back ^ 1):
                return self._believe(way)
        self._on_doubt()
        return []

    def _way_from_train(self, first: int) -> list[int]:
        """The exit of a train's section, and of each section from there to the one that starts with this edge.

        The first is NONE for a train that has not been known before.
        """
        way, has_gap = [], False
        for _ in range(MOST_SECTIONS_MISSED):
            signal = self._layout.signal_before.get(first)
            last = self._exit(first)
            if (signal is not None and not self._may_be_passed(signal)) or self._exit(last ^ 1) != first ^ 1:
                return []
            if not self.lies_for(first):
                return []
            way.append(last)
            if (back := self._ahead(first ^ 1)) is None:
                entry = self._entry_before.get(first)
                return (
                    [NONE, *reversed(way)] if entry is not None and self._may_be_passed(entry) and not way[1:] else []
                )
            behind = self._section[back]
            if self._leaving_by[back ^ 1]:
                # Only a train that is already missing can have crossed clear sections.
                return [] if has_gap and self.shows[behind] else [back ^ 1, *reversed(way)]
            if self.trains[behind]:
                return []
            if signal is not None and self.shows[behind] and len(way) == 1 and self._is_alone:
                return [NONE, back ^ 1, last]
            has_gap |= not self.shows[behind]
            first = self._exit(back) ^ 1
        return []

    def _move_on(self, section: int) -> list[Change]:
        gone = self.trains_in(section)
        ahead = self._ahead(gone[0])
        if self._tail_in[section] != NONE and (ahead is None or self.is_clear(self._section[ahead])):
            self._on_doubt()
            return [self._change(section, (), gone)]  # the train is still in the section behind, which protects it
        if ahead is None:
            has_left = self._layout.edges[gone[0]].end in self._layout.boundaries
            changes = []
        else:
            changes = [] if self.trains[self._section[ahead]] else self._believe(self._way_on(gone[0]))
            has_left = bool(self.shows[self._section[ahead]] and self._leaving_by[self._exit(ahead)])
        is_in_turn = has_left and self._tail_in[section] == NONE
        if changes or not is_in_turn:
            self._on_doubt()
        return [*changes, self._change(section, (), gone)] if is_in_turn else changes

    def _way_on(self, last: int) -> list[int]:
        """From a section's exit, across any that may have missed the train, to the end of an unexplained occupation."""
        way, found = [last], 1
        while len(way) - found < MOST_SECTIONS_MISSED and (ahead := self._ahead(way[-1])) is not None:
            section = self._section[ahead]
            if self.trains[section] or (found > 1 and not self.shows[section]) or self._exit(ahead) in way:
                break
            way.append(self._exit(ahead))
            found = len(way) if self.shows[section] else found
        return way[:found]

    def _believe(self, way: list[int]) -> list[Change]:
        changes = []
        for behind, edge in pairwise(way):
            changes.append(self._change(self._section[edge], (edge,), ()))
            self._tail_in[self._section[edge]] = NONE if behind == NONE else self._section[behind]
        if len(changes) > 1:
            self._on_doubt()
        return changes

    def _change(self, section: int, come: Sequence[int], gone: Sequence[int]) -> Change:
        for edge in come:
            self._leaving_by[edge] += 1
        for edge in gone:
            self._leaving_by[edge] -= 1
            self._tail_in[section] = NONE
            for ahead in self._after[edge]:
                if self._tail_in[self._section[ahead]] == section:
                    self._tail_in[self._section[ahead]] = NONE
        self.trains[section] += len(come) - len(gone)
        (self.with_trains.add if self.trains[section] else self.with_trains.discard)(section)
        return Change(section, come, gone)

    # The track, as the points lie.

    def trains_in(self, section: int) -> list[int]:
        return [edge for edge in self._exits[section] for _ in range(self._leaving_by[edge])]

    def _ahead(self, edge: int) -> int | None:
        onward = self._after[edge]
        if len(onward) > 1:
            return onward[0] if self.lies_for(onward[0]) else onward[1]
        return onward[0] if onward else None

    def _exit(self, edge: int) -> int:
        """The last edge in the same section."""
        section = self._section[edge]
        for _ in self._section:  # a section may hold a ring
            if (ahead := self._ahead(edge)) is None or self._section[ahead] != section:
                break
            edge = ahead
        return edge
