"""Writes a train's journeys as timetable rows, with times and speeds at the boundaries."""

from math import ceil, inf, sqrt

from blockpost.analysis.feed_import.boundaries import Boundaries
from blockpost.analysis.feed_import.journey import Booking, Journey, Working, stops_of
from blockpost.analysis.feed_import.matching import Places
from blockpost.analysis.feed_import.stock import Fleet
from blockpost.analysis.feed_import.track_graph import Link, TrackGraph
from blockpost.topology.formats.gtfs.files import source
from blockpost.topology.formats.gtfs.model import StopTime, distance_m
from blockpost.topology.formats.native.schema import Row, Settings
from blockpost.topology.formats.native.track import KMH
from blockpost.topology.model.railway_time import SECOND_MS, format_time

SHORT_DWELL_S = 20  # where the feed gives a stop less time than the scenario's dwell
_LEAST_SUPPLEMENT, _MOST_SUPPLEMENT = 1.07, 1.25
_MARGIN_S, _ROUNDING_S = 20, 10
_AT_BOUNDARY_M = 300
_OUTSIDE_SHARE = 0.5  # of its top speed, at which a train covers the straight distance off the layout


class RowWriter:
    def __init__(
        self, graph: TrackGraph, places: Places, boundaries: Boundaries, fleet: Fleet, settings: Settings
    ) -> None:
        self._graph, self._places, self._boundaries, self._fleet = graph, places, boundaries, fleet
        dwell_s = settings.dwell_s
        self._dwell_s = min(band[0] for band in dwell_s) if isinstance(dwell_s, list) else dwell_s

    def rows(self, working: Working) -> list[Row]:
        first, last = working.journeys[0], working.journeys[-1]
        if first.across:
            return self._across(first, first.across)
        rows, at = [], 0
        for journey, onward in zip(working.journeys, [*working.journeys[1:], None], strict=True):
            bookings = working.bookings[at : at + len(journey.calls)]
            at += len(bookings) - 1
            enters, leaves = journey is first and bookings[0].link, journey is last and working.exit
            own = [self._entry(journey, bookings[0], enters)] if enters else []
            for index, (call, booking) in enumerate(zip(journey.calls, bookings, strict=True)):
                starts, ends = index == 0 and not enters, index == len(bookings) - 1 and not leaves
                for platform in booking.link.reversals if index and booking.link else ():
                    own.append(self._row(journey, call, platform))
                    own[-1].action = "reverse"
                own.append(self._call(journey, call, booking, starts, ends))
            if leaves:
                own.append(self._exit(journey, bookings[-1], leaves))
            own[0].stock, own[0].continues_as = journey.stock, onward.number if onward else None
            rows += own
        return rows

    def entry_s(self, journey: Journey, booking: Booking) -> float:
        """When a train comes onto the layout."""
        if booking.link is None:
            return journey.calls[0].departure_s
        return journey.calls[0].arrival_s - self._inside(journey, booking.platform, booking.link, is_entry=True)[0]

    def across_s(self, journey: Journey, link: Link) -> tuple[float, float]:
        """When a train with no call enters and leaves: the booked time is shared out by distance."""
        (origin,), (destination,) = journey.before, journey.after
        in_m, out_m = (
            self._away_m(origin, self._graph.entry_name(link)),
            self._away_m(destination, self._graph.exit_name(link)),
        )
        booked_s = destination.arrival_s - origin.departure_s
        if in_m + out_m == 0:
            return origin.departure_s, destination.arrival_s
        least_s = self._fleet.run(journey.stock, link, self._entry_mps(journey, link, in_m), inf).duration_s
        inside_s = self._share_s(journey, least_s, booked_s, in_m + out_m)
        entry_s = origin.departure_s + round((booked_s - inside_s) * in_m / (in_m + out_m))
        return entry_s, entry_s + inside_s

    def _away_m(self, call: StopTime, boundary: str) -> float:
        position = self._places.positions.get(boundary)
        if self._places.boundaries.get(call.stop) == boundary or not (position and call.stop.position):
            return 0.0
        return distance_m(position, call.stop.position)

    def _across(self, journey: Journey, link: Link) -> list[Row]:
        entry_s, exit_s = self.across_s(journey, link)
        mps = self._entry_mps(journey, link, self._away_m(journey.before[0], self._graph.entry_name(link)))
        first = self._entry_row(journey, journey.before[0], link, entry_s, mps)
        first.stock = journey.stock
        place, where = self._graph.exit_name(link), _source(journey, journey.after[0])
        return [first, Row(train=journey.number, place=place, arrival=_time(exit_s), source=where)]

    def _row(self, journey: Journey, call: StopTime, platform: int) -> Row:
        section = self._graph.layout.sections[self._graph.layout.edges[platform].section]
        return Row(
            train=journey.number, place=section.station or "", track=section.track, source=_source(journey, call)
        )

    def _call(self, journey: Journey, call: StopTime, booking: Booking, starts: bool, ends: bool) -> Row:
        row = self._row(journey, call, booking.platform)
        row.arrival = None if starts else _time(call.arrival_s)
        row.departure = None if ends else _time(call.departure_s)
        if booking.reverses and not starts:
            row.action = "reverse"
        elif not (starts or ends) and _passes(call):
            row.arrival, row.action = None, "pass"
        elif not (starts or ends) and call.departure_s - call.arrival_s < self._dwell_s:
            row.dwell_s = min(self._dwell_s, max(SHORT_DWELL_S, call.departure_s - call.arrival_s))
        return row

    def _entry(self, journey: Journey, booking: Booking, link: Link) -> Row:
        inside_s, mps = self._inside(journey, booking.platform, link, is_entry=True)
        return self._entry_row(journey, journey.calls[0], link, journey.calls[0].arrival_s - inside_s, mps)

    def _entry_row(self, journey: Journey, call: StopTime, link: Link, time_s: float, mps: float) -> Row:
        name, joint = self._graph.entry_name(link), self._graph.layout.edges[link.edges[0]].start
        row = Row(train=journey.number, place=name, departure=_time(time_s), source=_source(journey, call))
        row.track = None if joint == name else joint.removeprefix(f"{name}.")
        row.speed_kmh = int(mps / KMH + 0.01) // 5 * 5 or None
        return row

    def _exit(self, journey: Journey, booking: Booking, link: Link) -> Row:
        call, platform = (
            journey.calls[-1],
            self._graph.turned[booking.platform] if booking.reverses else booking.platform,
        )
        arrival = _time(call.departure_s + self._inside(journey, platform, link, is_entry=False)[0])
        return Row(
            train=journey.number, place=self._graph.exit_name(link), arrival=arrival, source=_source(journey, call)
        )

    def _inside(self, journey: Journey, platform: int, link: Link, is_entry: bool) -> tuple[float, float]:
        """The time between a call and the boundary, and the speed at which the train would enter."""
        call, outside = (journey.calls[0], journey.before) if is_entry else (journey.calls[-1], journey.after)
        crossings = self._boundaries.crossings(platform, stops_of(outside), is_entry)
        _, _, beyond, outside_m, _ = next(crossing for crossing in crossings if crossing.link is link)
        other = None if beyond is None else outside[beyond]
        at_call_mps = inf if _passes(call) else 0.0
        mps = self._entry_mps(journey, link, inf if outside_m is None or not other or other.is_pass else outside_m)
        run = self._fleet.run(journey.stock, link, *((mps, at_call_mps) if is_entry else (at_call_mps, inf)))
        if other is None:
            return self._share_s(journey, run.duration_s, inf, None), run.start_mps
        booked_s = call.arrival_s - other.departure_s if is_entry else other.arrival_s - call.departure_s
        if outside_m is not None and outside_m <= _AT_BOUNDARY_M:
            return booked_s, run.start_mps
        return self._share_s(journey, run.duration_s, booked_s, outside_m), run.start_mps

    def _share_s(self, journey: Journey, least_s: float, booked_s: float, outside_m: float | None) -> float:
        """The part of a booked time that is spent on the layout. Spare time is spread over the whole run."""
        supplement = _LEAST_SUPPLEMENT
        if outside_m is not None:
            outside_s = outside_m / (_OUTSIDE_SHARE * self._fleet.stock[journey.stock].top_speed_mps)
            supplement = min(max(supplement, booked_s / max(least_s + outside_s, 1)), _MOST_SUPPLEMENT)
        return min(booked_s, ceil((least_s * supplement + _MARGIN_S) / _ROUNDING_S) * _ROUNDING_S)

    def _entry_mps(self, journey: Journey, link: Link, outside_m: float) -> float:
        """No faster than it can have become since its last stop, or than lets it stop at the first signal."""
        layout, stock = self._graph.layout, self._fleet.stock[journey.stock]
        signal = next((n for n, edge in enumerate(link.edges) if n and edge in layout.signal_before), len(link.edges))
        reached_mps = sqrt(2 * stock.traction_mps2 * outside_m)
        braking_mps = sqrt(2 * stock.braking_mps2 * layout.length_m(link.edges[:signal]))
        return min(stock.top_speed_mps, layout.edges[link.edges[0]].speed_mps, reached_mps, braking_mps)


def _passes(call: StopTime) -> bool:
    """One at which nobody gets on or off is a service stop if the train has time there."""
    return call.is_pass and call.arrival_s == call.departure_s


def _time(time_s: float) -> str:
    return format_time(max(0, round(time_s)) * SECOND_MS).removesuffix(":00")


def _source(journey: Journey, call: StopTime) -> str:
    return f"{source('stop_times', call.line)} (train {journey.number})"
