"""Safe control: a banker's algorithm over the rounds that are under way.

Invariant: the rounds stand in an order in which each could finish alone, once those before it have finished and while
those after it stand still. A round can, if each of its zones can have one track of every sector that it has yet to
enter. So for every round and resource:

    zones of the round that lack the resource + holds on it by this round and later ones <= its capacity

The first round can always move without breaking this, so the yard cannot deadlock. The order is only a witness, and
nobody waits for it: a move that breaks it is still allowed if the mover, with the rounds that are in its own way, can
go ahead of those that object.

Resources are the sectors that are in more than one zone, and the reservations of zones whose repeated stretches
depend on such sectors. Elsewhere the cuts of a zone keep their order, and the synchronisation rule is enough.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from operator import attrgetter

from blockpost.topology.yard.model import Step, Yard
from blockpost.topology.yard.net import Net
from blockpost.topology.yard.zones import stretches

Key = tuple[int, int]  # of a round: its route's number, and its own on that route
_RANK = attrgetter("rank")


@dataclass(slots=True, eq=False)
class _Resource:
    bit: int
    capacity: int
    most_lacked: int = 1  # by any one round
    uses: dict[int, list[int]] = field(default_factory=dict)  # the indexes of each route's
    holders: list["_Round"] = field(default_factory=list)  # once for each hold
    needers: set["_Round"] = field(default_factory=set)
    refused: set[int] = field(default_factory=set)  # transitions, which ask again when it is next given back


@dataclass(slots=True, eq=False)
class _Use:
    """One zone's use of one resource."""

    index: int  # among its route's
    resource: _Resource
    rate: int
    # For each step that takes it: the places that cuts come from, and how many from each make one taking.
    taken_from: dict[Step | None, list[tuple[int, int]]] = field(default_factory=dict)
    given_from: set[int] = field(default_factory=set)


@dataclass(slots=True, eq=False)
class _Round:
    route: int
    number: int
    rank: int
    to_take: list[int]  # for each use
    held: list[int]
    needs: int  # a bit for each resource
    holds: int = 0


class Supervisor:
    def __init__(self, yard: Yard, net: Net) -> None:
        self._net = net
        self._resources = {
            place: _Resource(1 << bit, net.marking[place]) for bit, place in enumerate(_contested(yard, net))
        }
        numbers = {route: number for number, route in enumerate(yard.routes)}
        self._routes = [numbers[transition.route] for transition in net.transitions]
        self._uses: list[list[_Use]] = [[] for _ in yard.routes]
        self.takes: list[list[_Use]] = []
        self.gives: list[list[_Use]] = []
        self._find_uses()
        self._to_take = [[use.rate * len(use.taken_from) for use in uses] for uses in self._uses]
        self._needed = [{use.resource for use in uses} for uses in self._uses]
        self._doubled = [resource for resource in self._resources.values() if resource.capacity > 1]
        self._needs = [sum(resource.bit for resource in needed) for needed in self._needed]
        self._rounds: dict[Key, _Round] = {}
        self._order: list[_Round] = []
        self._next_rank = 0
        self._all = (1 << len(self._resources)) - 1
        # A bit for each doubled sector with room enough for any round, whatever the order.
        self._roomy = sum(resource.bit for resource in self._doubled)
        self._refused: list[dict[int, tuple[_Resource, int]]] = [{} for _ in yard.routes]  # and the round's number

    def _find_uses(self) -> None:
        found: dict[tuple[Step, int], _Use] = {}
        for transition, route in zip(self._net.transitions, self._routes, strict=True):
            self.takes.append([])
            for place, _ in transition.inputs:
                if resource := self._resources.get(place):
                    if (use := found.get((transition.zone, place))) is None:
                        use = _Use(len(self._uses[route]), resource, transition.zone.rate)
                        found[transition.zone, place] = use
                        self._uses[route].append(use)
                        resource.uses.setdefault(route, []).append(use.index)
                        resource.most_lacked = max(resource.most_lacked, len(resource.uses[route]))
                    use.taken_from.setdefault(transition.end, []).append(
                        (transition.source, transition.rate // use.rate)
                    )
                    self.takes[-1].append(use)
        for transition in self._net.transitions:
            places = [place for place, _ in transition.outputs if place in self._resources]
            self.gives.append([found[transition.old_zone, place] for place in places])
            for use in self.gives[-1]:
                use.given_from.add(transition.source)

    @property
    def depends_on_order(self) -> bool:
        """If not, the marking alone decides what is allowed."""
        return bool(self._doubled)

    @property
    def order(self) -> list[Key]:
        return [(own.route, own.number) for own in self._order]

    @property
    def refused(self) -> list[tuple[int, int]]:
        """Each transition that has been refused and not yet recalled, and the place of the resource."""
        places = {resource: place for place, resource in self._resources.items()}
        return sorted((number, places[resource]) for own in self._refused for number, (resource, _) in own.items())

    def admit(self, transition: int, number: int) -> list[int] | None:
        """Asks for an enabled transition that takes or gives a resource to fire for the round of this number.

        If it may, the firing is recorded, and the answer lists the refused transitions that should ask again.
        """
        route, recalled = self._routes[transition], list[int]()
        mover = self._rounds.get((route, number))
        if takes := self.takes[transition]:
            verdict = self._judge(takes, route, mover)
            if isinstance(verdict, _Resource):
                verdict.refused.add(transition)
                self._refused[route][transition] = (verdict, number)
                return None
            mover = mover or self._begin(route, number)
            if verdict is not None:
                recalled = self._promote(mover, *verdict)
            for use in takes:
                self._take(mover, use)
        assert mover
        for use in self.gives[transition]:
            resource = use.resource
            mover.held[use.index] -= 1
            resource.holders.remove(mover)
            if resource.capacity == 1 or mover not in resource.holders:
                mover.holds ^= resource.bit
            if resource.capacity > 1 and len(resource.holders) + resource.most_lacked <= resource.capacity:
                self._roomy |= resource.bit
            if resource.refused:
                for other in resource.refused:
                    del self._refused[self._routes[other]][other]
                recalled += resource.refused
                resource.refused.clear()
        if not (mover.holds or mover.needs):
            del self._rounds[route, number]
            self._order.remove(mover)
        return recalled

    def would_admit(self, transition: int, number: int) -> list[Key] | None:
        """The order that would follow, though it may name a round that is then done. Records nothing."""
        order, key = self.order, (self._routes[transition], number)
        if not self.takes[transition]:
            return order
        mover = self._rounds.get(key)
        verdict = self._judge(self.takes[transition], key[0], mover)
        if isinstance(verdict, _Resource):
            return None
        order += [] if mover else [key]
        if verdict is None:
            return order
        first, promoted = verdict[0], [*((own.route, own.number) for own in verdict[1]), key]
        return order[:first] + promoted + [own for own in order[first:] if own not in promoted]

    def _judge(
        self, takes: list[_Use], route: int, mover: _Round | None
    ) -> _Resource | tuple[int, list[_Round]] | None:
        """None if the order can stay; else where in it the mover must go, behind which others; or what forbids that."""
        rank = mover.rank if mover else self._next_rank
        objectors: dict[int, tuple[int, _Resource]] = {}  # the rank of the earliest on each route
        for use in takes:
            resource = use.resource
            if resource.capacity == 1:
                found = [other for other in resource.needers if other.rank < rank]
            else:
                found = self._crowded_out(resource, rank)
                if mover and mover in found and mover.held[use.index]:
                    return resource
            for other in found:
                if other is not mover and (other.route not in objectors or other.rank < objectors[other.route][0]):
                    objectors[other.route] = (other.rank, resource)
        if not objectors:
            return None
        if route in objectors:
            return objectors[route][1]

        # Back along the order, gathering the rounds that must stay ahead of the mover.
        order, scarce = self._order, (self._all ^ self._roomy) | sum(use.resource.bit for use in takes)
        first = bisect_left(order, min(earliest for earliest, _ in objectors.values()), key=_RANK)
        window = order[first : bisect_left(order, rank, key=_RANK)]
        wanted, latest = (mover.needs if mover else self._needs[route]) & scarce, [-1] * len(self._uses)
        latest[route] = rank
        for other in reversed(window):
            # The earlier rounds of a route go with the latest, and need nothing that it does not.
            if latest[other.route] < 0 and other.holds & wanted:
                if other.route in objectors and objectors[other.route][0] <= other.rank:
                    return objectors[other.route][1]
                latest[other.route] = other.rank
                wanted |= other.needs & scarce
        return first, [other for other in window if other.rank <= latest[other.route]]

    def _crowded_out(self, resource: _Resource, rank: int) -> list[_Round]:
        """The rounds up to this rank that one more hold at it would leave short of a doubled sector."""
        holders = resource.holders
        spare = resource.capacity - len(holders) - 1
        if spare >= resource.most_lacked:
            return []
        ranks = sorted([rank, *map(_RANK, holders)])
        # A round has the spare tracks and those held before it; so one after this bound has enough, whatever it lacks.
        bound = min(rank, ranks[min(resource.most_lacked - spare, len(ranks)) - 1])
        if resource.most_lacked == 1:
            return [other for other in resource.needers if other.rank <= bound and other not in holders]
        early = [other for other in resource.needers if other.rank <= bound]
        return [other for other in early if self._lack(other, resource) > spare + bisect_left(ranks, other.rank)]

    def _lack(self, own: _Round, resource: _Resource) -> int:
        return sum(1 for index in resource.uses[own.route] if own.to_take[index] and not own.held[index])

    def _promote(self, mover: _Round, first: int, promoted: list[_Round]) -> list[int]:
        promoted.append(mover)
        end = bisect_left(self._order, mover.rank, key=_RANK) + 1
        window, ahead = self._order[first:end], set(promoted)
        self._order[first:end] = changed = promoted + [own for own in window if own not in ahead]
        for own, rank in zip(changed, list(map(_RANK, window)), strict=True):
            own.rank = rank
        # The mover's route asks again. So must a round that has passed all those which were to recall it.
        recalled = []
        for route in {own.route for own in promoted}:
            for transition, (resource, number) in list(self._refused[route].items()):
                refused = self._rounds.get((route, number))
                if route == mover.route or (refused and refused in ahead and not _is_awaited(resource, refused.rank)):
                    resource.refused.remove(transition)
                    del self._refused[route][transition]
                    recalled.append(transition)
        return recalled

    def _begin(self, route: int, number: int) -> _Round:
        to_take = self._to_take[route]
        own = _Round(route, number, self._next_rank, to_take.copy(), [0] * len(to_take), self._needs[route])
        self._next_rank += 1
        self._rounds[route, number] = own
        self._order.append(own)
        for resource in self._needed[route]:
            resource.needers.add(own)
        return own

    def _take(self, own: _Round, use: _Use, taken: int = 1, kept: int = 1) -> None:
        resource = use.resource
        own.to_take[use.index] -= taken
        if not own.to_take[use.index] and not any(map(own.to_take.__getitem__, resource.uses[own.route])):
            own.needs ^= resource.bit
            resource.needers.remove(own)
        if kept:
            own.held[use.index] += kept
            own.holds |= resource.bit
            resource.holders += [own] * kept
            if resource.capacity > 1 and len(resource.holders) + resource.most_lacked > resource.capacity:
                self._roomy &= ~resource.bit

    def restore(self, departed: Sequence[int], order: Iterable[Key], refused: Iterable[tuple[int, int]] = ()) -> bool:
        """Takes up a state from the number of firings on each place, and says whether it has a safe order.

        The given order is kept if it is safe, and the refusals that still hold with it.
        """
        for resource in self._resources.values():
            resource.holders.clear()
            resource.needers.clear()
            resource.refused.clear()
        self._rounds, self._order, self._refused = {}, [], [{} for _ in self._uses]
        self._roomy = sum(resource.bit for resource in self._doubled)
        for route, uses in enumerate(self._uses):
            self._restore_route(route, uses, departed)
        places = {key: index for index, key in enumerate(order)}
        unplaced = sorted(self._order, key=lambda own: (places.get((own.route, own.number), len(places)), own.rank))
        if not self._find_order(unplaced):
            return False
        for transition, place in refused:
            if place not in self._resources:
                continue
            route = self._routes[transition]
            number = departed[self._net.transitions[transition].source] // self._net.transitions[transition].rate
            resource, mover = self._resources[place], self._rounds.get((route, number))
            rank = mover.rank if mover else self._next_rank
            # Kept only if the resource is sure to be given back, which recalls the transition.
            is_own = any(use.resource is resource and mover and mover.held[use.index] for use in self.takes[transition])
            if is_own or _is_awaited(resource, rank):
                resource.refused.add(transition)
                self._refused[route][transition] = (resource, number)
        return True

    def _restore_route(self, route: int, uses: list[_Use], departed: Sequence[int]) -> None:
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
            own = self._begin(route, number)
            for use, taken, given in counts:
                before, rate = number * use.rate, use.rate
                if times := sum([min(count - before, rate) for count in taken if count > before]):
                    returned = sum([min(count - before, rate) for count in given if count > before])
                    self._take(own, use, times, times - returned)

    def _find_order(self, unplaced: list[_Round]) -> bool:
        """Each time, the first round that could finish. One that finishes never hinders another."""
        free = {resource: resource.capacity - len(resource.holders) for resource in self._resources.values()}
        next_on_route = {own.route: own.number for own in reversed(self._order)}
        self._order = []
        while unplaced:
            for own in unplaced:
                if own.number == next_on_route[own.route] and all(
                    free[resource] >= resource.most_lacked or free[resource] >= self._lack(own, resource)
                    for resource in self._needed[own.route]
                    if own.needs & resource.bit
                ):
                    break
            else:
                return False
            unplaced.remove(own)
            own.rank = len(self._order)
            self._order.append(own)
            next_on_route[own.route] += 1
            for use, held in zip(self._uses[own.route], own.held, strict=True):
                free[use.resource] += held
        self._next_rank = len(self._order)
        return True


def _is_awaited(resource: _Resource, rank: int) -> bool:
    """Whether a round before this rank has yet to give it back."""
    return any(own.rank < rank for own in chain(resource.holders, resource.needers))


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
