"""Moves things that must keep their order so that the links between them become as short as they can be.

The weighted sum of the links' lengths is least when the places are the potentials of a cheapest flow, in which a link
carries up to its weight for nothing, and each rule of order carries any amount at a gain of one. The flow is found by
successive shortest paths. The order holds after every step, so a search that grows too large is simply given up.
"""

from collections.abc import Iterable
from heapq import heappop, heappush
from itertools import count

MOST_SEARCHED = 1000
_UNLIMITED = 10**9


def shorten_links(places: list[int], order: Iterable[tuple[int, int]], links: Iterable[tuple[int, int, int]]) -> None:
    """In each pair of `order`, the second already has a higher place than the first. A link is two and a weight."""
    flow = _Flow(places)
    for first, second in order:
        flow.add(first, second, -1, _UNLIMITED, 0)
    for one, other, weight in links:
        arc = flow.add(one, other, 0, weight, weight)
        if places[one] != places[other]:
            flow.send(arc + (places[other] > places[one]), weight)
    for source in range(len(places)):
        while flow.excess[source] > 0 and flow.drain(source):
            pass


class _Flow:
    """Arcs come in pairs: `arc ^ 1` is the way back."""

    def __init__(self, places: list[int]) -> None:
        self._places, self.excess = places, [0] * len(places)
        self._leaving: list[list[tuple[int, int, int]]] = [[] for _ in places]  # the arc, its head and its cost
        self._heads: list[int] = []
        self._room: list[int] = []

    def add(self, tail: int, head: int, cost: int, room: int, room_back: int) -> int:
        arc = len(self._heads)
        self._leaving[tail].append((arc, head, cost))
        self._leaving[head].append((arc + 1, tail, -cost))
        self._heads += [head, tail]
        self._room += [room, room_back]
        return arc

    def send(self, arc: int, amount: int) -> None:
        self._room[arc] -= amount
        self._room[arc ^ 1] += amount
        self.excess[self._heads[arc]] += amount
        self.excess[self._heads[arc ^ 1]] -= amount

    def drain(self, source: int) -> bool:
        """Sends some of its excess to the nearest that lacks any, if that is near enough."""
        places, room, order = self._places, self._room, count()
        queue, reached = [(0, 0, source, -1)], dict[int, tuple[int, int]]()
        while queue and len(reached) < MOST_SEARCHED:
            distance, _, here, arc = heappop(queue)
            if here in reached:
                continue
            reached[here] = distance, arc
            if self.excess[here] < 0:
                break
            for arc, head, cost in self._leaving[here]:
                if room[arc] and head not in reached:
                    heappush(queue, (distance + cost + places[head] - places[here], next(order), head, arc))
        else:
            return False
        for other, (own, _) in reached.items():
            places[other] += distance - own
        amount, path = min(self.excess[source], -self.excess[here]), list[int]()
        while here != source:
            path.append(reached[here][1])
            here = self._heads[path[-1] ^ 1]
        amount = min(amount, *(room[arc] for arc in path))
        for arc in path:
            self.send(arc, amount)
        return True
