"""Makes a layout's timetable from a feed. All that is done with the feed's trips goes into a report."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

from msgspec import structs

from blockpost.analysis.feed_import.boundaries import Boundaries
from blockpost.analysis.feed_import.checking import check
from blockpost.analysis.feed_import.cutting import Cutter
from blockpost.analysis.feed_import.journey import Journey, Working, describe
from blockpost.analysis.feed_import.matching import NEAR_M, Places
from blockpost.analysis.feed_import.numbering import give_numbers
from blockpost.analysis.feed_import.platforms import Booker
from blockpost.analysis.feed_import.portions import uncoupled
from blockpost.analysis.feed_import.rows import RowWriter
from blockpost.analysis.feed_import.stock import Fleet
from blockpost.analysis.feed_import.track_graph import TrackGraph
from blockpost.analysis.feed_import.turnrounds import chain, is_listed
from blockpost.topology.errors import Diagnostics, InputError, some
from blockpost.topology.formats.gtfs.files import Progress, source
from blockpost.topology.formats.gtfs.model import Feed, Stop, distance_m
from blockpost.topology.formats.import_report import ImportReport, Outcome
from blockpost.topology.formats.native.build import build_scenario
from blockpost.topology.formats.native.schema import MOST_ROWS, Draft, Row

MOST_TRAINS = 20_000
LATE = "trains that cannot keep time"


def add_trains(
    draft: Draft,
    feed: Feed,
    report: ImportReport,
    stock: Mapping[str, str] | None = None,
    progress: Progress = lambda doing, share: None,
) -> Draft:
    """The draft's layout with the feed's trains. `stock` is by route or kind. Raises InputError if none can run."""
    return _Import(draft, feed, report, stock or {}, progress).draft()


class _Import:
    def __init__(
        self, draft: Draft, feed: Feed, report: ImportReport, stock: Mapping[str, str], progress: Progress
    ) -> None:
        old = draft.document
        if draft.rows or old.event:
            report.add("dropped", "former trains", old.source, "The scenario's own trains and events are left out.")
        credits = list(dict.fromkeys([*old.credits, feed.credit]))
        settings = structs.replace(old.settings, start=None)
        self._document = document = structs.replace(old, event=[], credits=credits, settings=settings)
        self._feed, self._report, self._progress = feed, report, progress
        progress("Matching stops", 0.0)
        self._graph = graph = TrackGraph(build_scenario(Draft(document), Diagnostics()).layout)
        self._places = places = Places(document, graph, feed.stops(), report)
        self._boundaries = Boundaries(graph, places)
        self._fleet = Fleet(document, graph, places, stock)
        self._writer = RowWriter(graph, places, self._boundaries, self._fleet, settings)
        self._booker = Booker(graph, places, self._boundaries)
        self._first_cause = ""

    def draft(self) -> Draft:
        journeys = self._journeys()
        if len(journeys) > MOST_TRAINS or sum(len(journey.calls) + 2 for journey in journeys) > MOST_ROWS:
            limits = f"the limits of {MOST_TRAINS:,} trains and {MOST_ROWS:,} rows; import a part of the layout"
            raise InputError(f"{self._feed.path}: has {len(journeys):,} trains on the layout, which pass {limits}")
        give_numbers(journeys)
        self._fleet.allocate(journeys, self._report)
        journeys = list(filter(None, map(self._after_midnight, journeys)))
        chains = chain(journeys, self._graph, self._places, self._document.settings.reverse_s)
        workings: list[Working] = []
        for done, own in enumerate(sorted(chains, key=lambda own: own[0].start_s)):
            self._progress("Booking tracks", 0.4 + 0.3 * done / len(chains))
            workings += self._booked(own)
        self._progress("Checking the trains", 0.7)
        workings, rows = self._checked(workings)
        self._report_trains(workings)
        return Draft(self._document, rows)

    def _journeys(self) -> list[Journey]:
        trips = self._feed.trips
        cutter, found = Cutter(self._graph, self._places, self._boundaries, trips), {}
        for done, trip in enumerate(trips):
            self._progress("Finding paths", 0.4 * done / len(trips))
            if journeys := cutter.journeys(trip):
                found[trip] = journeys
            elif any(call.stop in self._places.stations for call in trip.calls):
                sentence = f"{describe(trip)} is a {trip.route.kind}, with too few stops here to be on this railway."
                self._report.add("dropped", "trips", trip.source, sentence)
            else:
                self._report.add("dropped", "trips elsewhere", trip.source, f"{describe(trip)} misses the layout.")
        if not found:
            raise InputError(self._why_missed())
        parts = uncoupled(list(found), self._report)
        return [journey for part in parts for journey in found.get(part) or cutter.journeys(part)]

    def _why_missed(self) -> str:
        feed, places, stations = self._feed, self._places, self._graph.layout.stations
        if feed.no_service:
            return feed.no_service
        lead = f"{feed.path}: none of its trains on {feed.date} runs on {self._document.source}"
        if places.stations:
            matched = some(dict.fromkeys(places.stations.values()))
            return f"{lead}: only trams or metros stop at {matched}; use a feed of the railway's own trains"
        stops = [(stop.position, stop.name) for stop in feed.stops() if stop.position]
        if places.has_positions and stops:
            here = next(iter(places.positions.values()))
            there, name = min(stops, key=lambda stop: distance_m(stop[0], here))
            away_km = min(distance_m(there, position) for position in places.positions.values()) / 1000
            lats, lons = zip(*(position for position, _ in stops), strict=True)
            box = f"{min(lons):.2f},{min(lats):.2f},{max(lons):.2f},{max(lats):.2f}"
            cause = f"no stop is within {NEAR_M} m of a station, and the nearest, {name}, is {away_km:,.1f} km away"
            return f"{lead}: {cause}; use a feed that covers the map, or a map within {box} (west,south,east,north)"
        names = some(dict.fromkeys(repr(stop.station.name) for stop in feed.stops()), 3)
        cause = f"no stop matches the name of a station ({some(map(repr, stations.values()), 3) or 'it has none'})"
        return f"{lead}: {cause}; give the stations lat and lon, or the feed's names, such as {names}"

    def _after_midnight(self, journey: Journey) -> Journey | None:
        """A train that is already on the layout as the date begins starts at its next stop."""
        if not journey.trip.days_before:
            return journey
        if journey.across:
            if self._writer.across_s(journey, journey.across)[0] >= 0:
                return journey
        elif calls := [call for call in journey.calls if call.departure_s >= 0]:
            if len(calls) == len(journey.calls) and calls[0].arrival_s >= 0:
                trial = next(Booker(self._graph, self._places, self._boundaries).book([journey], 0))
                if self._writer.entry_s(journey, trial.bookings[0]) >= 0:
                    return journey
            if calls[1:] or journey.after:
                sentence = f"Train {journey.number} is on the layout at midnight, and starts at {calls[0].stop.name}."
                self._report.add("repaired", "trips", journey.trip.source, sentence)
                return replace(journey, calls=calls, before=[])
        self._drop(journey, "it has no run from a station or boundary here after midnight", "other dates")
        return None

    def _booked(self, journeys: list[Journey]) -> Iterator[Working]:
        """One physical train has one stock: the fastest that any of its journeys needs."""
        stock = max((self._fleet.stock[journey.stock] for journey in journeys), key=lambda own: own.top_speed_mps)
        parts = Counter[str]()
        for journey in journeys:
            journey.stock = stock.id
        for working in self._booker.book(journeys, stock.length_m):
            first = working.journeys[0]
            if len(working.bookings) == 1 and not (working.bookings[0].link or working.exit):
                for journey in working.journeys:
                    self._drop(journey, f"no track leads from {journey.calls[0].stop.name} towards its other stops")
                continue
            if parts[first.number]:
                sentence = f"The track gives train {first.number} no way on from {first.calls[0].stop.name}"
                first.number += f"+{parts[first.number]}"
                self._report.add("repaired", "trips", first.trip.source, f"{sentence}, so {first.number} starts there.")
            parts.update(journey.number.rpartition("+")[0] or journey.number for journey in working.journeys)
            yield working

    def _checked(self, workings: list[Working]) -> tuple[list[Working], list[Row]]:
        """A train that cannot run is tried without its turnrounds, then without booked tracks, and then left out."""
        unbooked: set[Working] = set()
        while workings:
            trains = [self._writer.rows(working) for working in workings]
            for working, rows in zip(workings, trains, strict=True):
                for row in rows if working in unbooked else ():
                    row.track = None
            self._document.stock = self._fleet.tables({working.journeys[0].stock for working in workings})
            refused, late = check(self._document, trains)
            if not refused:
                for place, text in late:
                    self._report.add("used", LATE, place, f"{text[0].upper()}{text[1:]}.")
                return workings, [row for rows in trains for row in rows]
            kept = []
            for index, working in enumerate(workings):
                if index not in refused:
                    kept.append(working)
                elif working.journeys[1:]:
                    kept += (own for journey in working.journeys for own in self._booked([journey]))
                elif working not in unbooked:
                    unbooked.add(working)
                    kept.append(working)
                else:
                    self._drop(working.journeys[0], refused[index])
            workings = kept
        lead = f"{self._feed.path}: none of its trains on {self._feed.date} can run on {self._document.source}"
        raise InputError(self._feed.no_service or f"{lead}. {self._first_cause}")

    def _drop(self, journey: Journey, cause: str, subject: str = "trips") -> None:
        sentence = f"{describe(journey.trip)} is left out: {cause}."
        self._first_cause = self._first_cause or sentence
        self._report.add("dropped", subject, journey.trip.source, sentence)

    def _report_trains(self, workings: list[Working]) -> None:
        graph, add = self._graph, self._report.add
        for working in workings:
            first, last = working.journeys[0], working.journeys[-1]
            entry = working.bookings[0].link if working.bookings else first.across
            for journey in working.journeys:
                sentence = f"{describe(journey.trip)} is train {journey.number}"
                if journey is first and entry:
                    sentence += f"; from {first.before[0].stop.name} it enters at {graph.entry_name(entry)!r}"
                if journey is last and working.exit:
                    sentence += f"; for {last.after[0].stop.name} it leaves at {graph.exit_name(working.exit)!r}"
                sentence += "; it has no stop here, but the layout lies on its way" * bool(journey.across)
                add("guessed" if journey.across else "used", "trips", journey.trip.source, f"{sentence}.")
            for journey, link, outside, at in ((first, entry, first.before, 0), (last, working.exit, last.after, -1)):
                if outside and not link:
                    sentence = f"No boundary lies towards {outside[0].stop.name}, so train {journey.number}"
                    sentence += f" {'ends' if at else 'starts'} at {journey.calls[at].stop.name}."
                    add("repaired", "trips", journey.trip.source, sentence)
            for platform in (own for booking in working.bookings if booking.link for own in booking.link.reversals):
                sentence = f"The track makes train {first.number} reverse at {graph.station(platform)!r}."
                add("guessed", "reversals", first.trip.source, sentence)
            for one, other in pairwise(working.journeys):
                outcome: Outcome = "used" if is_listed(one, other) else "guessed"
                sentence = f"Train {one.number} continues as {other.number} at {other.calls[0].stop.name}."
                add(outcome, "turnrounds", one.trip.source, sentence)
            if last.trip.block and not last.after:
                sentence = f"Train {last.number} is stabled: its block has no next trip that it can wait for there."
                add("used", "ends of blocks", last.trip.source, sentence)
        self._report_stops([journey for working in workings for journey in working.journeys if journey.calls])

    def _report_stops(self, journeys: list[Journey]) -> None:
        skipped: dict[Stop, int] = {}
        for journey in journeys:
            lines = [call.line for call in journey.trip.calls]
            for call in journey.trip.calls[lines.index(journey.calls[0].line) : lines.index(journey.calls[-1].line)]:
                if call.stop not in self._places.stations:
                    skipped.setdefault(call.stop, call.line)
        matched = set(self._places.stations.values())
        for station in (station for station in self._document.station if station.id not in matched):
            sentence = f"{station.id!r} matches no stop that the date's trains use, so none calls there."
            self._report.add("used", "stations without trains", station.source, sentence)
        for stop in (stop for stop in self._feed.stops() if stop not in self._places.stations):
            if stop in skipped:
                sentence = f"{stop.name} is no station of the layout, so trains run through without the stop"
                sentence += f", as at {source('stop_times', skipped[stop])}."
                self._report.add("dropped", "feed stops", stop.source, sentence)
            elif stop not in self._places.boundaries:
                self._report.add("dropped", "stops elsewhere", stop.source, f"{stop.name} is not on the layout.")
