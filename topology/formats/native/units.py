"""Turns each chain of services into one physical train with one list of calls."""

from dataclasses import dataclass, fields, replace

from blockpost.topology.errors import Diagnostics, unknown
from blockpost.topology.formats.native import schema
from blockpost.topology.formats.native.entries import Entries, EntryError
from blockpost.topology.formats.native.schema import Row
from blockpost.topology.formats.native.services import Listing, Times
from blockpost.topology.formats.native.stock import Formations, Parts
from blockpost.topology.formats.native.track import KMH, check_unique
from blockpost.topology.model.disturbances import Distribution, RandomDelays
from blockpost.topology.model.layout import Layout, SignalKind
from blockpost.topology.model.railway_time import to_ms
from blockpost.topology.model.timetable import Action, Call, Stock, Unit

_READY_BEFORE_DEPARTURE_S = 60  # for a train that starts at a station, beyond its dwell
_NO_TIME = Distribution.exactly(0)
_UNKNOWN_STOCK = Stock("", 0.0, 0.0, 0.0, 0.0)


@dataclass(eq=False, slots=True)
class Working:
    """A physical train, with what its rows say of other trains. Joins and divisions change `unit` as they are built."""

    unit: Unit
    delays: RandomDelays
    first: Row
    parent: Row | None  # for a portion, the row at which it is detached
    parts: Parts  # as it enters
    later_stock: list[tuple[int, Parts, Row]]  # a later service's first call, the stock that it names, and its head
    divisions: dict[int, Row]  # by call
    joins: tuple[str, Row] | None  # the other train's number, and this one's last row

    def change_call(self, index: int, call: Call) -> None:
        self.unit = replace(self.unit, calls=(*self.unit.calls[:index], call, *self.unit.calls[index + 1 :]))

    def set_dwell(self, index: int, dwell: Distribution) -> None:
        dwells = self.delays.dwells
        self.delays = replace(self.delays, dwells=(*dwells[:index], dwell, *dwells[index + 1 :]))
        self.change_call(index, replace(self.unit.calls[index], min_dwell_s=dwell.least_s))


@dataclass(frozen=True, slots=True)
class _Call(Call):
    """A call while it is being built. The timetable keeps only the minimum of its dwell time."""

    dwell: Distribution = _NO_TIME
    rows: tuple[Row, ...] = ()

    def for_timetable(self) -> Call:
        values = {field.name: getattr(self, field.name) for field in fields(Call)}
        return replace(Call(**values), min_dwell_s=self.dwell.least_s)


class UnitBuilder:
    def __init__(
        self,
        layout: Layout,
        document: schema.Document,
        entries: Entries,
        start_ms: int | None,
        diagnostics: Diagnostics,
    ) -> None:
        self.layout, self.entries, self.start_ms, self.diagnostics = layout, entries, start_ms, diagnostics
        self.settings = settings = document.settings
        self.formations = Formations(document, diagnostics)
        self.dwell = self._distribution(settings.dwell_s, settings.source)
        if self.dwell.least_s < 0:
            diagnostics.error(settings.source, "dwell_s cannot be negative")
        self.entry_delay = self._distribution(settings.entry_delay_s, settings.source)
        check_unique("delay", document.delay, diagnostics)
        self.delays = {delay.id: self._distribution(delay.seconds, delay.source) for delay in document.delay}
        self._detached_ms: dict[str, int] = {}  # by portion: its parent's time there, which says what day it is
        self.boundaries = set(layout.boundaries.values())
        self.tracks: dict[str, set[str]] = {station: set() for station in layout.stations}
        for section in layout.sections:
            if section.station in self.tracks and section.track is not None:
                self.tracks[section.station].add(section.track)

    def build(self, chain: list[Listing], is_track_sound: bool) -> Working | None:
        """On track with errors the rows are checked, but the train is not placed. Nor is a portion, as yet."""
        errors = len(self.diagnostics.errors)
        head, first, is_portion = chain[0].head, chain[0].rows[0], chain[0].parent is not None
        parts = self._parts(head, is_portion)
        if head.delay is not None and head.delay not in self.delays:
            self.diagnostics.error(head.source, unknown("delay", head.delay, self.delays))

        times = Times(self.diagnostics, self._detached_ms.get(head.train, 0))
        starts_at_station = first.place not in self.boundaries and first.place not in self.entries.named
        arrival_ms, departure_ms = times.read(first, None)
        if first.arrival is None and first.departure is None:
            self.diagnostics.error(first.source, "a train's first row needs a time")
        if not starts_at_station:
            self._check_association(first, chain[0], stops=False)
        calls = self._calls(chain, times, skip_first=not starts_at_station)
        later_stock = self._later_stock(chain, calls)
        entry_ms = arrival_ms if arrival_ms is not None else departure_ms
        if not is_track_sound or entry_ms is None or len(self.diagnostics.errors) > errors:
            return None
        if (stock := self.formations.stock(parts)) is None and (parts or not is_portion):
            return None
        if starts_at_station:
            calls[0] = replace(calls[0], due_ms=None, ends_service=False)
            if arrival_ms is None:
                entry_ms = max(0, entry_ms - to_ms(calls[0].dwell.least_s + _READY_BEFORE_DEPARTURE_S))

        unit = Unit(head.train, stock or _UNKNOWN_STOCK, -1, 0.0, entry_ms, 0.0, False, ())
        unit = replace(unit, calls=tuple(call.for_timetable() for call in calls))
        if not is_portion:
            try:
                unit = self._placed(unit, head, first)
            except EntryError as error:
                self.diagnostics.error(first.source, str(error))
                return None
        delay = _NO_TIME if unit.present or is_portion else self.delays.get(head.delay or "", self.entry_delay)
        if is_portion and head.delay is not None:
            cause = f"delay has no effect on train {head.train!r}, a portion; give it to the train that divides"
            self.diagnostics.warn(head.source, cause)
        divisions = {index: row for index, call in enumerate(calls) for row in call.rows if row.divides_into}
        joins = (chain[-1].joins, chain[-1].rows[-1]) if chain[-1].joins else None
        delays = RandomDelays(delay, tuple(call.dwell for call in calls))
        return Working(unit, delays, first, chain[0].parent, parts, later_stock, divisions, joins)

    def _placed(self, unit: Unit, head: Row, first: Row) -> Unit:
        is_due_at_start = self.start_ms is not None and unit.entry_ms <= self.start_ms
        length_m = unit.stock.length_m
        if first.place in self.boundaries:
            signal, head_m = self.entries.over_boundary(first.place, first.track)
        elif first.place in self.entries.named:
            signal, head_m = self.entries.on_track(*self.entries.named[first.place], length_m, is_due_at_start)
        else:
            towards = unit.calls[1] if len(unit.calls) > 1 else None
            signal, head_m = self.entries.at_station(first.place, first.track, towards, length_m)
        present = is_due_at_start and self.layout.signals[signal].kind is SignalKind.PLACING
        return replace(unit, entry=signal, head_m=head_m, entry_speed_mps=(head.speed_kmh or 0) * KMH, present=present)

    def _parts(self, head: Row, is_portion: bool) -> Parts:
        """Empty after an error, and for a portion that leaves its stock to be worked out."""
        if name := head.stock or self.formations.default:
            return self.formations.parts(name, head.source)
        if not is_portion:
            self.diagnostics.error(head.source, f"train {head.train!r} needs a stock")
        return ()

    def _later_stock(self, chain: list[Listing], calls: list[_Call]) -> list[tuple[int, Parts, Row]]:
        """What later services say of their stock, with the first call of each. Joins and divisions bear on it."""
        return [
            (index, self.formations.parts(later.head.stock, later.head.source), later.head)
            for later in chain[1:]
            if later.head.stock is not None
            for index, call in enumerate(calls)
            if any(row is later.rows[0] for row in call.rows)
        ]

    def _check_association(self, row: Row, listing: Listing, stops: bool) -> None:
        joins = listing.joins is not None and row is listing.rows[-1]
        if not (joins or row.divides_into):
            return
        verb = "join another" if joins else "divide"
        if row.place in self.boundaries or row.place in self.entries.named:
            self.diagnostics.error(row.source, f"a train can {verb} only at a station, and {row.place!r} is none")
        elif not stops:
            self.diagnostics.error(row.source, f"a train must stop to {verb}; make its action `stop`")

    def _calls(self, chain: list[Listing], times: Times, skip_first: bool) -> list[_Call]:
        calls: list[_Call] = []
        ends_standing = False
        for listing in chain:
            own: list[_Call] = []
            latest_ms = None
            for row in listing.rows[skip_first and listing is chain[0] :]:
                arrival_ms, departure_ms = times.read(row, latest_ms)
                latest_ms = departure_ms or arrival_ms or latest_ms
                is_end = listing is chain[-1] and row is listing.rows[-1]
                if row.place in self.boundaries and not is_end:
                    self.diagnostics.error(
                        row.source, f"boundary {row.place!r} can only be a train's first or last place"
                    )
                own.append(replace(self._call(row, listing, arrival_ms, departure_ms), rows=(row,)))
                self._check_association(row, listing, own[-1].stops)
                if row.divides_into:
                    self._detached_ms[row.divides_into] = times.latest_ms
            ends_standing = bool(own) and own[-1].stops
            # One stand serves as the end of one service and the start of the next.
            if calls and own and own[0].place == calls[-1].place:
                if own[0].rows[0].divides_into and any(row.divides_into for row in calls[-1].rows):
                    cause = "the train already divides at this stop; put this on the first row of that portion"
                    self.diagnostics.error(own[0].source, f"divides_into: {cause}")
                calls[-1] = _merged(calls[-1], own.pop(0))
            if timed := [index for index, call in enumerate(own) if call.due_ms is not None]:
                own[timed[-1]] = replace(own[timed[-1]], ends_service=True)
            calls += own
            if listing is not chain[-1] and not (calls and calls[-1].stops):
                self.diagnostics.error(listing.rows[-1].source, "a train must stop to continue under another number")

        if ends_standing:
            calls[-1] = replace(
                calls[-1], action=Action.STABLE, dwell=Distribution.exactly(self.settings.stable_after_s)
            )
        elif not calls or calls[-1].action is not Action.LEAVE:
            calls.append(_Call(None, Action.LEAVE, chain[-1].service, source=chain[-1].rows[-1].source))
        return calls

    def _call(self, row: schema.Row, listing: Listing, arrival_ms: int | None, departure_ms: int | None) -> _Call:
        either_ms = arrival_ms if arrival_ms is not None else departure_ms
        if row.place in self.boundaries:
            return _Call(row.place, Action.LEAVE, listing.service, due_ms=either_ms, source=row.source)
        if row.place not in self.tracks:
            self.diagnostics.error(row.source, unknown("place", row.place, [*self.tracks, *self.boundaries]))
        elif row.track is not None and row.track not in self.tracks[row.place]:
            self.diagnostics.error(row.source, unknown(f"{row.place} track", row.track, sorted(self.tracks[row.place])))

        stands = arrival_ms is not None or row.dwell_s is not None or row is listing.rows[0]
        stands |= row.divides_into is not None or (listing.joins is not None and row is listing.rows[-1])
        action = Action(row.action or ("stop" if stands else "pass"))
        dwell = self.dwell if row.dwell_s is None else Distribution.exactly(row.dwell_s)
        if action is Action.PASS:
            return _Call(
                row.place, action, listing.service, row.track, due_ms=departure_ms or either_ms, source=row.source
            )
        if action is Action.REVERSE:
            dwell = dwell.at_least(self.settings.reverse_s)
        return _Call(
            row.place,
            action,
            listing.service,
            row.track,
            arrival_ms,
            departure_ms,
            due_ms=either_ms,
            dwell=dwell,
            source=row.source,
        )

    def _distribution(self, written: float | list[tuple[float, float, float]], source: str) -> Distribution:
        if not isinstance(written, list):
            return Distribution.exactly(written)
        if any(low > high for low, high, _ in written) or not any(weight for _, _, weight in written):
            self.diagnostics.error(source, "each band is [lowest, highest, weight], and some weight must be above 0")
            return _NO_TIME
        return Distribution(tuple(written))


def _merged(arriving: _Call, leaving: _Call) -> _Call:
    turning = next((call for call in (arriving, leaving) if call.action is Action.REVERSE), None)
    departures_ms = [call.departure_ms for call in (arriving, leaving) if call.departure_ms is not None]
    return replace(
        arriving,
        action=Action.REVERSE if turning else arriving.action,
        track=arriving.track or leaving.track,
        departure_ms=max(departures_ms, default=None),
        dwell=max(arriving.dwell, leaving.dwell, key=lambda dwell: dwell.least_s),
        rows=arriving.rows + leaving.rows,
    )
