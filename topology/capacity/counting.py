"""Counts paths without listing them.

A path's state is its last interval and whether it has reversed: `2 * interval + has_reversed`. The number of paths
in each state after one more interval follows from the numbers before, so the work does not grow with the counts.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import islice
from types import MappingProxyType

from blockpost.topology.capacity.network import Network

Counts = dict[int, int]  # last interval -> paths; never 0


class PathCounter:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.moves: list[list[int]] = []  # state -> the states that can come next
        for interval in network:
            self.moves.append([2 * j for j in interval.follows] + [2 * j + 1 for j in interval.reversals])
            self.moves.append([2 * j + 1 for j in interval.follows])
        self._longest = self._longest_k()

    @property
    def has_ring(self) -> bool:
        return self._longest is None

    def last_k(self, most: int) -> int:
        """The last matrix that has a path; with a ring, the last that reaches anything new. At most `most`."""
        return self._farthest_k(most) if self._longest is None else min(self._longest, most)

    def series(self, starts: Iterable[int], last_k: int) -> Iterator[Counts]:
        """For each k from 0, the paths from any of `starts` that have k intervals between their first and last."""
        states: dict[int, int] = defaultdict(int)
        for start in starts:
            for onward in self.network[start].follows:
                states[2 * onward] += 1
        for _ in range(last_k + 1):
            counts: Counts = {}
            later: dict[int, int] = defaultdict(int)
            for state, paths in states.items():
                counts[state >> 1] = counts.get(state >> 1, 0) + paths
                for move in self.moves[state]:
                    later[move] += paths
            yield counts
            states = later

    def rows(self, last_k: int) -> Iterator[list[Mapping[int, int]]]:
        """For each k from 1, the rows of Ak without their -1. Intervals that end at the same signal share one."""
        firsts = {interval.follows: index for index, interval in enumerate(self.network)}
        series = {follows: islice(self.series([index], last_k), 1, None) for follows, index in firsts.items()}
        for _ in range(last_k):
            shared = {
                follows: MappingProxyType({column: paths - 1 for column, paths in next(counts).items()})
                for follows, counts in series.items()
            }
            yield [shared[interval.follows] for interval in self.network]

    def between(self, entries: Sequence[str], exits: Sequence[str], last_k: int) -> list[dict[str, dict[str, int]]]:
        """For each k, entry -> exit -> paths."""
        found = [{entry: dict.fromkeys(exits, 0) for entry in entries} for _ in range(last_k + 1)]
        for entry in entries:
            starts = [i for i, interval in enumerate(self.network) if interval.is_entry and interval.start == entry]
            for sums, counts in zip(found, self.series(starts, last_k), strict=True):
                for index, paths in counts.items():
                    if self.network[index].is_exit:
                        sums[entry][self.network[index].end] += paths
        return found

    def _longest_k(self) -> int | None:
        further: dict[int, int] = {}  # state -> the most intervals that can come after it
        try:
            for state in TopologicalSorter(dict(enumerate(self.moves))).static_order():
                further[state] = max((further[move] + 1 for move in self.moves[state]), default=0)
        except CycleError:
            return None
        return max((further[2 * onward] for interval in self.network for onward in interval.follows), default=0)

    def _farthest_k(self, most: int) -> int:
        """Searches breadth first from all intervals at once, each of them a bit in a mask."""
        reached = [0] * len(self.moves)
        for index, interval in enumerate(self.network):
            for onward in interval.follows:
                reached[2 * onward] |= 1 << index
        newly = dict(enumerate(reached))
        for k in range(most):
            later: dict[int, int] = defaultdict(int)
            for state, starts in newly.items():
                for move in self.moves[state]:
                    if new := starts & ~reached[move]:
                        reached[move] |= new
                        later[move] |= new
            if not later:
                return k
            newly = later
        return most
