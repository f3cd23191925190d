"""Joins, divisions and shared platforms: when the timetable books each, and when the centre saw it happen."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from blockpost.analysis.reports.table import Cell, Table, time_cell
from blockpost.nodes.base.journal import DescriberStep, Timing
from blockpost.topology.model.scenario import Scenario
from blockpost.topology.model.timetable import Action, Call, Partner, Unit

Kind = Literal["join", "division", "sharing"]


class Period(NamedTuple):
    from_ms: int
    to_ms: int


class Stop(NamedTuple):
    """One train's call, with the numbers under which it arrives and leaves."""

    call: Call
    arrives_as: str
    leaves_as: str
    booked_ms: int | None  # when it comes, or is first there


@dataclass(frozen=True)
class Association:
    kind: Kind
    first: Stop  # the train that is joined, that divides, or that is in the platform first
    second: Stop  # the train that joins it, the portion, or the train that comes in behind
    section: str

    @property
    def place(self) -> str:
        return self.first.call.place or ""

    @property
    def text(self) -> str:
        first, second = self.first.arrives_as, self.second.arrives_as
        if self.kind == "sharing":
            return f"{second} shares a platform with {first}"
        return f"{second} joins {first}" if self.kind == "join" else f"{second} divides from {first}"

    @property
    def booked(self) -> Period | None:
        if (from_ms := self.second.booked_ms) is None:
            return None
        ends_ms = [_booked_end_ms(stop) for stop in (self.first, self.second)] if self.kind == "sharing" else []
        return Period(from_ms, max(from_ms, min((ms for ms in ends_ms if ms is not None), default=from_ms)))


def _booked_end_ms(stop: Stop) -> int | None:
    if stop.call.departure_ms is not None or stop.booked_ms is None:
        return stop.call.departure_ms
    return stop.booked_ms + round(stop.call.min_dwell_s * 1000)


def booked_associations(scenario: Scenario) -> list[Association]:
    return sorted(_associations(scenario), key=lambda association: association.second.booked_ms or 0)


def _associations(scenario: Scenario) -> Iterator[Association]:
    units = {unit.id: unit for unit in scenario.units}

    def stop(partner: Partner) -> Stop:
        return _stop(units[partner.unit], partner.call)

    for unit in scenario.units:
        for index, call in enumerate(unit.calls):
            if call.stopping_place is None:
                continue
            section = scenario.layout.sections[call.stopping_place.section].id
            for change in call.changes:
                yield Association(
                    "join" if change.is_join else "division", _stop(unit, index), stop(change.partner), section
                )
            for partner in call.sharing.partners if call.sharing and call.sharing.is_first else ():
                yield Association("sharing", _stop(unit, index), stop(partner), section)


def _stop(unit: Unit, index: int) -> Stop:
    call, onward = unit.calls[index], unit.calls[min(index + 1, len(unit.calls) - 1)]
    booked_ms = call.arrival_ms if call.arrival_ms is not None else call.due_ms
    if index == 0 and booked_ms is None and (unit.divides_from or call.action is Action.STOP):
        booked_ms = unit.entry_ms if unit.divides_from else call.departure_ms
    return Stop(call, call.service.number, onward.service.number, booked_ms)


class AssociationTimes:
    """What the journal says of them, up to `now_ms`."""

    def __init__(self, steps: Iterable[DescriberStep], timings: Iterable[Timing], now_ms: int) -> None:
        self._now_ms = now_ms
        self._timings = {(t.train, t.place, t.event == "departure", t.due_ms): t for t in timings}
        self._first_steps_ms: dict[tuple[str, str], int] = {}
        for step in steps:
            self._first_steps_ms.setdefault((step.train, step.section), step.at_ms)

    def arrival(self, stop: Stop) -> Timing | None:
        return self._timings.get((stop.arrives_as, stop.call.place, False, stop.call.due_ms))

    def departure(self, stop: Stop) -> Timing | None:
        return self._timings.get((stop.leaves_as, stop.call.place, True, stop.call.departure_ms))

    def seen(self, association: Association) -> Period | None:
        """A join is timed as the second train stops, and a division as the portion is first shown."""
        first, second = association.first, association.second
        if association.kind == "division":
            at_ms = self._first_steps_ms.get((second.arrives_as, association.section))
            return None if at_ms is None else Period(at_ms, at_ms)
        if (arrival := self.arrival(second)) is None:
            return None
        if association.kind == "join":
            return Period(arrival.at_ms, arrival.at_ms)
        # Either may have been sent to another track, or the first may have gone before the second came.
        there = self.arrival(first) or self.departure(first)
        if there is None or there.track != arrival.track:
            return None
        from_ms = max(arrival.at_ms, there.at_ms if there.event != "departure" else 0)
        to_ms = min(self._end_ms(first), self._end_ms(second))
        return Period(from_ms, to_ms) if from_ms < to_ms else None

    def _end_ms(self, stop: Stop) -> int:
        if departure := self.departure(stop):
            return departure.at_ms
        if stop.call.action is Action.STABLE and (arrival := self.arrival(stop)):
            stabled_ms = max(arrival.at_ms + round(stop.call.min_dwell_s * 1000), stop.call.departure_ms or 0)
            return min(stabled_ms, self._now_ms)
        return self._now_ms


def association_table(scenario: Scenario, associations: list[Association], times: AssociationTimes) -> Table:
    rows: list[tuple[Cell, ...]] = []
    tracks = {section.id: section.track for section in scenario.layout.sections}
    for one in associations:
        booked, seen = one.booked, times.seen(one)
        station = scenario.layout.stations.get(one.place, one.place)
        trains = (one.first.arrives_as, one.second.arrives_as)
        seen_cell = time_cell(seen.from_ms) if seen else "not seen"
        until = time_cell(seen.to_ms) if seen and one.kind == "sharing" else None
        rows.append(
            (one.kind, station, tracks[one.section], *trains, time_cell(booked and booked.from_ms), seen_cell, until)
        )
    columns = {"kind": "Kind", "station": "Station", "track": "Booked track", "first": "First train"}
    columns |= {"second": "Second train", "booked": "Booked", "seen": "Seen", "until": "Shared until"}
    note = "The second train joins the first, is the portion that divides from it, or comes into its platform."
    return Table("associations", "Joins, divisions and shared platforms", note, columns, rows)
