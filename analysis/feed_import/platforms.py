"""Books each train's tracks and boundaries, one train after another, by the cheapest way through all its calls."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from blockpost.analysis.feed_import.boundaries import Boundaries, Crossing
from blockpost.analysis.feed_import.journey import Booking, Journey, Working, stops_of
from blockpost.analysis.feed_import.matching import Places
from blockpost.analysis.feed_import.track_graph import Link, TrackGraph
from blockpost.topology.formats.gtfs.model import StopTime

_REVERSAL_M = 4000
_NO_PLATFORM_M = 5000
_TOO_SHORT_M, _FOR_EACH_METRE_SHORT = 3000, 20
_FEEDS_PLATFORM_M = -3000
_TAKEN_M = 4500
_OPPOSED_M = 400  # for a boundary that trains also use the other way
_NO_BOUNDARY_M = 1e6
_CLEARING_S, _PLACING_S = 75, 120


class _Choice(NamedTuple):
    cost_m: float
    booking: Booking
    earlier: "_Choice | None"
    may_reverse: bool = True


class Booker:
    def __init__(self, graph: TrackGraph, places: Places, boundaries: Boundaries) -> None:
        self._graph, self._places, self._boundaries = graph, places, boundaries
        self._taken: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)  # by section and hour
        self._crossed: set[int] = set()  # edges at boundaries

    def book(self, journeys: list[Journey], length_m: float) -> Iterator[Working]:
        """Gives several workings if no way leads through all the calls. Then a journey may be cut in two."""
        if journeys[0].across:
            yield Working(journeys, exit=journeys[0].across)
            return
        while True:
            calls = _calls(journeys)
            choices, reached = self._through(journeys[0], calls, length_m)
            if reached == len(calls):
                yield self._finished(journeys, calls, choices)
                return
            done, journeys = _cut(journeys, reached - 1)
            yield from self.book(done, length_m)

    def _through(self, first: Journey, calls: list[StopTime], length_m: float) -> tuple[list[_Choice], int]:
        """The best way to each platform of the last call that can be reached, and how many calls that makes."""
        graph, stations = self._graph, self._places.stations
        choices = []
        for platform in graph.platforms[stations[calls[0].stop]]:
            own_m = self._cost_m(platform, calls[0], length_m)
            if entry := self._crossing(platform, first.before, is_entry=True):
                choices.append(_Choice(own_m + entry.cost_m, Booking(platform, entry.link), None, entry.is_nearer))
            if self._can_start(platform):
                choices.append(_Choice(own_m + _NO_BOUNDARY_M * bool(first.before), Booking(platform, None), None))
        choices = choices or [_Choice(0, Booking(p, None), None) for p in graph.platforms[stations[calls[0].stop]]]
        for index, call in enumerate(calls[1:], 1):
            best: dict[int, _Choice] = {}
            for platform, choice in self._departures(choices):
                for onward, link in graph.between(platform, stations[call.stop]).items():
                    if onward not in best or choice.cost_m + link.cost_m < best[onward].cost_m:
                        best[onward] = _Choice(choice.cost_m + link.cost_m, Booking(onward, link), choice)
            if not best:
                return choices, index
            choices = [own._replace(cost_m=own.cost_m + self._cost_m(p, call, length_m)) for p, own in best.items()]
        return choices, len(calls)

    def _can_start(self, platform: int) -> bool:
        """A train can be put on a track only if it meets a signal before any facing points."""
        layout, edge, seen = self._graph.layout, platform, set()
        while layout.signal_after(edge) is None and len(onward := layout.after(edge)) == 1 and edge not in seen:
            seen.add(edge)
            edge = onward[0]
        return layout.signal_after(edge) is not None or not layout.after(edge)

    def _departures(self, choices: list[_Choice]) -> Iterator[tuple[int, _Choice]]:
        for choice in choices:
            booking = choice.booking
            yield booking.platform, choice
            if booking.link and choice.may_reverse and booking.platform in self._graph.turned:
                turned = _Choice(choice.cost_m + _REVERSAL_M, replace(booking, reverses=True), choice.earlier)
                yield self._graph.turned[booking.platform], turned

    def _finished(self, journeys: list[Journey], calls: list[StopTime], choices: list[_Choice]) -> Working:
        after = journeys[-1].after
        endings: list[tuple[float, _Choice, Link | None]] = [(c.cost_m + _NO_BOUNDARY_M, c, None) for c in choices]
        for platform, choice in self._departures(choices):
            way_out = self._crossing(platform, after, is_entry=False)
            if way_out and (way_out.is_nearer or not choice.booking.reverses):
                endings.append((choice.cost_m + way_out.cost_m, choice, way_out.link))
        _, last, link = min(endings, key=lambda ending: ending[0])
        working = Working(journeys, exit=link)
        step: _Choice | None = last
        while step:
            working.bookings.append(step.booking)
            step = step.earlier
        working.bookings.reverse()
        entry = working.bookings[0].link
        self._crossed.update((entry.edges[:1] if entry else ()) + (link.edges[-1:] if link else ()))
        for booking, call in zip(working.bookings, calls, strict=True):
            from_s = call.arrival_s - _CLEARING_S - _PLACING_S * (booking.link is None)
            until_s = call.departure_s + _CLEARING_S + _PLACING_S * (call is calls[-1] and link is None)
            for hour in range(from_s // 3600, until_s // 3600 + 1):
                self._taken[self._graph.layout.edges[booking.platform].section, hour].append((from_s, until_s))
        return working

    def _crossing(self, platform: int, outside: list[StopTime], is_entry: bool) -> Crossing | None:
        found = [
            own._replace(cost_m=own.cost_m + _OPPOSED_M * (own.link.edges[0 if is_entry else -1] ^ 1 in self._crossed))
            for own in self._boundaries.crossings(platform, stops_of(outside), is_entry)
        ]
        return min(found, key=lambda crossing: crossing.cost_m, default=None)

    def _cost_m(self, platform: int, call: StopTime, length_m: float) -> float:
        index = self._graph.layout.edges[platform].section
        section, from_s, until_s = self._graph.layout.sections[index], call.arrival_s, call.departure_s
        stays = {stay for hour in range(from_s // 3600, until_s // 3600 + 1) for stay in self._taken[index, hour]}
        cost_m: float = _TAKEN_M * sum(start_s <= until_s + _CLEARING_S and end_s >= from_s for start_s, end_s in stays)
        if call.is_pass:
            return cost_m
        if (short_m := length_m - self._graph.length_m[platform]) > 0:
            cost_m += _TOO_SHORT_M + _FOR_EACH_METRE_SHORT * short_m
        return (
            cost_m + _NO_PLATFORM_M * (not section.platform) + _FEEDS_PLATFORM_M * (section.track == call.stop.platform)
        )


def _calls(journeys: list[Journey]) -> list[StopTime]:
    calls = list(journeys[0].calls)
    for journey in journeys[1:]:
        calls[-1] = calls[-1]._replace(departure_s=journey.calls[0].departure_s, is_pass=False)
        calls += journey.calls[1:]
    return calls


def _cut(journeys: list[Journey], call: int) -> tuple[list[Journey], list[Journey]]:
    """At a call from which the train cannot go on. If it cannot even start there, the rest begins at the next."""
    index = 0
    while call >= len(journeys[index].calls) - 1:
        call -= len(journeys[index].calls) - 1
        index += 1
    journey, done, rest = journeys[index], journeys[:index], journeys[index + 1 :]
    if call == 0 and done:
        return done, [journey, *rest]
    is_stuck = call == 0 and not journey.before
    first = replace(journey, calls=journey.calls[: call + 1], after=[])
    return [*done, first], [replace(journey, calls=journey.calls[call + is_stuck :], before=[]), *rest]
