"""Gives each node its x: as compact as the least gaps allow, with the slack shared evenly between both sides."""

from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

Gap = tuple[int, int, float]  # the second node lies at least, or for a tie exactly, this far right of the first


def columns(nodes: list[int], gaps: list[Gap], ties: list[Gap]) -> dict[int, float]:
    """The gaps must form no ring. Ties are wishes, the dearest first: those that cannot hold are dropped."""
    ties = list(ties)
    while True:
        groups = _Groups(ties)
        before: dict[int, dict[int, float]] = {groups.find(node)[0]: {} for node in nodes}
        strained = set()
        for left, right, gap in gaps:
            (low, low_x), (high, high_x) = groups.find(left), groups.find(right)
            gap += low_x - high_x
            if low != high:
                before[high][low] = max(gap, before[high].get(low, gap))
            elif gap > 1e-6:
                strained.add(low)
        if strained:
            rings = [[group] for group in strained]
        else:
            try:
                xs = _balanced(list(TopologicalSorter(before).static_order()), before)
                return {node: xs[groups.find(node)[0]] + groups.find(node)[1] for node in nodes}
            except CycleError as error:
                rings = [error.args[1]]
        last = {groups.find(tie[0])[0]: index for index, tie in enumerate(ties)}
        dropped = {max(last[group] for group in ring if group in last) for ring in rings}
        ties = [tie for index, tie in enumerate(ties) if index not in dropped]


def spaced(nodes: list[int], width: float) -> list[Gap]:
    return [(left, right, width / (len(nodes) - 1)) for left, right in pairwise(nodes)]


class _Groups:
    """Tied nodes move as one. `find` gives the node that stands for them, and how far right of it this one is."""

    def __init__(self, ties: list[Gap]) -> None:
        self._parents: dict[int, tuple[int, float]] = {}
        for left, right, gap in ties:
            (low, low_x), (high, high_x) = self.find(left), self.find(right)
            if low != high:
                self._parents[high] = (low, low_x + gap - high_x)

    def find(self, node: int) -> tuple[int, float]:
        x = 0.0
        while node in self._parents:
            node, offset = self._parents[node]
            x += offset
        return node, x


def _balanced(order: list[int], before: dict[int, dict[int, float]]) -> dict[int, float]:
    """Packing to the left, then the right, then the left again pulls in the loose ends on both sides."""
    after: dict[int, dict[int, float]] = defaultdict(dict)
    for high, lows in before.items():
        for low, gap in lows.items():
            after[low][high] = gap

    def leftmost(start: dict[int, float]) -> dict[int, float]:
        xs: dict[int, float] = {}
        for node in order:
            xs[node] = max((xs[low] + gap for low, gap in before[node].items()), default=start.get(node, 0))
        return xs

    right = leftmost({})
    for node in reversed(order):
        right[node] = min((right[high] - gap for high, gap in after[node].items()), default=right[node])
    left = leftmost(right)
    return {node: (left[node] + right[node]) / 2 for node in order}
