"""Arranges the interval graph in columns, so that every arrow leads to the right and none passes under a box."""

from collections import defaultdict
from dataclasses import dataclass, field
from statistics import fmean

from blockpost.topology.capacity.network import Network

_SWEEPS = 4

_Signal = tuple[int, ...]  # a signal is known by the intervals that start at it


@dataclass(eq=False, slots=True)
class Slot:
    """A place in a column: an interval's box, or room for an arrow to pass."""

    interval: int | None
    row: float = 0.0
    closes_ring: bool = False  # its arrows would lead to the left, so they are left out
    onward: list["Slot"] = field(default_factory=list)
    behind: list["Slot"] = field(default_factory=list)


def arrange(network: Network, members: list[int]) -> list[list[Slot]]:
    """`members` are linked to each other, and to no other interval except by reversal."""
    boxes = {member: Slot(member) for member in members}
    column_of = _columns(network, boxes)
    columns: list[list[Slot]] = [[] for _ in range(max(column_of.values()) + 1)]
    for member, box in boxes.items():
        columns[column_of[member]].append(box)
    passing: dict[tuple[_Signal, int], Slot] = {}
    for member, slot in boxes.items():
        if slot.closes_ring or not (signal := network[member].follows):
            continue
        for column in range(column_of[member] + 1, column_of[signal[0]]):
            if (signal, column) in passing:  # another arrow already leads from here to the same signal
                _link(slot, [passing[signal, column]])
                break
            passing[signal, column] = Slot(None)
            columns[column].append(passing[signal, column])
            _link(slot, [passing[signal, column]])
            slot = passing[signal, column]
        else:
            _link(slot, [boxes[onward] for onward in signal])
    _untangle(columns)
    return columns


def _link(slot: Slot, onward: list[Slot]) -> None:
    slot.onward = onward
    for later in onward:
        later.behind.append(slot)


def _columns(network: Network, boxes: dict[int, Slot]) -> dict[int, int]:
    """Intervals from the same signal share a column, to the right of all that lead to it. Marks where rings are cut."""
    starts = {onward: network[member].follows for member in boxes for onward in network[member].follows}
    signals = [(member,) for member in boxes if member not in starts] + list(dict.fromkeys(starts.values()))
    finished: list[_Signal] = []
    is_open: dict[_Signal, bool] = {}
    for first in signals:
        stack = [] if first in is_open else [(first, iter(first))]
        is_open.setdefault(first, True)
        while stack:
            signal, untried = stack[-1]
            if (member := next(untried, None)) is None:
                is_open[signal] = False
                finished.append(stack.pop()[0])
            elif (end := network[member].follows) in is_open:
                boxes[member].closes_ring = is_open[end]
            elif end:
                is_open[end] = True
                stack.append((end, iter(end)))

    ends = {m: network[m].follows for m, box in boxes.items() if network[m].follows and not box.closes_ring}
    column: dict[_Signal, int] = defaultdict(int)
    for signal in reversed(finished):
        for end in (ends[member] for member in signal if member in ends):
            column[end] = max(column[end], column[signal] + 1)
    for signal in finished:  # a branch that joins late starts late, and needs no long arrow
        column[signal] = min((column[ends[m]] - 1 for m in signal if m in ends), default=column[signal])
    return {member: column[signal] for signal in finished for member in signal}


def _untangle(columns: list[list[Slot]]) -> None:
    """Sorts each column by where its neighbours are, which leaves few crossings, and centres it."""
    height = max(map(len, columns))

    def number(column: list[Slot]) -> None:
        for place, slot in enumerate(column):
            slot.row = place + (height - len(column)) / 2

    for column in columns:
        number(column)
    for _ in range(_SWEEPS):
        for column in columns[::-1]:
            column.sort(key=lambda slot: fmean(other.row for other in slot.onward or [slot]))
            number(column)
        for column in columns:
            column.sort(key=lambda slot: fmean(other.row for other in slot.behind or [slot]))
            number(column)
