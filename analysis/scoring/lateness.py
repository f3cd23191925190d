"""How late each train number was at its last timed call, or how late it is so far if the run ended before that."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from blockpost.nodes.base import truth
from blockpost.topology.model.railway_time import MINUTE_MS
from blockpost.topology.model.timetable import Service, Unit

# A train that is behind by less than this on its way, and is not yet due at its last timed call, may still be on time.
RECOVERABLE_MS = 5 * MINUTE_MS


class Delay(NamedTuple):
    unit: str
    train: str
    priority: int
    late_s: float


def measured(calls: Iterable[truth.CallMade]) -> list[Delay]:
    """Of the train numbers that have made their last timed call."""
    return [
        Delay(call.unit, call.train, call.priority, max(call.at_ms - call.due_ms, 0) / 1000)
        for call in calls
        if call.ends_service and call.due_ms is not None
    ]


def overdue(
    unfinished: Iterable[Unit], calls: Iterable[truth.CallMade], moved_ms: Mapping[str, int], end_ms: int
) -> list[Delay]:
    """The train numbers that the run's end has left late, each by the time since the first booked time that it missed.

    `moved_ms` says when the head of each physical train last entered a section.
    """
    made: dict[str, list[truth.CallMade]] = defaultdict(list)
    for call in calls:
        made[call.unit].append(call)
    found = []
    for unit in unfinished:
        scored = {call.train for call in made[unit.id] if call.ends_service}
        last_due_ms = {call.service: call.due_ms for call in unit.calls if call.ends_service}
        first_ms: dict[Service, int] = {}
        for service, at_ms in _times_to_keep(unit, made[unit.id], moved_ms.get(unit.id)):
            if at_ms is not None and service.number not in scored:
                first_ms.setdefault(service, at_ms)
        for service, at_ms in first_ms.items():
            due_ms = last_due_ms.get(service)
            if end_ms - at_ms > RECOVERABLE_MS or (due_ms is not None and max(due_ms, at_ms) < end_ms):
                found.append(Delay(unit.id, service.number, service.priority, (end_ms - at_ms) / 1000))
    return found


def _times_to_keep(
    unit: Unit, made: Sequence[truth.CallMade], moved_ms: int | None
) -> Iterator[tuple[Service, int | None]]:
    """The booked times that a train has not yet kept, in order."""
    calls, reached = unit.calls, 0
    for one in made:
        alike = (n for n in range(reached, len(calls)) if (calls[n].place, calls[n].due_ms) == (one.place, one.due_ms))
        reached = next(alike, reached - 1) + 1
    if moved_ms is None:
        # A train that starts at a station is put there some time before it has to leave.
        starts_there = calls[0].stops and calls[0].due_ms is None and calls[0].arrival_ms is None
        yield calls[0].service, calls[0].departure_ms if starts_there else unit.entry_ms
    elif 0 < reached < len(calls) and calls[reached - 1].stops and moved_ms <= made[-1].at_ms:
        yield calls[reached].service, calls[reached - 1].departure_ms
    for call in calls[reached:]:
        yield call.service, call.due_ms
