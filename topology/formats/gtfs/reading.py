"""Reads the rail trips of one date. Of stop_times.txt, only their rows are held in memory."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

from blockpost.topology.errors import InputError, some
from blockpost.topology.formats.gtfs import values
from blockpost.topology.formats.gtfs.files import FeedFiles, Progress, open_feed, source
from blockpost.topology.formats.gtfs.model import Feed, FeedRoute, Stop, StopTime, Trip
from blockpost.topology.formats.gtfs.repairs import BLANK, UNREADABLE, with_sound_times
from blockpost.topology.formats.gtfs.route_kinds import kind_of
from blockpost.topology.formats.gtfs.service_days import Calendar, seconds_before
from blockpost.topology.formats.import_report import ImportReport, Outcome

MOST_DAYS_BEFORE = 7
MOST_RAIL_STOP_TIMES = 10_000_000  # on the date and the days before it
MOST_CALLS = 2_000_000  # on the date, with frequencies written out
_TOO_MANY = f"its trains have more stop times in a week than the limit of {MOST_RAIL_STOP_TIMES:,}"
_DAY_S = 86_400
_WIDTH = 6  # numbers kept for a row


@dataclass(slots=True)
class _Listed:
    """A row of trips.txt. `rows` has the sequence, line, stop, arrival, departure and passing of each stop time."""

    trip: Trip
    days_before: tuple[int, ...]
    rows: "array[int]" = field(default_factory=lambda: array("i"))
    repeats: list[range] | None = None  # its first departures, if frequencies.txt gives them


def read_feed(path: Path, day: date, report: ImportReport, progress: Progress = lambda doing, share: None) -> Feed:
    """Raises InputError, also if no train runs on the date."""
    with open_feed(path, report, progress) as files:
        reader = _Reader(files, day)
        credit, zone = _publisher(files)
        trips = reader.trips(zone)
    report.credits.append(credit)
    return Feed(path, day, trips, credit, reader.no_service)


def _publisher(files: FeedFiles) -> tuple[str, str]:
    """The credit, and the time zone."""
    agencies = [row for _, row in files.rows("agency", (), ("agency_name", "agency_url", "agency_timezone"))]
    publishers = [row for _, row in files.rows("feed_info", (), ("feed_publisher_name", "feed_publisher_url"))]
    others = [row for _, row in files.rows("attributions", (), ("organization_name", "attribution_url"))]
    named = (*publishers, *others, *agencies)
    names = {values.name(name): values.name(url, 200) for name, url, *_ in reversed(named) if name}
    listed = some((f"{name} ({url})" if url else name for name, url in reversed(names.items())), 5)
    credit = f"Timetable from the GTFS feed {values.name(files.path.name)}{': ' * bool(listed)}{listed}"
    return credit, agencies[0][2] if agencies else ""


class _Reader:
    def __init__(self, files: FeedFiles, day: date) -> None:
        self._files, self._report, self._day = files, files.report, day
        self._calendar, self._drop = Calendar(files), files.drop
        self._listed: dict[str, _Listed] = {}
        self._other_trips: set[int] = set()  # hashes of their ids, which take less room
        self._services: dict[str, tuple[int, ...]] = {}  # of trains: how many days before the date each runs
        self._stop_numbers: dict[str, int] = {}
        self.no_service = ""

    def trips(self, zone: str) -> list[Trip]:
        path = self._files.path
        self._read_trips()
        if not any(0 in days for days in self._services.values()):
            advice = self._calendar.advice(self._services, self._day)
            self.no_service = f"{path}: has no train service on {self._day}: {advice}"
            if not self._listed:
                raise InputError(self.no_service)
        self._read_stop_times()
        self._read_frequencies()
        self._read_transfers()
        stops = self._read_stops()
        shifts_s = [seconds_before(self._day, days, zone) for days in range(MOST_DAYS_BEFORE + 1)]
        trips, calls = [], 0
        for listed in self._listed.values():
            for trip in self._runs(listed, stops, shifts_s):
                trips.append(trip)
                if (calls := calls + len(trip.calls)) > MOST_CALLS:
                    raise InputError(f"{path}: its trains make more calls in a day than the limit of {MOST_CALLS:,}")
        if not trips:
            cause = f"none of its trips on {self._day} has two stops with times such as 07:05:00"
            raise InputError(self.no_service or f"{path}: {cause}{self._files.first_fault}")
        if self.no_service:
            self._report.add("used", "trips", path.name, f"Only trains of earlier service days run on {self._day}.")
        return trips

    def _read_trips(self) -> None:
        routes, others = self._read_routes()
        left_out, resting = Counter[str](), 0
        columns = ("trip_id", "route_id", "service_id"), ("trip_short_name", "block_id")
        for line, (trip, route, service, number, block) in self._files.rows("trips", *columns):
            if route in others:
                left_out[route] += 1
            elif route not in routes:
                self._drop("trips", line, f"Its route {route[:60]!r} is not in routes.txt.")
            elif not self._calendar.knows(service):
                self._drop("trips", line, f"Its service {service[:60]!r} is in no calendar.")
            elif trip in self._listed:
                self._drop("trips", line, f"An earlier row has the same trip_id, {trip[:60]!r}.")
            elif days := self._days_before(service):
                own = Trip(trip, values.name(number), routes[route], block, 0, [], source("trips", line))
                self._listed[trip] = _Listed(own, days)
                resting += 0 not in days
                continue
            else:
                resting += 1
            self._other_trips.add(hash(trip))
        for route, (line, name, kind) in others.items():
            sentence = f"{name} has route_type {kind[:20]!r}, which is not rail. Trips left out: {left_out[route]:,}."
            self._report.add("dropped", "routes not by rail", source("routes", line), sentence)
        if resting:
            sentence = f"Rail trips that do not begin on {self._day}: {resting:,}."
            self._report.add("dropped", "other dates", "trips.txt", sentence)
        if not self._services:
            kinds = some(sorted({repr(kind[:20]) for _, _, kind in others.values()}))
            cause = f"its routes have route_type {kinds}, and rail is 0, 1, 2 or 100 to 117"
            if routes or not others:
                cause = "no row of trips.txt has both a rail route of routes.txt and a service of the calendar"
            raise InputError(f"{self._files.path}: has no trains: {cause}{self._files.first_fault}")

    def _read_routes(self) -> tuple[dict[str, FeedRoute], dict[str, tuple[int, str, str]]]:
        """Those by rail, and the line, name and type of the others."""
        routes, others = {}, {}
        columns = ("route_id", "route_type"), ("route_short_name", "route_long_name", "agency_id")
        for line, (route, route_type, short, long, agency) in self._files.rows("routes", *columns):
            name, number = values.name(short or long or route), values.whole(route_type)
            if number is not None and (kind := kind_of(number, f"{short} {long}".strip())):
                routes[route] = FeedRoute(route, name, kind, agency)
            else:
                others[route] = (line, name, route_type)
        return routes, others

    def _days_before(self, service: str) -> tuple[int, ...]:
        if service not in self._services:
            today, tried = self._day.toordinal(), range(MOST_DAYS_BEFORE + 1)
            self._services[service] = tuple(days for days in tried if self._calendar.runs(service, today - days))
        return self._services[service]

    def _read_stop_times(self) -> None:
        needed = ("trip_id", "stop_id", "stop_sequence", "arrival_time", "departure_time")
        kept, strays, first_stray = 0, 0, 0
        for line, row in self._files.rows("stop_times", needed, ("pickup_type", "drop_off_type")):
            if (listed := self._listed.get(row[0])) is None:
                if hash(row[0]) not in self._other_trips:
                    strays, first_stray = strays + 1, first_stray or line
                continue
            _, stop, sequence, arrival, departure, pickup, drop_off = row
            if (order := values.whole(sequence)) is None:
                self._drop("stop_times", line, f"Its stop_sequence {sequence[:40]!r} is not a whole number.")
                continue
            number = self._stop_numbers.setdefault(stop, len(self._stop_numbers))
            is_pass = pickup[:1] == drop_off[:1] == "1"
            listed.rows.extend((order, line, number, _time_s(arrival), _time_s(departure), is_pass))
            if (kept := kept + 1) > MOST_RAIL_STOP_TIMES:
                raise InputError(f"{self._files.path}: {_TOO_MANY}")
        if strays:
            self._drop("stop_times", first_stray, f"Its trip is not in trips.txt. Rows like it: {strays:,}.")

    def _read_frequencies(self) -> None:
        columns = ("trip_id", "start_time", "end_time", "headway_secs"), ("exact_times",)
        calls = 0
        for line, (trip, start, end, headway, exact) in self._files.rows("frequencies", *columns):
            if (listed := self._listed.get(trip)) is None:
                continue
            listed.repeats = listed.repeats or []
            start_s, end_s, every_s = values.time_s(start), values.time_s(end), values.whole(headway)
            if start_s is None or end_s is None or not every_s or end_s <= start_s:
                self._drop("frequencies", line, "It needs a start_time, a later end_time and headway_secs above 0.")
                continue
            listed.repeats.append(starts_s := range(start_s, end_s, every_s))
            if (calls := calls + len(starts_s) * len(listed.rows) // _WIDTH) > MOST_RAIL_STOP_TIMES:
                raise InputError(f"{self._files.path}, {source('frequencies', line)}: {_TOO_MANY}")
            outcome: Outcome = "used" if values.whole(exact) == 1 else "guessed"
            sentence = f"Trip {trip[:60]!r} runs {len(starts_s):,} times, exactly {every_s:,} s apart."
            self._report.add(outcome, "frequencies", source("frequencies", line), sentence)

    def _read_transfers(self) -> None:
        for _, (kind, one, other) in self._files.rows("transfers", (), ("transfer_type", "from_trip_id", "to_trip_id")):
            if values.whole(kind) in (4, 5) and one in self._listed and other in self._listed:
                self._listed[one].trip.onward = other

    def _read_stops(self) -> dict[int, Stop]:
        """Those at which trains call, by number."""
        stops: dict[str, Stop] = {}
        parents: dict[str, list[Stop]] = defaultdict(list)
        others = ("stop_lat", "stop_lon", "stop_code", "platform_code", "parent_station", "location_type")
        rows = self._files.rows("stops", ("stop_id",), ("stop_name", *others))
        for line, (key, name, lat, lon, code, platform, parent, kind) in rows:
            if key not in self._stop_numbers and key not in parents and values.whole(kind) != 1:
                continue
            if key in stops:
                self._drop("stops", line, f"An earlier row has the same stop_id, {key[:60]!r}.")
                continue
            stops[key] = Stop(key, values.name(name), values.position(lat, lon), source("stops", line), code, platform)
            if (lat or lon) and stops[key].position is None:
                sentence = (
                    f"{lat[:30]!r}, {lon[:30]!r} is no latitude and longitude, so the stop is matched by its name."
                )
                self._report.add("repaired", "feed stops", stops[key].source, sentence)
            if parent and parent != key:
                parents[parent].append(stops[key])
        for key in (key for key in parents if key in stops):
            for child in parents[key]:
                child.parent, child.position = stops[key], child.position or stops[key].position
                child.name = child.name or stops[key].name
        for stop in stops.values():
            stop.name = stop.name or values.name(stop.id)
        return {number: stops[key] for key, number in self._stop_numbers.items() if key in stops}

    def _runs(self, listed: _Listed, stops: dict[int, Stop], shifts_s: list[int]) -> Iterator[Trip]:
        """Each time that a trip is under way on the date."""
        trip, rows = listed.trip, listed.rows
        if 0 not in listed.days_before and not listed.repeats:
            times_s = [time_s for time_s in (*rows[3::_WIDTH], *rows[4::_WIDTH]) if time_s >= 0]
            if not times_s or _DAY_S / 4 < min(times_s) <= max(times_s) < _DAY_S - 3600:
                return
        if not (calls := self._calls(listed, stops)):
            return
        first_s = calls[0].departure_s
        repeats = [range(first_s, first_s + 1)] if listed.repeats is None else listed.repeats
        for days in listed.days_before:
            for start_s in (start_s for starts_s in repeats for start_s in starts_s):
                by_s = start_s - first_s - shifts_s[days]
                if days == 0 or calls[-1].arrival_s + by_s > 0:
                    moved = (c._replace(arrival_s=c.arrival_s + by_s, departure_s=c.departure_s + by_s) for c in calls)
                    block = trip.block if listed.repeats is None else ""
                    yield replace(trip, days_before=days, calls=list(moved) if by_s else calls, block=block)

    def _calls(self, listed: _Listed, stops: dict[int, Stop]) -> list[StopTime] | None:
        trip, calls, last = listed.trip, list[StopTime](), None
        rows = sorted(tuple(listed.rows[at : at + _WIDTH]) for at in range(0, len(listed.rows), _WIDTH))
        for order, line, number, arrival_s, departure_s, is_pass in rows:
            if number not in stops:
                self._drop("stop_times", line, "Its stop is not in stops.txt.")
            elif last == (order, number):
                self._drop("stop_times", line, "It repeats an earlier row.")
            else:
                calls.append(StopTime(stops[number], arrival_s, departure_s, bool(is_pass), line))
            last = (order, number)

        def note(outcome: Outcome, call: StopTime, sentence: str) -> None:
            self._report.add(outcome, "times", source("stop_times", call.line), f"Trip {trip.id[:60]!r}: {sentence}")

        if len(calls) < 2 or not (sound := with_sound_times(calls, note)):
            sentence = f"Trip {trip.id[:60]!r} has fewer than two stops with times that can be read and are in order."
            self._report.add("dropped", "trips", trip.source, sentence)
            return None
        return sound


def _time_s(text: str) -> int:
    if not text:
        return BLANK
    return UNREADABLE if (time_s := values.time_s(text)) is None else time_s
