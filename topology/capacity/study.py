"""A capacity study of one layout: what is chosen, what is counted, and the limits."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from blockpost.topology.capacity.choosing import Part, intervals_named, sections_named
from blockpost.topology.capacity.counting import PathCounter
from blockpost.topology.capacity.deriving import Deriver
from blockpost.topology.capacity.listing import Path, list_paths
from blockpost.topology.capacity.network import Interval, Network, block_runs, regroup
from blockpost.topology.capacity.picture import draw
from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load
from blockpost.topology.model.layout import Layout

MOST_INTERVALS = 5_000
MOST_K = 1_000
MOST_CELLS = 500_000_000
MOST_CELLS_WITHOUT_MACROS = 25_000_000
MOST_BOUNDARY_CELLS = 5_000_000
MOST_PATHS = 10_000

_SMALLER = "choose a part, use macro-intervals, or stop at an earlier matrix"

Table = dict[str, dict[str, int]]  # entry -> exit -> value


@dataclass(frozen=True, slots=True, kw_only=True)
class Closure:
    """What closing tracks has changed. The tables count paths of all lengths together."""

    sections: tuple[str, ...]
    lost: tuple[str, ...]  # the names of intervals
    before: Table
    after: Table


class Study:
    """The intervals of a layout, and the paths over them. Bad input, and going over a limit, raise InputError.

    `scenario` is a bundled name, a scenario file, a file to import, or a layout that is already loaded. `part` and
    `closed` name sections, stations, lines or areas. `macro` counts each run of automatic blocks as one interval;
    left out, it does so on large layouts only. `up_to` is the k of the last matrix that is wanted.
    """

    name: str
    intervals: tuple[Interval, ...]
    entries: tuple[str, ...]
    exits: tuple[str, ...]
    macro: bool
    has_ring: bool
    last_k: int

    def __init__(
        self,
        scenario: str | os.PathLike[str] | Layout,
        *,
        part: Iterable[str] = (),
        closed: Iterable[str] = (),
        macro: bool | None = None,
        up_to: int | None = None,
    ) -> None:
        if isinstance(scenario, Layout):
            layout, self.name, self._source = scenario, "layout", "layout"
        else:
            self._source = os.fspath(scenario)
            loaded = load(self._source).scenario
            layout, self.name = loaded.layout, loaded.name
        if up_to is not None and not 0 <= up_to <= MOST_K:
            raise self._error(f"the last matrix must be from 0 to the limit of {MOST_K:,}, not {up_to}")
        try:
            whole, left, self._closed = _networks(layout, part, closed)
        except InputError as error:
            raise self._error(str(error)) from None

        # Runs are those of the open layout, so that the counts before and after a closure are of the same things.
        self.macro = _is_large(whole) if macro is None else macro
        groups = block_runs(whole) if self.macro else [[index] for index in range(len(whole))]
        if len(groups) > MOST_INTERVALS:
            cause = f"{len(groups):,} intervals are over the limit of {MOST_INTERVALS:,}"
            raise self._error(f"{cause}; choose a part, or use macro-intervals")
        self._open = regroup(whole, groups)
        is_usable = [all(left[member].sections for member in group) for group in groups]
        self._lost = tuple(interval.name for interval, kept in zip(self._open, is_usable, strict=True) if not kept)
        self._up_to = up_to

        self.intervals = regroup(left, [group for group, kept in zip(groups, is_usable, strict=True) if kept])
        self.entries = _in_order(layout, (interval.start for interval in self._open if interval.is_entry))
        self.exits = _in_order(layout, (interval.end for interval in self._open if interval.is_exit))
        self._counter = PathCounter(self.intervals)
        self.has_ring = self._counter.has_ring
        self.last_k = self._last_k(self._counter)

    def sparse_matrices(self) -> Iterator[list[Mapping[int, int]]]:
        """A0 to the last, one at a time: for each row, column -> value, without the values that are -1."""
        cells = len(self.intervals) ** 2 * (self.last_k + 1)
        if cells > MOST_CELLS:
            raise self._error(f"the matrices have {cells:,} cells, over the limit of {MOST_CELLS:,}; {_SMALLER}")
        return self._sparse_matrices()

    def matrices(self) -> Iterator[list[list[int]]]:
        """A0 to the last, one at a time, as lists of rows in the order of `intervals`."""
        columns = range(len(self.intervals))
        return ([[row.get(column, -1) for column in columns] for row in rows] for rows in self.sparse_matrices())

    def boundary(self) -> list[Table]:
        """The boundary matrix of each matrix: entry -> exit -> paths minus one."""
        return [
            {entry: {name: paths - 1 for name, paths in row.items()} for entry, row in table.items()}
            for table in self._between(self._counter, self.last_k)
        ]

    def totals(self) -> Table:
        """Entry -> exit -> the paths of all the matrices together."""
        return self._totals(self._counter, self.last_k)

    def paths(self, start: str | None = None, end: str | None = None, k: int | None = None) -> list[Path]:
        """Shortest first. `start` and `end` each name an interval, a signal or a boundary."""
        if k is not None and not 0 <= k <= MOST_K:
            raise self._error(f"k must be from 0 to the limit of {MOST_K:,}, not {k}")
        try:
            starts, ends = intervals_named(self.intervals, start, True), intervals_named(self.intervals, end, False)
        except InputError as error:
            raise self._error(str(error)) from None
        lengths = range(self.last_k + 1) if k is None else range(k, k + 1)
        series = enumerate(self._counter.series(starts, lengths[-1]))
        total = sum(paths for at, counts in series if at in lengths for last, paths in counts.items() if last in ends)
        if total > MOST_PATHS:
            cause = f"{total:,} paths are over the limit of {MOST_PATHS:,} for a list"
            raise self._error(f"{cause}; choose their start, their end, one matrix or a part")
        return list(list_paths(self._counter, starts, ends, lengths))

    def closure(self) -> Closure | None:
        """None if nothing is closed."""
        if not self._closed:
            return None
        counter = PathCounter(self._open)
        last_k = max(self.last_k, self._last_k(counter))
        before, after = self._totals(counter, last_k), self._totals(self._counter, last_k)
        return Closure(sections=self._closed, lost=self._lost, before=before, after=after)

    def svg(self) -> str:
        """A picture of the interval graph."""
        return draw(self.intervals, self.name)

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._source}: {cause}")

    def _last_k(self, counter: PathCounter) -> int:
        if self._up_to is not None:
            return self._up_to if counter.has_ring else counter.last_k(self._up_to)
        if (last_k := counter.last_k(MOST_K + 1)) > MOST_K:
            raise self._error(f"the matrices go on beyond the limit of A{MOST_K}; {_SMALLER}")
        return last_k

    def _sparse_matrices(self) -> Iterator[list[Mapping[int, int]]]:
        yield [
            dict.fromkeys(interval.reversals, 0) | dict.fromkeys(interval.follows, 1) | {index: 0}
            for index, interval in enumerate(self.intervals)
        ]
        yield from self._counter.rows(self.last_k)

    def _between(self, counter: PathCounter, last_k: int) -> list[Table]:
        cells = len(self.entries) * len(self.exits) * (last_k + 1)
        if cells > MOST_BOUNDARY_CELLS:
            cause = f"the boundary matrices have {cells:,} cells, over the limit of {MOST_BOUNDARY_CELLS:,}"
            raise self._error(f"{cause}; {_SMALLER}")
        return counter.between(self.entries, self.exits, last_k)

    def _totals(self, counter: PathCounter, last_k: int) -> Table:
        tables = self._between(counter, last_k)
        return {
            entry: {name: sum(table[entry][name] for table in tables) for name in self.exits} for entry in self.entries
        }


def _networks(layout: Layout, part: Iterable[str], closed: Iterable[str]) -> tuple[Network, Network, tuple[str, ...]]:
    """The part with all its track open, what the closure leaves of it, and the sections that are closed."""
    chosen, shut = sections_named(layout, part, "part"), sections_named(layout, closed, "closed track")
    deriver = Deriver(layout)
    whole = deriver.network()
    left = deriver.network(shut) if shut else whole
    if chosen:
        cut = Part(whole, {layout.sections[section].id for section in chosen})
        whole, left = cut.of(whole), cut.of(left)
    return whole, left, tuple(layout.sections[section].id for section in sorted(shut))


def _in_order(layout: Layout, names: Iterable[str]) -> tuple[str, ...]:
    """Each once: boundaries as the layout lists them, and then signals."""
    order = {joint: place for place, joint in enumerate(layout.boundaries)}
    return tuple(sorted(dict.fromkeys(names), key=lambda name: order.get(name, len(order))))


def _is_large(network: Network) -> bool:
    most_matrices = min(MOST_CELLS_WITHOUT_MACROS // max(1, len(network)) ** 2, MOST_K + 1)
    return not most_matrices or PathCounter(network).last_k(most_matrices) == most_matrices
