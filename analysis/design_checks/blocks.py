"""Finds blocks that are too short for a train to stop in, from the first signal that warns it."""

from bisect import bisect_right
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from blockpost.analysis.design_checks.running import FastestRun, TimedTrain, fastest_runs
from blockpost.ext.motion import Run
from blockpost.nodes.base.dynamics import dynamics
from blockpost.nodes.dispatching.blocking import BlockingTimes
from blockpost.topology.model.driving import TOLERANCE_M
from blockpost.topology.model.layout import Layout, Route, SignalKind
from blockpost.topology.model.sighting import Sighting
from blockpost.topology.model.timetable import Stock, Unit

TOLERANCE = 1.01  # braking distances are not known more closely than this
_FAR_M = 100_000.0


class _ShortBlock(NamedTuple):
    unit: Unit
    stock: Stock
    route: Route
    warned_by: int  # a signal; the one at the end, if none before it tells a lineside driver anything
    length_m: float
    speed_mps: float
    braking_m: float


def short_blocks(
    blocking: BlockingTimes, trains: list[TimedTrain], sources: Mapping[str, str]
) -> Iterator[tuple[str, str]]:
    """One warning for each line, about its worst block. `sources` says where each signal is written."""
    layout, stretches = blocking.layout, _stretches(blocking.layout, sources)
    found: dict[Hashable, list[_ShortBlock]] = {}
    for run, unit in {run: unit for unit, run in reversed(trains)}.items():
        for block in _short_blocks(layout, blocking.sighting, unit, _unchecked(blocking, unit, run)):
            found.setdefault(stretches[block.route.signal], []).append(block)
    for blocks in found.values():
        worst = max(blocks, key=lambda block: round(block.braking_m - block.length_m))
        text = _describe(layout, worst)
        if others := len({block.route.signal for block in blocks}) - 1:
            text += f" (likewise {others} more block{'s' * (others > 1)} here)"
        yield sources[layout.signals[worst.route.signal].id], text


def _unchecked(blocking: BlockingTimes, unit: Unit, run: FastestRun) -> FastestRun:
    """A lineside driver slows down for a short block, which would hide it."""
    if not any(stage.stock.is_lineside for stage in run.stages):
        return run
    return fastest_runs(blocking, (unit.with_stock(lambda stock: replace(stock, is_lineside=False)),))[0][1]


def _describe(layout: Layout, block: _ShortBlock) -> str:
    start, end = layout.signals[block.warned_by], layout.signals[block.route.next_signal or 0]
    room = f"{block.length_m:,.0f} m in which to stop"
    needs = f"but train {block.unit.id!r} (stock {block.stock.id!r}) needs {block.braking_m:,.0f} m"
    needs += f" from {block.speed_mps * 3.6:.0f} km/h"
    if start is end:
        text = f"no signal warns a lineside driver of signal {end.id!r}: the sight of it gives {room}, {needs}"
        return f"{text}, so it slows down even if all is clear; add a distant signal or use 3 aspects"
    if start.kind is SignalKind.DISTANT:
        text = f"distant signal {start.id!r} gives {room} at {end.id!r}, {needs}"
        return f"{text}; move it further out or lower the speed limit"
    text = f"blocks are shorter than braking distance: with {start.aspects} aspects, signal {start.id!r} gives {room}"
    text += f" at {end.id!r}, {needs}"
    return f"{text}; lengthen the blocks{', use 4 aspects' * (start.aspects < 4)} or lower the speed limit"


def _is_block(layout: Layout, route: Route) -> bool:
    """From signal to signal over plain line. Within a station, a signal can be held until the next one clears."""
    sections = (layout.sections[section] for section in route.sections)
    is_plain = route.automatic or all(section.plain and not section.station for section in sections)
    return is_plain and route.next_signal is not None and not (route.shunt or layout.signals[route.signal].is_entry)


def _stretches(layout: Layout, sources: Mapping[str, str]) -> dict[int, Hashable]:
    """For each signal of a block, what it shares with the others of its line, on either track and either way."""
    parents: dict[Hashable, Hashable] = {}

    def root(member: Hashable) -> Hashable:
        while (parent := parents.setdefault(member, member)) != member:
            parents[member], member = parents[parent], parent
        return member

    blocks = [route for route in layout.routes if _is_block(layout, route)]
    for route in blocks:
        joints = [("joint", joint) for e in route.edges for joint in (layout.edges[e].start, layout.edges[e].end)]
        for member in (sources[layout.signals[route.signal].id], *joints):
            parents[root(member)] = root(route.signal)
    return {route.signal: root(route.signal) for route in blocks}


def _short_blocks(layout: Layout, sighting: Sighting, unit: Unit, run: FastestRun) -> Iterator[_ShortBlock]:
    """The warning comes one signal back, or two with four aspects. The speed is what the train can have there."""
    stops_m = [at_m for call, at_m in zip(unit.calls, run.calls_m, strict=True) if call.stops]
    for before, span in zip([None, *run.routes], run.routes, strict=False):
        if not _is_block(layout, route := layout.routes[span.element]):
            continue
        warned_by, from_m = route.signal, span.start_m
        if before and layout.routes[before.element].next_signal == route.signal:
            earlier = layout.routes[before.element].signal
            aspects = layout.signals[route.signal].aspects
            if layout.signals[earlier].is_entry and aspects > 3:
                continue  # the first warning is given outside the layout
            if layout.signals[earlier].aspects > 3 and aspects > 2:
                warned_by, from_m = earlier, before.start_m
        stock = unit.stock_before(min(bisect_right(run.calls_m, span.start_m + TOLERANCE_M), len(unit.calls) - 1))
        if stock.is_lineside and route.next_signal is not None and not sighting.signals_repeated(route):
            in_sight = route.next_signal, route.length_m - sighting.distance_m(route.next_signal)
            warned_by, along_m = next(sighting.distants_on(route), in_sight)
            from_m = span.start_m + along_m
        if from_m < 0 or any(from_m - TOLERANCE_M <= at_m <= span.end_m + TOLERANCE_M for at_m in stops_m):
            continue  # it is booked to stand there anyway
        length_m, speed_mps = span.end_m - from_m, run.speed_mps(from_m)
        within = (edge for edge in run.edges if from_m < (edge.start_m + edge.end_m) / 2 < span.end_m)
        climb_m = sum(layout.edges[edge.element].gradient * (edge.end_m - edge.start_m) for edge in within)
        braking_m = _braking_m(stock, round(speed_mps, 3), round(climb_m / max(length_m, 1), 5))
        if braking_m > length_m * TOLERANCE:
            yield _ShortBlock(unit, stock, route, warned_by, length_m, speed_mps, braking_m)


@lru_cache(maxsize=4096)
def _braking_m(stock: Stock, speed_mps: float, gradient: float) -> float:
    """By bisection: with too little room, the motion core lowers the speed at which a run starts."""
    enough_m, short_m, speed_mps = _FAR_M, 0.0, min(speed_mps, stock.top_speed_mps)
    track = [(_FAR_M + stock.length_m, stock.top_speed_mps, gradient)]
    while enough_m - short_m > 0.1:
        tried_m = (enough_m + short_m) / 2
        run = Run(dynamics(stock), track, -stock.length_m, 0, tried_m, speed_mps, 0)
        if run.start_mps < speed_mps - 1e-6:
            short_m = tried_m
        else:
            enough_m = tried_m
    return enough_m
