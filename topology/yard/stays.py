"""Reads a run's firings as the stays of cuts in sectors."""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from itertools import count

from msgspec import Struct

from blockpost.topology.yard.engine import Firing
from blockpost.topology.yard.model import Route, Step
from blockpost.topology.yard.net import Kind, Net


class Stay(Struct, gc=False):
    """A cut in a sector, for as long as its length does not change."""

    sector: str
    route: str
    wagons: int
    from_ms: int
    ready_ms: int  # it is worked until then, and waits after
    until_ms: int  # the end of the run, if it is still there
    hold: int  # the same for the stays that follow each other on one track, through a join or a split
    came_from: int  # the hold that it moved here from, or -1
    entered_ms: float  # into the yard: the mean of its wagons
    is_open: bool = True


@dataclass
class History:
    stays: list[Stay] = field(default_factory=list)  # in order of their beginning
    trains: list[Stay] = field(default_factory=list)  # the last of each cut that has left, in order of leaving


def read_history(net: Net, firings: list[Firing], end_ms: int) -> History:
    history, holds = History(), count()
    whole: dict[Step | None, deque[Stay]] = defaultdict(deque)
    joining: dict[Step | None, Stay] = {}
    splitting: dict[Step | None, Stay] = {}

    def begin(step: Step, route: Route, wagons: int, came_from: int, entered_ms: float) -> Stay:
        stay = Stay(step.sector, route.id, wagons, at_ms, due_ms, end_ms, next(holds), came_from, entered_ms)
        history.stays.append(stay)
        return stay

    def change(old: Stay, wagons: int, ready_ms: int) -> Stay:
        if old.from_ms == at_ms and wagons:
            old.wagons, old.ready_ms = wagons, ready_ms
            return old
        old.until_ms, old.is_open = at_ms, False
        new = Stay(old.sector, old.route, wagons, at_ms, ready_ms, end_ms, old.hold, -1, old.entered_ms)
        if wagons:
            history.stays.append(new)
        return new

    for at_ms, number, due_ms in firings:
        transition = net.transitions[number]
        kind, start, end, wagons = transition.kind, transition.start, transition.end, transition.wagons
        if start is None:
            assert end
            if kind is Kind.ENTER:
                whole[end].append(begin(end, transition.route, wagons, -1, at_ms))
            else:
                whole[end].append(change(joining.pop(end), wagons, due_ms))
        elif kind is Kind.UNCOUPLE:
            splitting[start] = whole[start].popleft()
        elif kind is not Kind.CLEAR:
            if start.is_split:
                old = splitting[start]
                splitting[start] = change(old, old.wagons - wagons, at_ms)
            else:
                old = whole[start].popleft()
                old.until_ms, old.is_open = at_ms, False
            if end is None:
                history.trains.append(old)
            elif kind is Kind.MOVE:
                whole[end].append(begin(end, transition.route, wagons, old.hold, old.entered_ms))
            elif kind is Kind.CLAIM:
                joining[end] = begin(end, transition.route, wagons, old.hold, old.entered_ms)
            else:
                stay = joining[end] = change(joining[end], joining[end].wagons + wagons, at_ms)
                stay.entered_ms += (old.entered_ms - stay.entered_ms) * wagons / stay.wagons
    return history
