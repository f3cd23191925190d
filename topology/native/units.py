"""Turns each chain of services into one physical train with one list of calls."""

from dataclasses import replace

from blockpost.topology.clock import to_ms
from blockpost.topology.errors import Findings, unknown
from blockpost.topology.layout import Layout, SignalKind
from blockpost.topology.native import schema
from blockpost.topology.native.entries import Entries, EntryError
from blockpost.topology.native.services import Listing, Times
from blockpost.topology.native.stock import build_stock
from blockpost.topology.native.track import KMH, check_unique
from blockpost.topology.timetable import Action, Call, Spread, Stock, Unit

_READY_BEFORE_DEPARTURE_S = 60  # for a train that starts at a station, beyond its dwell


class UnitBuilder:
    def __init__(
        self, layout: Layout, document: schema.Document, entries: Entries, start_ms: int | None, findings: Findings
    ) -> None:
        self.layout, self.entries, self.start_ms, self.findings = layout, entries, start_ms, findings
        self.settings = settings = document.settings
        self.stock = build_stock(document, findings)
        self.dwell = self._spread(settings.dwell_s, settings.source)
        if self.dwell.least_s < 0:
            findings.error(settings.source, "dwell_s cannot be negative")
        self.entry_delay = self._spread(settings.entry_delay_s, settings.source)
        check_unique("delay", document.delay, findings)
        self.delays = {delay.id: self._spread(delay.seconds, delay.source) for delay in document.delay}
        self.boundaries = set(layout.boundaries.values())
        self.tracks: dict[str, set[str]] = {station: set() for station in layout.stations}
        for section in layout.sections:
            if section.station in self.tracks and section.track is not None:
                self.tracks[section.station].add(section.track)

    def build(self, chain: list[Listing], is_track_sound: bool) -> Unit | None:
        """On track with errors the rows are checked, but the train is not placed."""
        errors = len(self.findings.errors)
        head, first = chain[0].head, chain[0].rows[0]
        stock = self._stock(chain)
        if head.delay is not None and head.delay not in self.delays:
            self.findings.error(head.source, unknown("delay", head.delay, self.delays))

        times = Times(self.findings)
        starts_at_station = first.place not in self.boundaries and first.place not in self.entries.named
        arrival_ms, departure_ms = times.read(first, None)
        if first.arrival is None and first.departure is None:
            self.findings.error(first.source, "a train's first row needs a time")
        calls = self._calls(chain, times, skip_first=not starts_at_station)
        entry_ms = arrival_ms if arrival_ms is not None else departure_ms
        if not is_track_sound or stock is None or entry_ms is None or len(self.findings.errors) > errors:
            return None
        if starts_at_station and arrival_ms is None:
            entry_ms = max(0, entry_ms - to_ms(calls[0].dwell.least_s + _READY_BEFORE_DEPARTURE_S))

        is_due_at_start = self.start_ms is not None and entry_ms <= self.start_ms
        try:
            if starts_at_station:
                calls[0] = replace(calls[0], due_ms=None, ends_service=False)
                towards = calls[1].place if len(calls) > 1 else None
                signal, head_m = self.entries.at_station(first.place, first.track, towards, stock.length_m)
            elif first.place in self.boundaries:
                signal, head_m = self.entries.over_boundary(first.place, first.track)
            else:
                signal, head_m = self.entries.on_track(
                    *self.entries.named[first.place], stock.length_m, is_due_at_start
                )
        except EntryError as error:
            self.findings.error(first.source, str(error))
            return None
        present = is_due_at_start and self.layout.signals[signal].kind is SignalKind.PLACING
        delay = Spread.exactly(0) if present else self.delays.get(head.delay or "", self.entry_delay)
        speed_mps = (head.speed_kmh or 0) * KMH
        return Unit(head.train, stock, signal, head_m, entry_ms, speed_mps, delay, present, tuple(calls))

    def _stock(self, chain: list[Listing]) -> Stock | None:
        head = chain[0].head
        name = head.stock or (next(iter(self.stock)) if len(self.stock) == 1 else None)
        if name is None:
            self.findings.error(head.source, f"train {head.train!r} needs a stock")
        elif name not in self.stock:
            self.findings.error(head.source, unknown("stock", name, self.stock))
        for later in chain[1:]:
            if later.head.stock not in (None, name):
                self.findings.error(later.head.source, f"it continues train {head.train!r}, so its stock is {name!r}")
        return self.stock.get(name or "")

    def _calls(self, chain: list[Listing], times: Times, skip_first: bool) -> list[Call]:
        calls: list[Call] = []
        ends_standing = False
        for listing in chain:
            own: list[Call] = []
            latest_ms = None
            for row in listing.rows[skip_first and listing is chain[0] :]:
                arrival_ms, departure_ms = times.read(row, latest_ms)
                latest_ms = departure_ms or arrival_ms or latest_ms
                is_end = listing is chain[-1] and row is listing.rows[-1]
                if row.place in self.boundaries and not is_end:
                    self.findings.error(row.source, f"boundary {row.place!r} can only be a train's first or last place")
                own.append(self._call(row, listing, arrival_ms, departure_ms))
            ends_standing = bool(own) and own[-1].stops
            # One stand serves as the end of one service and the start of the next.
            if calls and own and own[0].place == calls[-1].place:
                calls[-1] = _merged(calls[-1], own.pop(0))
            if timed := [index for index, call in enumerate(own) if call.due_ms is not None]:
                own[timed[-1]] = replace(own[timed[-1]], ends_service=True)
            calls += own
            if listing is not chain[-1] and not (calls and calls[-1].stops):
                self.findings.error(listing.rows[-1].source, "a train must stop to continue under another number")

        if ends_standing:
            calls[-1] = replace(calls[-1], action=Action.STABLE, dwell=Spread.exactly(self.settings.stable_after_s))
        elif not calls or calls[-1].action is not Action.LEAVE:
            calls.append(Call(None, Action.LEAVE, chain[-1].service, source=chain[-1].rows[-1].source))
        return calls

    def _call(self, row: schema.Row, listing: Listing, arrival_ms: int | None, departure_ms: int | None) -> Call:
        either_ms = arrival_ms if arrival_ms is not None else departure_ms
        if row.place in self.boundaries:
            return Call(row.place, Action.LEAVE, listing.service, due_ms=either_ms, source=row.source)
        if row.place not in self.tracks:
            self.findings.error(row.source, unknown("place", row.place, [*self.tracks, *self.boundaries]))
        elif row.track is not None and row.track not in self.tracks[row.place]:
            self.findings.error(row.source, unknown(f"{row.place} track", row.track, sorted(self.tracks[row.place])))

        stands = arrival_ms is not None or row.dwell_s is not None or row is listing.rows[0]
        action = Action(row.action or ("stop" if stands else "pass"))
        dwell = self.dwell if row.dwell_s is None else Spread.exactly(row.dwell_s)
        if action is Action.PASS:
            return Call(
                row.place, action, listing.service, row.track, due_ms=departure_ms or either_ms, source=row.source
            )
        if action is Action.REVERSE:
            least_s = self.settings.reverse_s
            dwell = Spread(tuple((max(low, least_s), max(high, least_s), n) for low, high, n in dwell.bands))
        return Call(
            row.place, action, listing.service, row.track, arrival_ms, departure_ms, dwell, either_ms, source=row.source
        )

    def _spread(self, written: float | list[tuple[float, float, float]], source: str) -> Spread:
        if not isinstance(written, list):
            return Spread.exactly(written)
        if any(low > high for low, high, _ in written) or not any(weight for _, _, weight in written):
            self.findings.error(source, "each band is [lowest, highest, weight], and some weight must be above 0")
            return Spread.exactly(0)
        return Spread(tuple(written))


def _merged(arriving: Call, leaving: Call) -> Call:
    turning = next((call for call in (arriving, leaving) if call.action is Action.REVERSE), None)
    departures_ms = [call.departure_ms for call in (arriving, leaving) if call.departure_ms is not None]
    return replace(
        arriving,
        action=Action.REVERSE if turning else arriving.action,
        track=arriving.track or leaving.track,
        departure_ms=max(departures_ms, default=None),
        dwell=max(arriving.dwell, leaving.dwell, key=lambda dwell: dwell.least_s),
    )
