"""Invents the timetable of the bundled `cmk`. Run it again after changing that layout or its stock.

Trains are drawn one at a time, fastest first. Each runs as far as it can between those already drawn,
and waits in a loop wherever a faster one would catch it.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from math import ceil

from blockpost.ext.motion import Run
from blockpost.nodes.base.dynamics import dynamics, pieces
from blockpost.topology.errors import Diagnostics
from blockpost.topology.formats.files import read_text
from blockpost.topology.formats.loading import examples
from blockpost.topology.formats.native.build import build_scenario
from blockpost.topology.formats.native.folder import TIMETABLE_FILE
from blockpost.topology.formats.native.rows import format_rows
from blockpost.topology.formats.native.schema import Document, Draft, Row
from blockpost.topology.formats.native.tables import read_tables
from blockpost.topology.model.paths import find_paths
from blockpost.topology.model.railway_time import format_time

SUPPLEMENT = 1.01
DWELL_S = 90
LONGEST_WAIT_S = 2400
AFTER_FREIGHT_S, AFTER_PASSENGER_S, STARTING_BEHIND_S = 330, 210, 120

PATH = examples()["cmk"]
DOCUMENT = read_tables(Document, PATH, read_text(PATH), Diagnostics())
LOOPS = {station.id for station in DOCUMENT.station if station.loops_m}
SOUTHBOUND = ["Warszawa", *(station.id for station in DOCUMENT.station), "Katowice"]


@dataclass(frozen=True)
class Kind:
    series: int
    stock: str
    priority: int
    entry_kmh: int
    minutes: tuple[int, ...]
    hours: range
    stops: tuple[str, ...] = ()

    @property
    def is_freight(self) -> bool:
        return self.stock in ("coal", "intermodal")


KINDS = [
    Kind(141000, "ED250", 5, 160, (0, 30), range(5, 22)),
    Kind(142000, "ED160", 4, 160, (5,), range(5, 23), ("OPO", "WLO")),
    Kind(143000, "EP07-coaches", 3, 125, (35,), range(5, 23), ("GRO", "OPO", "WLO", "ZAW")),
    Kind(444000, "intermodal", 2, 100, (42,), range(22)),
    Kind(445000, "coal", 1, 80, (12,), range(21)),
]


@dataclass(frozen=True)
class Timing:
    """At one place. A train that passes arrives and departs at once."""

    arrival_s: int
    departure_s: int
    stops: bool
    is_freight: bool


class Direction:
    def __init__(self, main: int) -> None:
        self.main, self.loop = str(main), str(main + 2)
        self.places = SOUTHBOUND if main == 1 else SOUTHBOUND[::-1]
        self.drawn: list[list[Timing]] = []
        self.near: list[list[Timing]] = []  # those that the train being drawn could meet
        self.running_s = cache(self._running_s)

    def _running_s(self, kind: Kind, start: int, end: int) -> list[int]:
        """From one stop, or the entry, to each place up to the next stop, or the exit."""
        rows = [Row(train="1", place=self.places[0], departure="0:00", stock=kind.stock)]
        rows += [Row(train="1", place=place, action="pass") for place in self.places[1:]]
        scenario = build_scenario(Draft(DOCUMENT, rows), Diagnostics())
        layout, unit = scenario.layout, scenario.units[0]
        wanted = {place: self.loop if i in (start, end) else self.main for i, place in enumerate(self.places)}

        edges: list[int] = []
        marks_m = [0.0]
        legs = find_paths(layout, unit).first
        while legs:
            route, leg = next(
                (route, leg)
                for leg in legs
                if not (route := layout.routes[leg.route]).wrong_line
                and all(
                    wanted.get(layout.sections[s].station or "") == layout.sections[s].track for s in route.sections
                )
            )
            at_m = layout.length_m(edges)
            for visit in route.visits:
                if visit.platform_m:
                    marks_m.append(at_m + visit.platform_m[len(marks_m) in (start, end)])
            edges += route.edges
            legs = leg.successors
        marks_m.append(layout.length_m(edges))
        track = pieces(layout)
        speeds_mps = (0 if start else kind.entry_kmh / 3.6, 100 if end == len(self.places) - 1 else 0)
        run = Run(dynamics(unit.stock), [track[edge] for edge in edges], 0, marks_m[start], marks_m[end], *speeds_mps)
        return [round(run.time_at(at_m) * SUPPLEMENT) for at_m in marks_m[start + 1 : end + 1]]

    def draw(self, kind: Kind, entry_s: int) -> list[Timing]:
        """The path that enters soonest from `entry_s` on."""
        dead_ends: set[tuple[int, int]] = set()
        self.near = [other for other in self.drawn if other[-1].arrival_s > entry_s - AFTER_FREIGHT_S]
        self.near.sort(key=lambda other: abs(other[0].departure_s - entry_s))
        while not (timings := self._onward(kind, [Timing(entry_s, entry_s, False, kind.is_freight)], dead_ends)):
            entry_s += 60
        self.drawn.append(timings)
        return timings

    def _onward(self, kind: Kind, so_far: list[Timing], dead_ends: set[tuple[int, int]]) -> list[Timing] | None:
        start, last = len(so_far) - 1, len(self.places) - 1
        if start == last:
            return so_far
        if (start, so_far[-1].departure_s) in dead_ends:
            return None
        furthest = next((i for i in range(start + 1, last) if self.places[i] in kind.stops), last)
        for end in range(furthest, start, -1):
            if end != furthest and not (kind.is_freight and self.places[end] in LOOPS):
                continue
            times_s = [so_far[-1].departure_s + run_s for run_s in self.running_s(kind, start, end)]
            timings = so_far + [Timing(at_s, at_s, False, kind.is_freight) for at_s in times_s]
            if not all(self._is_clear(timings, other, start) for other in self.near):
                continue
            if end == last:
                return timings
            ready_s = ceil((times_s[-1] + DWELL_S) / 60) * 60
            for departure_s in range(ready_s, ready_s + LONGEST_WAIT_S, 60):
                timings[-1] = replace(timings[-1], departure_s=departure_s, stops=True)
                if any(_share_a_loop(timings[-1], other[end]) for other in self.near):
                    break
                if found := self._onward(kind, list(timings), dead_ends):
                    return found
        dead_ends.add((start, so_far[-1].departure_s))
        return None

    def _is_clear(self, timings: list[Timing], other: list[Timing], start: int) -> bool:
        return all(
            _follows(own, theirs) or _follows(theirs, own)
            for own, theirs in zip(pairwise(timings[start:]), pairwise(other[start:]), strict=False)
        )


def _follows(second: tuple[Timing, Timing], first: tuple[Timing, Timing]) -> bool:
    """Whether one train keeps its distance behind another between two places."""
    headway_s = AFTER_FREIGHT_S if first[0].is_freight else AFTER_PASSENGER_S
    starts_behind = second[0].stops and not first[0].stops and not first[0].is_freight
    return (
        second[0].departure_s - first[0].departure_s >= (STARTING_BEHIND_S if starts_behind else headway_s)
        and second[1].arrival_s - first[1].arrival_s >= headway_s
    )


def _share_a_loop(one: Timing, other: Timing) -> bool:
    return other.stops and max(one.arrival_s - other.departure_s, other.arrival_s - one.departure_s) < AFTER_FREIGHT_S


def _clock(at_s: int) -> str:
    return format_time(ceil(at_s / 30) * 30_000).removesuffix(":00")


def main() -> None:
    trains = []
    for direction in (Direction(1), Direction(2)):
        for kind in KINDS:
            entries_s = [hour * 3600 + minute * 60 for hour in kind.hours for minute in kind.minutes]
            for count, entry_s in enumerate(entries_s):
                number = str(kind.series + 2 * count + int(direction.main))
                timings = direction.draw(kind, entry_s)
                rows = [
                    Row(
                        train=number,
                        place=place,
                        track=direction.loop if timing.stops else direction.main,
                        arrival=_clock(timing.arrival_s) if timing.stops else None,
                        departure=_clock(timing.departure_s),
                    )
                    for place, timing in zip(direction.places, timings, strict=True)
                ]
                rows[0].stock, rows[0].priority, rows[0].speed_kmh = kind.stock, kind.priority, kind.entry_kmh
                rows[0].category = "freight" if kind.is_freight else "passenger"
                trains.append((timings[0].departure_s, number, rows))
    rows = [row for _, _, own in sorted(trains) for row in own]
    (PATH.parent / TIMETABLE_FILE).write_text(format_rows(rows), encoding="utf-8")
    print(f"{len(trains)} trains")


if __name__ == "__main__":
    main()
