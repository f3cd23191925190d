"""Every way in which a train can do its day's work, as a graph of legs: one leg for each route taken."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace

from blockpost.topology.model.driving import Stand, beneath, may_be_made, tracks_met, turn
from blockpost.topology.model.gradients import gradient_limits, too_steep
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.timetable import Action, Call, Unit

MOST_LEGS = 200_000

_State = tuple[Stand, int]  # and the next call to make


@dataclass(eq=False, slots=True)
class Leg:
    """A train's run over one route. Metres count from the start of `edges`."""

    route: int
    edges: tuple[int, ...]  # from under the tail to the end of the route
    origin_m: float  # the route's signal
    from_m: float
    to_m: float
    calls: list[tuple[int, float]]
    next_call: int  # at its start; its stock is `stock_before` that, since a join or a division ends a leg
    ending: Action | None = None  # set if the leg ends in a reversal, in stabling or beyond a boundary
    onward: _State | None = None
    successors: list["Leg"] = field(default_factory=list)
    tracks: dict[int, int] = field(default_factory=dict)  # call -> the section in which it is made
    runs_through: tuple[tuple[int, int], ...] = ()  # each call, and a track that it passes to reach the booked one


@dataclass(eq=False, slots=True)
class Paths:
    """`legs` is in running order, and each lies on a complete path. With none, the work is impossible."""

    first: list[Leg]
    legs: list[Leg]
    calls_reached: int
    is_cut_short: bool = False  # the search gave up at its limit


def pattern(unit: Unit) -> Hashable:
    """Units with equal patterns have the same paths."""
    calls = tuple(
        (call.place, call.action, call.is_track_inner and call.track, call.stopping_place and _with_others(call))
        for call in unit.calls
    )
    return unit.entry, unit.head_m, unit.stock.length_m, gradient_limits(unit.stock), calls


def _with_others(call: Call) -> Hashable:
    changes = tuple((change.is_join, change.is_at_front, change.stock) for change in call.changes)
    return call.stopping_place, call.sharing, changes, call.joins is not None


def find_paths(layout: Layout, unit: Unit) -> Paths:
    """A train that is booked to end or reverse beyond another track of the station may do so nowhere else."""
    paths = _search(layout, unit)
    for index in sorted({index for leg in paths.legs for index, _ in leg.runs_through}):
        if unit.calls[index].action in (Action.REVERSE, Action.STABLE):
            paths = on_booked_track(layout, unit, paths, index) or paths
    return paths


def on_booked_track(layout: Layout, unit: Unit, paths: Paths, index: int) -> Paths | None:
    """Those of the paths that make a call on its booked track, if there are any."""
    track = unit.calls[index].track
    kept = _only(paths, lambda leg: index not in leg.tracks or layout.sections[leg.tracks[index]].track == track)
    return kept if kept.first else None


def sections_run_through(layout: Layout, unit: Unit, index: int) -> set[int]:
    """The tracks of a call's station that the train runs through on the way to its booked one."""
    legs = find_paths(layout, unit).legs if unit.calls[index].is_track_inner else []
    return {section for leg in legs for call, section in leg.runs_through if call == index}


def _only(paths: Paths, is_allowed: Callable[[Leg], bool]) -> Paths:
    if all(map(is_allowed, paths.legs)):
        return paths
    copies: dict[Leg, Leg] = {}
    for leg in filter(is_allowed, reversed(paths.legs)):
        successors = [copies[onward] for onward in leg.successors if onward in copies]
        if successors or not leg.successors:
            copies[leg] = replace(leg, successors=successors)
    first = [copies[leg] for leg in paths.first if leg in copies]
    reached, legs = set(first), []
    for leg in reversed(copies.values()):
        if leg in reached:
            legs.append(leg)
            reached.update(leg.successors)
    return Paths(first, legs, paths.calls_reached)


def _search(layout: Layout, unit: Unit) -> Paths:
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
    return Paths([], [], reached, is_cut_short=True) if stack else Paths(viable[start], finished[::-1], reached)


def _legs_from(layout: Layout, unit: Unit, state: _State) -> Iterator[Leg]:
    stand, call = state
    behind = stand.edges[: len(stand.edges) - stand.edges_past_signal]
    stock = unit.stock_before(call)
    origin_m, length_m = layout.length_m(behind), stock.length_m
    occupied = {layout.edges[edge].section for edge in behind}  # round a tight loop, a train would meet its own tail
    for index in layout.routes_from.get(stand.signal, ()):
        route = layout.routes[index]
        if not stand.can_take(route) or not occupied.isdisjoint(route.sections):
            continue
        met = list(tracks_met(layout, route, stand.head_m - origin_m, length_m, unit.calls, call))
        made = [(number, origin_m + at_m) for number, _, at_m in met if at_m is not None]
        leg = Leg(index, behind + route.edges, origin_m, stand.head_m, origin_m + route.length_m, made, call)
        if met:
            leg.tracks = {number: section for number, section, at_m in met if at_m is not None}
            leg.runs_through = tuple((number, section) for number, section, at_m in met if at_m is None)
            if not all(may_be_made(unit.calls[number], route, section) for number, section in leg.tracks.items()):
                continue
        next_call = call + len(made)
        last, last_m = (unit.calls[next_call - 1], made[-1][1]) if made else (None, 0.0)
        shift_m, leaving_m = 0.0, length_m
        if last and last.changes:
            shift_m, leaving_m = unit.front_shift_m(next_call - 1), unit.stock_after(next_call - 1).length_m

        if last and last.action in (Action.REVERSE, Action.STABLE):
            leg.to_m, leg.ending = last_m, last.action
            if last.action is Action.REVERSE and (turned := turn(layout, leg.edges, last_m + shift_m, leaving_m)):
                leg.onward = (turned, next_call)
        elif route.next_signal is not None:
            if last and last.stops and last_m > origin_m + route.visits[-1].start_m:
                leg.to_m = last_m  # it waits at the platform, not at the signal
            first, _, start_m = beneath(layout, leg.edges, leg.to_m + shift_m, leaving_m)
            waiting = Stand(route.next_signal, leg.edges[first:], round(leg.to_m + shift_m - start_m, 6))
            leg.onward = (waiting, next_call)
        elif route.boundary is not None:
            leave = unit.calls[next_call]
            if leave.action is Action.LEAVE and leave.place in (None, route.boundary):
                leg.calls.append((next_call, leg.to_m))
                leg.to_m, leg.ending = leg.to_m + length_m, Action.LEAVE
        if not too_steep(layout, stock, leg.edges, leg.from_m, leg.to_m):
            yield leg
