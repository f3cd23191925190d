"""Turns each chain of services into one physical train with one list of calls."""

from dataclasses import dataclass, fields, replace

from blockpost.topology.errors import Diagnostics, unknown
from blockpost.topology.formats.native import schema
from blockpost.topology.formats.native.entries import Entries, EntryError
from blockpost.topology.formats.native.services import Listing, Times
from blockpost.topology.formats.native.stock import build_stock
from blockpost.topology.formats.native.track import KMH, check_unique
from blockpost.topology.model.disturbances import Distribution, RandomDelays
from blockpost.topology.model.layout import Layout, SignalKind
from blockpost.topology.model.railway_time import to_ms
from blockpost.topology.model.timetable import Action, Call, Stock, Unit

_READY_BEFORE_DEPARTURE_S = 60  # for a train that starts at a station, beyond its dwell
_NO_TIME = Distribution.exactly(0)


@dataclass(frozen=True, slots=True)
class _Call(Call):
    """A call while it is being built. The timetable keeps only the minimum of its dwell time."""

    dwell: Distribution = _NO_TIME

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
        self.stock = build_stock(document, diagnostics)
        self.dwell = self._distribution(settings.dwell_s, settings.source)
        if self.dwell.least_s < 0:
            diagnostics.error(settings.source, "dwell_s cannot be negative")
        self.entry_delay = self._distribution(settings.entry_delay_s, settings.source)
        check_unique("delay", document.delay, diagnostics)
        self.delays = {delay.id: self._distribution(delay.seconds, delay.source) for delay in document.delay}
        self.random_delays: dict[str, RandomDelays] = {}  # of each unit that has been built
        self.boundaries = set(layout.boundaries.values())
        self.tracks: dict[str, set[str]] = {station: set() for station in layout.stations}
        for section in layout.sections:
            if section.station in self.tracks and section.track is not None:
                self.tracks[section.station].add(section.track)

    def build(self, chain: list[Listing], is_track_sound: bool) -> Unit | None:
        """On track with errors the rows are checked, but the train is not placed."""
        errors = len(self.diagnostics.errors)
        head, first = chain[0].head, chain[0].rows[0]
        stock = self._stock(chain)
        if head.delay is not None and head.delay not in self.delays:
            self.diagnostics.error(head.source, unknown("delay", head.delay, self.delays))

        times = Times(self.diagnostics)
        starts_at_station = first.place not in self.boundaries and first.place not in self.entries.named
        arrival_ms, departure_ms = times.read(first, None)
        if first.arrival is None and first.departure is None:
            self.diagnostics.error(first.source, "a train's first row needs a time")
        calls = self._calls(chain, times, skip_first=not starts_at_station)
        entry_ms = arrival_ms if arrival_ms is not None else departure_ms
        if not is_track_sound or stock is None or entry_ms is None or len(self.diagnostics.errors) > errors:
            return None
        if starts_at_station and arrival_ms is None:
            entry_ms = max(0, entry_ms - to_ms(calls[0].dwell.least_s + _READY_BEFORE_DEPARTURE_S))

        is_due_at_start = self.start_ms is not None and entry_ms <= self.start_ms
        try:
            if starts_at_station:
                calls[0] = replace(calls[0], due_ms=None, ends_service=False)
                towards = calls[1] if len(calls) > 1 else None
                signal, head_m = self.entries.at_station(first.place, first.track, towards, stock.length_m)
            elif first.place in self.boundaries:
                signal, head_m = self.entries.over_boundary(first.place, first.track)
            else:
                signal, head_m = self.entries.on_track(
                    *self.entries.named[first.place], stock.length_m, is_due_at_start
                )
        except EntryError as error:
            self.diagnostics.error(first.source, str(error))
            return None
        present = is_due_at_start and self.layout.signals[signal].kind is SignalKind.PLACING
        delay = _NO_TIME if present else self.delays.get(head.delay or "", self.entry_delay)
        speed_mps = (head.speed_kmh or 0) * KMH
        self.random_delays[head.train] = RandomDelays(delay, tuple(call.dwell for call in calls))
        planned = tuple(call.for_timetable() for call in calls)
        return Unit(head.train, stock, signal, head_m, entry_ms, speed_mps, present, planned)

    def _stock(self, chain: list[Listing]) -> Stock | None:
        head = chain[0].head
        name = head.stock or (next(iter(self.stock)) if len(self.stock) == 1 else None)
        if name is None:
            self.diagnostics.error(head.source, f"train {head.train!r} needs a stock")
        elif name not in self.stock:
            self.diagnostics.error(head.source, unknown("stock", name, self.stock))
        for later in chain[1:]:
            if later.head.stock not in (None, name):
                self.diagnostics.error(
                    later.head.source, f"it continues train {head.train!r}, so its stock is {name!r}"
                )
        return self.stock.get(name or "")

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
                own.append(self._call(row, listing, arrival_ms, departure_ms))
            ends_standing = bool(own) and own[-1].stops
            # One stand serves as the end of one service and the start of the next.
            if calls and own and own[0].place == calls[-1].place:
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
        action = Action(row.action or ("stop" if stands else "pass"))
        dwell = self.dwell if row.dwell_s is None else Distribution.exactly(row.dwell_s)
        if action is Action.PASS:
            return _Call(
                row.place, action, listing.service, row.track, due_ms=departure_ms or either_ms, source=row.source
            )
        if action is Action.REVERSE:
            least_s = self.settings.reverse_s
            dwell = Distribution(tuple((max(low, least_s), max(high, least_s), n) for low, high, n in dwell.bands))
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
    )
