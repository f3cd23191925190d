"""How trains kept to the timetable, by main's timings: at each station, and at the end of each service."""

from collections import defaultdict
from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple

from blockpost.analysis.reports.table import Cell, Table, minutes_cell, time_cell
from blockpost.nodes.base.journal import Timing
from blockpost.topology.model.railway_time import MINUTE_MS
from blockpost.topology.model.scenario import Scenario

ALLOWED_MINUTES = {"passenger": 5, "freight": 15}
_BANDS_MINUTES = (15, 30, 60)  # of lateness, beyond what is allowed
_ALLOWANCE = "A train is late if it is more than {passenger} minutes behind time; freight, {freight}.".format_map(
    ALLOWED_MINUTES
)


class _Ending(NamedTuple):
    """A service at its last timed call."""

    train: str
    category: str
    place: str
    due_ms: int
    late_ms: int | None  # None if it was not timed there

    @property
    def is_off_schedule(self) -> bool:
        return self.late_ms is None or _is_off_schedule(self.category, self.late_ms)


def _is_off_schedule(category: str, late_ms: int) -> bool:
    """Freight can be too early as well."""
    return (abs(late_ms) if category == "freight" else late_ms) > ALLOWED_MINUTES[category] * MINUTE_MS


class Punctuality:
    def __init__(self, scenario: Scenario, timings: Iterable[Timing], end_ms: int) -> None:
        self._stations, self._timings = scenario.layout.stations, sorted(timings, key=lambda timing: timing.at_ms)
        self._categories = scenario.timetable.categories()
        arrivals_ms = {(t.train, t.place, t.due_ms): t.at_ms for t in self._timings if t.event != "departure"}
        self._endings = []
        for call in (call for unit in scenario.units for call in unit.calls):
            if call.ends_service and call.due_ms is not None:
                train, category = call.service.number, call.service.category
                at_ms = arrivals_ms.get((train, call.place, call.due_ms))
                if at_ms is not None or call.due_ms + ALLOWED_MINUTES[category] * MINUTE_MS < end_ms:
                    late_ms = None if at_ms is None else at_ms - call.due_ms
                    self._endings.append(_Ending(train, category, self._name(call.place), call.due_ms, late_ms))
        self._endings.sort(key=lambda ending: ending.due_ms)
        arrived = {(train, place) for train, place, due_ms in arrivals_ms if due_ms is not None}
        # A train is judged once at each call: when it comes, or when it leaves if it starts there.
        self._judged = [
            (timing, timing.at_ms - timing.due_ms)
            for timing in self._timings
            if timing.due_ms is not None
            and (timing.event != "departure" or (timing.train, timing.place) not in arrived)
        ]

    def _name(self, place: str | None) -> str:
        return self._stations.get(place or "", place or "")

    def _is_late(self, train: str, late_ms: int) -> bool:
        return late_ms > ALLOWED_MINUTES[self._categories.get(train, "passenger")] * MINUTE_MS

    def tables(self) -> list[Table]:
        return [
            self._by_station(),
            self._off_schedule("passenger", "late-passenger", "Late passenger trains"),
            self._off_schedule("freight", "freight-off-schedule", "Freight trains off schedule"),
            self._regularity("passenger"),
            self._regularity("freight"),
        ]

    def _by_station(self) -> Table:
        calls: dict[str | None, list[tuple[bool, int]]] = defaultdict(list)
        for timing, late_ms in self._judged:
            calls[timing.place].append((self._is_late(timing.train, late_ms), max(late_ms, 0)))
        rows: list[tuple[Cell, ...]] = []
        for station, name in self._stations.items():
            own, late = calls[station], sum(is_late for is_late, _ in calls[station])
            rows.append(
                (name, len(own), len(own) - late, late, *_figures(len(own) - late, len(own), [d for _, d in own]))
            )
        columns = {"station": "Station", "trains": "Trains", "on_time": "On time", "late": "Late", **_FIGURES}
        note = f"Each train is judged on arriving or passing, or on leaving if it starts there. {_ALLOWANCE}"
        return Table("stations", "Trains on time and late, by station", note, columns, rows)

    def _off_schedule(self, category: str, name: str, title: str) -> Table:
        first_off: dict[str, str] = {}
        for timing, late_ms in self._judged:
            if _is_off_schedule(category, late_ms):
                first_off.setdefault(timing.train, self._name(timing.place))
        rows: list[tuple[Cell, ...]] = [
            (
                ending.train,
                ending.place,
                time_cell(ending.due_ms),
                "not seen" if ending.late_ms is None else time_cell(ending.due_ms + ending.late_ms),
                minutes_cell(ending.late_ms),
                first_off.get(ending.train),
            )
            for ending in self._endings
            if ending.category == category and ending.is_off_schedule
        ]
        columns = {"train": "Train", "destination": "Destination", "due": "Due", "arrived": "Arrived"}
        columns |= {"late_minutes": "Minutes late", "first_off_at": "First off schedule at"}
        way = "early or late" if category == "freight" else "late"
        note = (
            f"More than {ALLOWED_MINUTES[category]} minutes {way} at their last timed call, or not seen there by then."
        )
        return Table(name, title, note, columns, rows)

    def _regularity(self, category: str) -> Table:
        allowed = ALLOWED_MINUTES[category]
        edges = [allowed, *(edge for edge in _BANDS_MINUTES if edge > allowed)]
        groups: dict[str, list[_Ending]] = defaultdict(list)
        for ending in (ending for ending in self._endings if ending.category == category):
            groups[ending.place].append(ending)
        rows: list[tuple[Cell, ...]] = []
        for place, own in [*sorted(groups.items()), ("All", [e for listed in groups.values() for e in listed])]:
            lates_ms = [ending.late_ms for ending in own if ending.late_ms is not None]
            on_time = sum(not ending.is_off_schedule for ending in own)
            beyond = [sum(late_ms > edge * MINUTE_MS for late_ms in lates_ms) for edge in edges]
            early = [len(lates_ms) - on_time - beyond[0]] * (category == "freight")
            bands = [count - more for count, more in zip(beyond, [*beyond[1:], 0], strict=True)]
            figures = _figures(on_time, len(own), [max(late_ms, 0) for late_ms in lates_ms])
            rows.append((place, len(own), on_time, *early, *bands, len(own) - len(lates_ms), *figures))
        columns = {"destination": "Destination", "trains": "Trains", "on_time": "On time"}
        columns |= {"early": "Too early"} if category == "freight" else {}
        columns |= {f"late_to_{edge}": f"Late, to {edge} min" for edge in edges[1:]}
        columns |= {f"late_over_{edges[-1]}": f"Over {edges[-1]} min", "not_seen": "Not seen", **_FIGURES}
        note = "At each train's last timed call. Trains that were not yet overdue when the run ended are left out."
        return Table(
            f"regularity-{category}", f"Regularity of {category} trains", note, columns, rows if groups else []
        )

    def running(self) -> Table:
        rows: list[tuple[Cell, ...]] = [
            (t.train, self._name(t.place), t.track, t.event, time_cell(t.due_ms), time_cell(t.at_ms), _late_s(t))
            for t in self._timings
        ]
        columns = ("train", "place", "track", "event", "due", "time", "late_s")
        return Table("timings", "Timings", "", dict(zip(columns, columns, strict=True)), rows)


_FIGURES = {
    "on_time_percent": "On time, %",
    "mean_delay_minutes": "Mean delay, min",
    "worst_delay_minutes": "Worst, min",
}


def _figures(on_time: int, trains: int, delays_ms: list[int]) -> tuple[Cell, Cell, Cell]:
    share = round(100 * on_time / trains, 1) if trains else None
    return share, minutes_cell(fmean(delays_ms) if delays_ms else None), minutes_cell(max(delays_ms, default=None))


def _late_s(timing: Timing) -> int | None:
    return None if timing.due_ms is None else (timing.at_ms - timing.due_ms) // 1000
