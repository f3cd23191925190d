"""Safe control: a banker's algorithm over the rounds that are under way.

Invariant: the rounds stand in an order in which each could finish alone, once those before it have finished and while
those after it stand still. A round can, if each of its zones can have one track of every sector that it has yet to
enter. So for every round and resource:

    zones of the round that lack the resource + holds on it by this round and later ones <= its capacity

The first round can always move without breaking this, so the yard cannot deadlock. The order is only a witness, and
nobody waits for it: a move that breaks it is still allowed if the mover, with the rounds that are in its own way, can
go ahead of those that object.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence

from blockpost.topology.yard.model import Yard
from blockpost.topology.yard.net import Net
from blockpost.topology.yard.resources import RANK, Resource, Round, Use, find_uses, rounds_under_way

Key = tuple[int, int]  # of a round: its route's number, and its own on that route


class Supervisor:
    def __init__(self, yard: Yard, net: Net) -> None:
        self._net = net
        self._resources, self._routes, self._uses, self.takes, self.gives = find_uses(yard, net)
        self._to_take = [[use.rate * len(use.taken_from) for use in uses] for uses in self._uses]
        self._needed = [{use.resource for use in uses} for uses in self._uses]
        self._doubled = [resource for resource in self._resources.values() if resource.capacity > 1]
        self._needs = [sum(resource.bit for resource in needed) for needed in self._needed]
        self._all = (1 << len(self._resources)) - 1
        self._clear()

    def _clear(self) -> None:
        for resource in self._resources.values():
            resource.holders.clear()
            resource.needers.clear()
            resource.refused.clear()
        self._rounds: dict[Key, Round] = {}
        self._order: list[Round] = []
        self._next_rank = 0
        # A bit for each doubled sector with room enough for any round, whatever the order.
        self._roomy = sum(resource.bit for resource in self._doubled)
        self._refused: list[dict[int, tuple[Resource, int]]] = [{} for _ in self._uses]  # and the round's number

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
            if isinstance(verdict, Resource):
                self._refuse(transition, number, verdict)
                return None
            mover = mover or self._begin(route, number)
            if verdict is not None:
                recalled = self._promote(mover, *verdict)
            for use in takes:
                self._take(mover, use)
        assert mover
        for use in self.gives[transition]:
            self._give(mover, use, recalled)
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
        if isinstance(verdict, Resource):
            return None
        order += [] if mover else [key]
        if verdict is None:
            return order
        first, promoted = verdict[0], [*((own.route, own.number) for own in verdict[1]), key]
        return order[:first] + promoted + [own for own in order[first:] if own not in promoted]

    def _judge(self, takes: list[Use], route: int, mover: Round | None) -> Resource | tuple[int, list[Round]] | None:
        """None if the order can stay; else where in it the mover must go, behind which others; or what forbids that."""
        rank = mover.rank if mover else self._next_rank
        objectors: dict[int, tuple[int, Resource]] = {}  # the rank of the earliest on each route
        for use in takes:
            resource = use.resource
            if resource.capacity == 1:
                found = [other for other in resource.needers if other.rank < rank]
            else:
                found = resource.crowded_out(rank)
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
        first = bisect_left(order, min(earliest for earliest, _ in objectors.values()), key=RANK)
        window = order[first : bisect_left(order, rank, key=RANK)]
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

    def _promote(self, mover: Round, first: int, promoted: list[Round]) -> list[int]:
        promoted.append(mover)
        end = bisect_left(self._order, mover.rank, key=RANK) + 1
        window, ahead = self._order[first:end], set(promoted)
        self._order[first:end] = changed = promoted + [own for own in window if own not in ahead]
        for own, rank in zip(changed, list(map(RANK, window)), strict=True):
            own.rank = rank
        # The mover's route asks again. So must a round that has passed all those which were to recall it.
        recalled = []
        for route in {own.route for own in promoted}:
            for transition, (resource, number) in list(self._refused[route].items()):
                refused = self._rounds.get((route, number))
                if route == mover.route or (refused and refused in ahead and not resource.is_awaited(refused.rank)):
                    resource.refused.remove(transition)
                    del self._refused[route][transition]
                    recalled.append(transition)
        return recalled

    def _begin(self, route: int, number: int) -> Round:
        to_take = self._to_take[route]
        own = Round(route, number, self._next_rank, to_take.copy(), [0] * len(to_take), self._needs[route])
        self._next_rank += 1
        self._rounds[route, number] = own
        self._order.append(own)
        for resource in self._needed[route]:
            resource.needers.add(own)
        return own

    def _take(self, own: Round, use: Use, taken: int = 1, kept: int = 1) -> None:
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

    def _give(self, own: Round, use: Use, recalled: list[int]) -> None:
        """Adds to `recalled` the transitions that were refused for the resource."""
        resource = use.resource
        own.held[use.index] -= 1
        resource.holders.remove(own)
        if resource.capacity == 1 or own not in resource.holders:
            own.holds ^= resource.bit
        if resource.capacity > 1 and len(resource.holders) + resource.most_lacked <= resource.capacity:
            self._roomy |= resource.bit
        if resource.refused:
            for other in resource.refused:
                del self._refused[self._routes[other]][other]
            recalled += resource.refused
            resource.refused.clear()

    def _refuse(self, transition: int, number: int, resource: Resource) -> None:
        resource.refused.add(transition)
        self._refused[self._routes[transition]][transition] = (resource, number)

    def restore(self, departed: Sequence[int], order: Iterable[Key], refused: Iterable[tuple[int, int]] = ()) -> bool:
        """Takes up a state from the number of firings on each place, and says whether it has a safe order.

        The given order is kept if it is safe, and the refusals that still hold with it.
        """
        self._clear()
        for route, uses in enumerate(self._uses):
            for number, progress in rounds_under_way(uses, departed):
                own = self._begin(route, number)
                for use, taken, kept in progress:
                    self._take(own, use, taken, kept)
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
            if is_own or resource.is_awaited(rank):
                self._refuse(transition, number, resource)
        return True

    def _find_order(self, unplaced: list[Round]) -> bool:
        """Each time, the first round that could finish. One that finishes never hinders another."""
        free = {resource: resource.capacity - len(resource.holders) for resource in self._resources.values()}
        next_on_route = {own.route: own.number for own in reversed(self._order)}
        self._order = []
        while unplaced:
            for own in unplaced:
                if own.number == next_on_route[own.route] and all(
                    free[resource] >= resource.most_lacked or free[resource] >= resource.lack(own)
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
