"""Lays the sectors out on a grid for the animation, with wagons moving from left to right where they can."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count

from blockpost.topology.yard.model import Yard


def lay_out(yard: Yard, drawn: list[str]) -> dict[str, tuple[int, int]]:
    """The column and row of each of these sectors."""
    onward: dict[str, dict[str, None]] = {sector: {} for sector in drawn}
    for route in yard.routes:
        for step in route.steps:
            if step.sector in onward:
                onward[step.sector] |= {link.end.sector: None for link in step.outputs if link.end.sector in onward}
    entries = [step.sector for route in yard.routes for step in route.steps if not step.inputs]
    order = _left_to_right(onward, [sector for sector in (*entries, *drawn) if sector in onward])

    places = {sector: index for index, sector in enumerate(order)}
    onward = {own: {other: None for other in onward[own] if places[other] > places[own]} for own in order}
    columns, before = dict.fromkeys(order, 0), defaultdict(list)
    for sector in order:
        for other in onward[sector]:
            columns[other] = max(columns[other], columns[sector] + 1)
            before[other].append(sector)
    for sector in order:  # an entry stands next to what it feeds
        if not before[sector] and onward[sector]:
            columns[sector] = min(columns[other] for other in onward[sector]) - 1

    spots: dict[str, tuple[int, int]] = {}
    taken: set[tuple[int, int]] = set()
    for sector in order:
        column, rows = columns[sector], [spots[other][1] for other in before[sector]]
        wanted = round(sum(rows) / len(rows)) if rows else max((row + 2 for _, row in taken), default=0)
        row = next(row for far in count() for row in (wanted + far, wanted - far) if (column, row) not in taken)
        spots[sector] = (column, row)
        taken.add((column, row))
        for other in before[sector]:  # nothing may stand on a long link, where it would seem part of it
            taken.update((between, spots[other][1]) for between in range(columns[other] + 1, column))
    numbers = {row: number for number, row in enumerate(sorted({row for _, row in spots.values()}))}
    return {sector: (column, numbers[row]) for sector, (column, row) in spots.items()}


def _left_to_right(onward: dict[str, dict[str, None]], starts: list[str]) -> list[str]:
    """Depth first, in reverse order of finishing: only a link that closes a circle runs backwards."""
    seen: set[str] = set()
    finished: list[str] = []
    stack: list[tuple[str, Iterator[str]]] = [("", iter(starts))]
    while stack:
        sector, others = stack[-1]
        if (other := next((name for name in others if name not in seen), None)) is None:
            finished.append(sector)
            stack.pop()
        else:
            seen.add(other)
            stack.append((other, reversed(onward[other])))
    return finished[-2::-1]
