"""The books of safe control: what rounds compete for, which moves take and give it, and who holds or needs it.

Resources are the sectors that are in more than one zone, and the reservations of zones whose repeated stretches
depend on such sectors. Elsewhere the cuts of a zone keep their order, and the synchronisation rule is enough.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

from blockpost.topology.yard.model import Step, Yard
from blockpost.topology.yard.net import Net
from blockpost.topology.yard.zones import stretches

RANK = attrgetter("rank")


@dataclass(slots=True, eq=False)
class Round:
    route: int
    number: int
    rank: int  # rises along the supervisor's order
    to_take: list[int]  # for each use
    held: list[int]
    needs: int  # a bit for each resource
    holds: int = 0


@dataclass(slots=True, eq=False)
class Resource:
    bit: int
    capacity: int
    most_lacked: int = 1  # by any one round
    uses: dict[int, list[int]] = field(default_factory=dict)  # the indexes of each route's
    holders: list[Round] = field(default_factory=list)  # once for each hold
    needers: set[Round] = field(default_factory=set)
    refused: set[int] = field(default_factory=set)  # transitions, which ask again when it is next given back

    def lack(self, own: Round) -> int:
        """How many of the round's zones have yet to take it, and do not hold it."""
        return sum(1 for index in self.uses[own.route] if own.to_take[index] and not own.held[index])

    def is_awaited(self, rank: int) -> bool:
        """Whether a round before this rank has yet to give it back."""
        return any(own.rank < rank for own in chain(self.holders, self.needers))

    def crowded_out(self, rank: int) -> list[Round]:
        """The rounds up to this rank that one more hold at it would leave short of a doubled sector."""
        holders = self.holders
        spare = self.capacity - len(holders) - 1
        if spare >= self.most_lacked:
            return []
        ranks = sorted([rank, *map(RANK, holders)])
        # A round has the spare tracks and those held before it; so one after this bound has enough, whatever it lacks.
        bound = min(rank, ranks[min(self.most_lacked - spare, len(ranks)) - 1])
        if self.most_lacked == 1:
            return [other for other in self.needers if other.rank <= bound and other not in holders]
        early = [other for other in self.needers if other.rank <= bound]
        return [other for other in early if self.lack(other) > spare + bisect_left(ranks, other.rank)]


@dataclass(slots=True, eq=False)
class Use:
    """One zone's use of one resource."""

    index: int  # among its route's
    resource: Resource
    rate: int
    # For each step that takes it: the places that cuts come from, and how many from each make one taking.
    taken_from: dict[Step | None, list[tuple[int, int]]] = field(default_factory=dict)
    given_from: set[int] = field(default_factory=set)


class Uses(NamedTuple):
    resources: dict[int, Resource]  # by place
    routes: list[int]  # the number of each transition's
    by_route: list[list[Use]]
    takes: list[list[Use]]  # by transition
    gives: list[list[Use]]


def find_uses(yard: Yard, net: Net) -> Uses:
    resources = {place: Resource(1 << bit, net.marking[place]) for bit, place in enumerate(_contested(yard, net))}
    numbers = {route: number for number, route in enumerate(yard.routes)}
    uses = Uses(resources, [numbers[own.route] for own in net.transitions], [[] for _ in yard.routes], [], [])
    found: dict[tuple[Step, int], Use] = {}
    for transition, route in zip(net.transitions, uses.routes, strict=True):
        uses.takes.append([])
        for place, _ in transition.inputs:
            if resource := resources.get(place):
                if (use := found.get((transition.zone, place))) is None:
                    use = found[transition.zone, place] = Use(len(uses.by_route[route]), resource, transition.zone.rate)
                    uses.by_route[route].append(use)
                    resource.uses.setdefault(route, []).append(use.index)
                    resource.most_lacked = max(resource.most_lacked, len(resource.uses[route]))
                use.taken_from.setdefault(transition.end, []).append((transition.source, transition.rate // use.rate))
                uses.takes[-1].append(use)
    for transition in net.transitions:
        uses.gives.append([found[transition.old_zone, place] for place, _ in transition.outputs if place in resources])
        for use in uses.gives[-1]:
            use.given_from.add(transition.source)
    return uses


def _contested(yard: Yard, net: Net) -> list[int]:
    """The places that are resources."""
    zones = [zone for route in yard.routes for zone in route.zones]
    users = Counter(sector for zone in zones for sector in {step.sector for step in zone})
    places = [place for sector, place in net.free.items() if users[sector] > 1]
    for zone in zones:
        if len(own := stretches(zone)) > 1:
            span = zone[zone.index(own[0].repeated[0]) : zone.index(own[-1].repeated[-1]) + 1]
            if any(users[step.sector] > 1 for step in span):
                places += net.locks[zone[0]].values()
    return places


def rounds_under_way(uses: list[Use], departed: Sequence[int]) -> Iterator[tuple[int, list[tuple[Use, int, int]]]]:
    """Of one route, from the firings on each place: each round's number, and what it has taken and kept of each use."""
    counts = [
        (
            use,
            [max([-(-departed[place] // parts) for place, parts in own]) for own in use.taken_from.values()],
            [departed[place] for place in use.given_from],
        )
        for use in uses
    ]
    first = min([min(given) // use.rate for use, _, given in counts], default=0)
    end = max([-(-max(taken) // use.rate) for use, taken, _ in counts], default=0)
    for number in range(first, end):
        progress = []
        for use, taken, given in counts:
            before, rate = number * use.rate, use.rate
            if times := sum([min(count - before, rate) for count in taken if count > before]):
                returned = sum([min(count - before, rate) for count in given if count > before])
                progress.append((use, times, times - returned))
        yield number, progress
