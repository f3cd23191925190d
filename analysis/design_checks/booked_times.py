"""Finds booked times that a train cannot make, even with the railway to itself."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import ceil
from typing import NamedTuple

from blockpost.analysis.design_checks.running import FastestRun, TimedTrain
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.railway_time import SECOND_MS, format_time
from blockpost.topology.model.reachability import likewise
from blockpost.topology.model.timetable import Call, Unit

TOLERANCE_S = 10  # a time that is missed by no more than this is not worth a warning


class Miss(NamedTuple):
    short_s: float
    call: Call
    origin: str | None  # None if the time that is missed is the departure
    text: str


def impossible_times(layout: Layout, trains: list[TimedTrain]) -> Iterator[tuple[str, str]]:
    """One warning for each run between two places and for each stop, about the train that is furthest out."""
    misses: dict[tuple[str | None, str | None], list[Miss]] = defaultdict(list)
    for unit, run in trains:
        for miss in missed_times(layout, unit, run):
            misses[miss.origin, miss.call.place].append(miss)
    for found in misses.values():
        found.sort(key=lambda miss: -round(miss.short_s))
        yield found[0].call.source, found[0].text + likewise([miss.call.service.number for miss in found])


def short_couplings(units: Sequence[Unit], coupling_ms: int) -> Iterator[tuple[str, str]]:
    """Each departure that leaves too little time after a join or a division."""
    by_id = {unit.id: unit for unit in units}
    for unit in units:
        for index, call in enumerate(unit.calls):
            ready = [(unit.entry_ms, "it is detached")] if index == 0 and unit.divides_from else []
            for partner in (change.partner for change in call.changes if change.is_join):
                joiner = by_id[partner.unit].calls[partner.call]
                if joiner.arrival_ms is not None:
                    ready.append(
                        (joiner.arrival_ms + coupling_ms, f"train {joiner.service.number!r} has coupled to it")
                    )
            if ready and call.departure_ms is not None and max(ready)[0] > call.departure_ms + TOLERANCE_S * SECOND_MS:
                ready_ms, event = max(ready)
                text = f"train {call.service.number!r} is booked to leave {call.place!r} at"
                text += f" {format_time(call.departure_ms)}, before {event} at {format_time(ready_ms)}"
                yield call.source, f"{text}; book it out later, or lower coupling_s"


def entry_name(layout: Layout, unit: Unit) -> str:
    edge = layout.edges[layout.signals[unit.entry].edges[0]]
    return layout.boundaries.get(edge.start, edge.element)


def missed_times(layout: Layout, unit: Unit, run: FastestRun) -> Iterator[Miss]:
    """A train may run early between stops. After a miss it is taken to be on time, so that one fault counts once."""
    origin, origin_m, left_s = entry_name(layout, unit), 0.0, unit.entry_ms / 1000
    now_s, last_m = left_s, 0.0
    for index, (call, at_m) in enumerate(zip(unit.calls, run.calls_m, strict=True)):
        now_s, last_m = now_s + run.time_s(at_m) - run.time_s(last_m), at_m
        train = f"train {call.service.number!r}"
        is_late = False
        if call.due_ms is not None and (short_s := now_s - call.due_ms / 1000) > TOLERANCE_S:
            text = f"{train} is booked {call.due_ms / 1000 - left_s:,.0f} s for the {(at_m - origin_m) / 1000:.1f} km"
            text += f" from {origin!r} to {call.place!r}, but stock {unit.stock_before(index).id!r}"
            text += f" needs {ceil(now_s - left_s):,} s"
            yield Miss(short_s, call, origin, f"{text}; book it there at {_clock(now_s)} or later")
            now_s, is_late = call.due_ms / 1000, True
            origin, origin_m, left_s = call.place or "", at_m, now_s
        if not call.stops or index == len(unit.calls) - 1:
            continue
        arrival_s, now_s = now_s, now_s + call.min_dwell_s
        if call.departure_ms is None:
            continue
        if (short_s := now_s - call.departure_ms / 1000) > TOLERANCE_S and at_m > 0 and not is_late:
            text = (
                f"{train} is booked to leave {call.place!r} at {format_time(call.departure_ms)}, but it cannot arrive"
            )
            text += f" before {_clock(arrival_s)} and must stand for {call.min_dwell_s:g} s"
            yield Miss(short_s, call, None, f"{text}; book it out at {_clock(now_s)} or later")
        now_s = call.departure_ms / 1000
        origin, origin_m, left_s = call.place or "", at_m, now_s


def _clock(time_s: float) -> str:
    return format_time(ceil(time_s) * SECOND_MS)
