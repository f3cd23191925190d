"""Cuts each trip to the layout. A trip that leaves it and comes back makes two journeys."""

from functools import cache
from itertools import groupby, pairwise

from blockpost.analysis.feed_import.boundaries import Boundaries, is_beside
from blockpost.analysis.feed_import.journey import Journey, stops_of
from blockpost.analysis.feed_import.matching import Places
from blockpost.analysis.feed_import.track_graph import Link, TrackGraph
from blockpost.topology.formats.gtfs.model import Stop, StopTime, Trip, distance_m

_WINDING = 1.3  # the length of a line, to the straight distance
_MOST_WINDING, _FREE_DETOUR_M = 2.0, 3000
_SPARE_S = 120
_LEAST_URBAN_STOPS = 3


class Cutter:
    def __init__(self, graph: TrackGraph, places: Places, boundaries: Boundaries, trips: list[Trip]) -> None:
        self._graph, self._places, self._boundaries = graph, places, boundaries
        self._is_by_track, self._least_s = cache(self._goes_by_track), cache(self._time_at_limits_s)
        heavy = (call.stop for trip in trips if not trip.route.is_urban for call in trip.calls)
        self._has_trains = any(stop in places.stations for stop in heavy)

    def journeys(self, trip: Trip) -> list[Journey]:
        calls, stations = self._calls(trip), self._places.stations
        on_layout = [index for index, call in enumerate(calls) if call.stop in stations]
        runs = [on_layout[:1]] if on_layout else []
        for one, other in pairwise(on_layout):
            if self._is_by_track(stops_of(calls[one : other + 1]), calls[other].arrival_s - calls[one].departure_s):
                runs[-1].append(other)
            else:
                runs.append([other])
        if trip.route.is_urban:  # a tram that stops outside a station does not run on the railway
            runs = [run for run in runs if len(run) >= min(len(calls), _LEAST_URBAN_STOPS if self._has_trains else 2)]
            runs = [run for run in runs if not self._has_trains or 2 * len(run) > run[-1] - run[0] + 1]
        found = []
        for run in runs:
            before, after = self._outside(calls[: run[0]][::-1]), self._outside(calls[run[-1] + 1 :])
            found.append(Journey(trip, [calls[index] for index in run], before, after))
        if not (on_layout or trip.route.is_urban):
            for last, following in pairwise(calls):
                link = self._boundaries.across(last.stop, following.stop)
                if link and self._least_s(link) <= following.arrival_s - last.departure_s + _SPARE_S:
                    found.append(Journey(trip, [], [last], [following], link))
        return found

    def _calls(self, trip: Trip) -> list[StopTime]:
        """Calls in succession at one station are one call."""
        calls = []
        for _, grouped in groupby(trip.calls, key=lambda call: self._places.stations.get(call.stop) or call.stop):
            first, *rest = grouped
            calls.append(first._replace(departure_s=rest[-1].departure_s, is_pass=False) if rest else first)
        return calls

    def _outside(self, calls: list[StopTime]) -> list[StopTime]:
        """As far as the next station of the layout."""
        count = next((index for index, call in enumerate(calls) if call.stop in self._places.stations), len(calls))
        return calls[: max(count, 1)]

    def _goes_by_track(self, stops: tuple[Stop, ...], booked_s: int) -> bool:
        """Whether a trip stays on the layout between two stations. The stops between them are not stations of it."""
        places, graph = self._places, self._graph
        origin, destination, between = places.stations[stops[0]], places.stations[stops[-1]], stops[1:-1]
        if origin == destination or (link := graph.shortest(origin, destination)) is None:
            return False
        positions = [stop.position for stop in stops if stop.position]
        if len(positions) < len(stops):
            return True
        feed_m = sum(distance_m(*pair) for pair in pairwise(positions))
        is_roundabout = link.length_m > _MOST_WINDING * feed_m + _FREE_DETOUR_M or bool(link.reversals)
        if places.has_positions and is_roundabout and self._least_s(link) > booked_s + _SPARE_S:
            return False
        line = [positions[0], *filter(None, map(places.positions.get, graph.stations_on(link)))]
        if all(is_beside(line, position) for position in positions[1:-1]):
            return True
        can_leave = self._boundaries.has_way(origin, between, False, avoiding=destination)
        if can_leave and self._boundaries.has_way(destination, between[::-1], True, avoiding=origin):
            return False
        return feed_m <= _WINDING * max(link.length_m, distance_m(positions[0], positions[-1]))

    def _time_at_limits_s(self, link: Link) -> float:
        edges = self._graph.layout.edges
        return sum(edges[edge].length_m / edges[edge].speed_mps for edge in link.edges)
