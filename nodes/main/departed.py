"""Which trains may have come and gone while main could not see them."""

from math import inf

from blockpost.nodes.dispatching.traffic import Traffic
from blockpost.topology.model.timetable import Timetable, Unit

# Both are generous, since waiting for a train that has gone is the worse error.
EARLY_ENTRY_MS = 300_000
LEAST_SHARE = 0.75  # of its planned running time that a train takes


def may_have_gone(traffic: Traffic, timetable: Timetable, since_ms: int, now_ms: int) -> list[Unit]:
    """Of the trains due since then, those that have had the time to do all their work. The rest are still to come."""
    return [
        unit for unit in timetable.units if since_ms <= unit.entry_ms <= now_ms and _had_time(traffic, unit, now_ms)
    ]


def _had_time(traffic: Traffic, unit: Unit, now_ms: int) -> bool:
    if any(call.stops and (call.departure_ms or 0) > now_ms for call in unit.calls[:-1]):
        return False
    if (unit.calls[-1].due_ms or inf) <= now_ms:
        return True
    operations = traffic.build_graph(unit).operations
    soonest_s = [0.0] + [inf] * (len(operations) - 1)
    for index, operation in enumerate(operations):
        for onward in operation.successors:
            soonest_s[onward] = min(soonest_s[onward], soonest_s[index] + operation.duration_s)
    return soonest_s[-1] == inf or unit.entry_ms - EARLY_ENTRY_MS + LEAST_SHARE * soonest_s[-1] * 1000 <= now_ms
