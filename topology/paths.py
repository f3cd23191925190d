"""Every way in which a train can do its day's work, as a graph of legs: one leg for each route taken."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

from blockpost.topology.driving import Stand, beneath, calls_on, turn
from blockpost.topology.layout import Layout
from blockpost.topology.timetable import Action, Unit

MOST_LEGS = 200_000

_State = tuple[Stand, int]  # and the next call to make


@dataclass(eq=False, slots=True)
class Leg:
    """A train's run over one route. Metres count from the start of `steps`."""

    route: int
    steps: tuple[int, ...]  # from under the tail to the end of the route
    origin_m: float  # the route's signal
    from_m: float
    to_m: float
    calls: list[tuple[int, float]]
    ending: Action | None = None  # set if the leg ends in a reversal, in stabling or beyond a boundary
    onward: _State | None = None
    successors: list["Leg"] = field(default_factory=list)


@dataclass(slots=True)
class Paths:
    """`legs` is in running order, and each lies on a complete path. With none, the work is impossible."""

    first: list[Leg]
    legs: list[Leg]
    calls_reached: int


def pattern(unit: Unit) -> Hashable:
    """Units with equal patterns have the same paths."""
    return unit.entry, unit.head_m, unit.stock.length_m, tuple((c.place, c.action) for c in unit.calls)


def find_paths(layout: Layout, unit: Unit) -> Paths:
    """Searches depth first. A path that comes back to where it was, with no call made, is dropped."""
    start: _State = (Stand(unit.entry, (), unit.head_m), 0)
    viable: dict[_State, list[Leg]] = {start: []}
    open_states = {start}
    stack = [(start, list(_legs_from(layout, unit, start))[::-1])]
    finished: list[Leg] = []
    reached = 0
    while stack and len(viable) < MOST_LEGS:
        state, untried = stack[-1]
        if not untried:
            stack.pop()
            open_states.remove(state)
            continue
        leg = untried[-1]
        if leg.onward is not None and leg.onward not in viable:
            viable[leg.onward] = []
            open_states.add(leg.onward)
            stack.append((leg.onward, list(_legs_from(layout, unit, leg.onward))[::-1]))
            continue
        untried.pop()
        if leg.calls:
            last, _ = leg.calls[-1]
            reached = max(reached, last + (leg.onward is not None or leg.ending is None))
        if leg.onward is not None and leg.onward not in open_states:
            leg.successors = viable[leg.onward]
        if leg.successors or leg.ending in (Action.STABLE, Action.LEAVE):
            viable[state].append(leg)
            finished.append(leg)
    return Paths([], [], reached) if stack else Paths(viable[start], finished[::-1], reached)


def _legs_from(layout: Layout, unit: Unit, state: _State) -> Iterator[Leg]:
    stand, call = state
    behind = stand.steps[: len(stand.steps) - stand.overlap]
    origin_m, length_m = layout.length_m(behind), unit.stock.length_m
    occupied = {layout.steps[step].section for step in behind}  # round a tight loop, a train would meet its own tail
    for index in layout.routes_from.get(stand.signal, ()):
        route = layout.routes[index]
        if not stand.can_take(route) or not occupied.isdisjoint(route.sections):
            continue
        made = calls_on(layout, route, stand.head_m - origin_m, length_m, unit.calls, call)
        made = [(number, origin_m + at_m) for number, at_m in made]
        leg = Leg(index, behind + route.steps, origin_m, stand.head_m, origin_m + route.length_m, made)
        next_call = call + len(made)
        last, last_m = (unit.calls[next_call - 1], made[-1][1]) if made else (None, 0.0)

        if last and last.action in (Action.REVERSE, Action.STABLE):
            leg.to_m, leg.ending = last_m, last.action
            if last.action is Action.REVERSE and (turned := turn(layout, leg.steps, last_m, length_m)):
                leg.onward = (turned, next_call)
        elif route.next_signal is not None:
            if last and last.stops and last_m > origin_m + route.visits[-1].start_m:
                leg.to_m = last_m  # it waits at the platform, not at the signal
            first, _, start_m = beneath(layout, leg.steps, leg.to_m, length_m)
            waiting = Stand(route.next_signal, leg.steps[first:], round(leg.to_m - start_m, 6))
            leg.onward = (waiting, next_call)
        elif route.boundary is not None:
            leave = unit.calls[next_call]
            if leave.action is Action.LEAVE and leave.place in (None, route.boundary):
                leg.calls.append((next_call, leg.to_m))
                leg.to_m, leg.ending = leg.to_m + length_m, Action.LEAVE
        yield leg
