"""Looks for deadlocks at any timing, breadth first over the markings of the net.

Where a transition is enabled that nothing can disable and that hinders no other, it must fire on every way to a dead
marking, and may as well fire first. Trying it alone loses no dead marking, and lengthens the way to none.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from blockpost.topology.errors import InputError
from blockpost.topology.yard.controls import controlled_net
from blockpost.topology.yard.figures import Cut
from blockpost.topology.yard.model import Step, Yard
from blockpost.topology.yard.net import Net, Transition
from blockpost.topology.yard.supervisor import Key, Supervisor

USUAL_STATES = 1_000_000
MOST_BYTES = 2**30
MOST_TRANSITIONS = 2000
MOST_DEADLOCKS = 100
_BYTES_A_STATE = 250  # besides its marking
_BYTES_A_ROUND = 64  # in its order

_State = tuple[int, tuple[Key, ...]]  # a packed marking, and the supervisor's order where that matters


@dataclass(frozen=True)
class Deadlock:
    standing: list[Cut]
    way: list[str]  # a shortest sequence of firings from the empty yard, in words


@dataclass(frozen=True)
class Search:
    deadlocks: list[Deadlock]  # nearest first; one for each way of sharing the sectors among the routes
    states: int
    is_complete: bool  # if not, it stopped at a limit, and there may be other deadlocks


class Space:
    """The states of a net. A marking is one integer, with a field for each place and a guard bit above each field."""

    def __init__(self, yard: Yard, control: str, is_reduced: bool = True) -> None:
        net = self.net = controlled_net(yard, control)
        if len(net.transitions) > MOST_TRANSITIONS:
            raise InputError(
                f"{yard.source}: its net has {len(net.transitions):,} transitions; the limit for a search is "
                f"{MOST_TRANSITIONS:,}"
            )
        supervisor = self._supervisor = Supervisor(yard, net) if control == "safe" else None
        self._keeps_order = bool(supervisor and supervisor.depends_on_order)
        most = max(*net.marking, *(weight for own in net.transitions for _, weight in own.inputs + own.outputs))
        most = max(most, *(route.rounds * step.rate for route in yard.routes for step in route.steps))
        self._width = width = most.bit_length() + 1
        places = len(net.marking)
        self._guards = sum(1 << (place + 1) * width - 1 for place in range(places))
        self._busy = sum(((1 << width) - 1) << place * width for place in (*net.loads, *net.supplies))
        self.first: _State = (sum(tokens << place * width for place, tokens in enumerate(net.marking)), ())

        # The supervisor needs the firings on each place. They follow from the marking, so add no states.
        self._counted = sorted({own.source for own in net.transitions}) if supervisor else []
        counters = {place: 1 << (places + index) * width for index, place in enumerate(self._counted)}
        free = _unrivalled(yard, net) if is_reduced else set()
        if supervisor and self._keeps_order:  # which any move that it sees may change
            free -= {own for n, own in enumerate(net.transitions) if supervisor.takes[n] or supervisor.gives[n]}
        self._free: list[tuple[int, int, int]] = []
        self._competing: list[tuple[int, int, int]] = []
        for number, own in enumerate(net.transitions):
            taken, given = (
                sum(weight << place * width for place, weight in arcs) for arcs in (own.inputs, own.outputs)
            )
            change = given - taken + counters.get(own.source, 0)
            (self._free if own in free else self._competing).append((number, taken, change))

    def successors(self, state: _State) -> Iterator[tuple[int, _State]]:
        marking, order = state
        guards, guarded, supervisor = self._guards, marking | self._guards, self._supervisor
        for number, taken, change in self._free:
            if (guarded - taken) & guards == guards:
                yield number, (marking + change, order)
                return
        enabled = [
            (number, change) for number, taken, change in self._competing if (guarded - taken) & guards == guards
        ]
        departed = [0] * len(self.net.marking)
        if supervisor and enabled:
            counts = self._fields(marking >> len(departed) * self._width, len(self._counted))
            for place, count in zip(self._counted, counts, strict=True):
                departed[place] = count
            if not supervisor.restore(departed, order):
                return
        for number, change in enabled:
            transition, new_order = self.net.transitions[number], list[Key]()
            if supervisor:
                if (allowed := supervisor.would_admit(number, departed[transition.source] // transition.rate)) is None:
                    continue
                new_order = allowed if self._keeps_order else []
            yield number, (marking + change, tuple(new_order))

    def is_done(self, state: _State) -> bool:
        return not state[0] & self._busy

    def marking(self, state: _State) -> list[int]:
        return self._fields(state[0], len(self.net.marking))

    def _fields(self, packed: int, count: int) -> list[int]:
        mask = (1 << self._width) - 1
        return [packed >> shift & mask for shift in range(0, count * self._width, self._width)]


def _unrivalled(yard: Yard, net: Net) -> set[Transition]:
    """The transitions that, once enabled, nothing can disable, and that hinder no other."""
    takers: dict[int, list[Transition]] = defaultdict(list)
    for own in net.transitions:
        for place, _ in own.inputs[1:]:
            takers[place].append(own)

    def is_uncontested(rivals: list[Transition]) -> bool:
        if len({own.end for own in rivals}) == 1:  # it comes to the same, whichever part claims a join
            return True
        # Or they all come from one single sector, so that only one at a time is there to ask.
        starts = {own.start.sector if own.start and not own.start.is_split else None for own in rivals}
        return len(starts) == 1 and (sector := starts.pop()) is not None and yard.sectors[sector].capacity == 1

    uncontested = {place for place, rivals in takers.items() if is_uncontested(rivals)}
    return {own for own in net.transitions if all(place in uncontested for place, _ in own.inputs[1:])}


def find_deadlocks(yard: Yard, *, control: str = "safe", most_states: int = USUAL_STATES) -> Search:
    """Tries every order in which the yard's wagons could move, whatever the times. Raises InputError."""
    if most_states < 1:
        raise InputError(f"the limit on states, {most_states}, must be 1 or more")
    space = Space(yard, control)
    reached: dict[_State, tuple[_State, int] | None] = {space.first: None}
    queue, found, is_complete = [space.first], dict[frozenset[tuple[str, str]], Deadlock](), True
    used_bytes = 0
    for state in queue:
        is_dead = True
        for number, successor in space.successors(state):
            is_dead = False
            if successor not in reached:
                used_bytes += _BYTES_A_STATE + successor[0].bit_length() // 7 + _BYTES_A_ROUND * len(successor[1])
                if len(reached) == most_states or used_bytes > MOST_BYTES:
                    return Search(list(found.values()), len(reached), False)
                reached[successor] = (state, number)
                queue.append(successor)
        if is_dead and not space.is_done(state):
            standing = _standing(space.net, space.marking(state))
            if (sharing := frozenset((cut.sector, cut.route) for cut in standing)) not in found:
                if len(found) == MOST_DEADLOCKS:
                    is_complete = False
                    break
                way, back = [], reached[state]
                while back:
                    way.append(str(space.net.transitions[back[1]]))
                    back = reached[back[0]]
                found[sharing] = Deadlock(standing, way[::-1])
    return Search(list(found.values()), len(reached), is_complete)


def _standing(net: Net, marking: list[int]) -> list[Cut]:
    cuts, parts = [], Counter[tuple[str, Step]]()
    for place, (route, step, wagons) in net.loads.items():
        if wagons == step.wagons:
            cuts += [Cut(step.sector, route.id, wagons)] * marking[place]
        elif marking[place]:
            parts[route.id, step] += wagons * marking[place]
    cuts += [Cut(step.sector, route, wagons) for (route, step), wagons in parts.items()]
    return sorted(cuts, key=lambda cut: net.free[cut.sector])
