"""Finds the route that each train is in, for an interlocking that has started with trains already on the track."""

from collections.abc import Container, Iterator

from blockpost.nodes.field.interlocking import NONE
from blockpost.nodes.field.interlocking.equipment import Equipment


def routes_under_trains(
    equipment: Equipment, signals: Container[int], skipped: Container[int]
) -> Iterator[tuple[int, int]]:
    """Each route that a train may be running along, and how many of its sections are behind that train.

    Lock each before taking the next. Trains in the sections `skipped` are still waiting for their routes.
    """
    occupancy = equipment.occupancy
    for index, (route, row) in enumerate(zip(equipment.layout.routes, equipment.table, strict=True)):
        if route.automatic or route.signal not in signals or equipment.layout.signals[route.signal].is_entry:
            continue
        held = (n for n, locks in enumerate(row.path.locks) if locks.edges[-1] in occupancy.trains_in(locks.section))
        if (behind := next(held, None)) is None:
            continue
        rest = row.path.locks[behind:]
        if all(
            locks.section not in skipped
            and equipment.locking.claims[locks.section] == NONE
            and all(map(occupancy.lies_for, locks.edges))
            for locks in rest
        ):
            yield index, behind
