"""The paths of a train graph: where each train is along a line, as planned, as run and as forecast."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from statistics import median
from typing import Literal

from blockpost.analysis.reports.associations import AssociationTimes, booked_associations
from blockpost.nodes.base import journal
from blockpost.topology.model.graph_lines import GraphLine, entry_boundary
from blockpost.topology.model.scenario import Scenario

LEAST_STRETCH_M = 3000  # between places that are closer than this, a path is drawn straight
STANDING_AFTER_MS = 180_000  # with no step, between stations

Kind = Literal["planned", "actual", "forecast"]
Point = tuple[int, float]  # railway time, and metres along the line
_Sighting = tuple[int, tuple[float, float] | None]  # a time, and the span entered then; None if it is off the line


@dataclass(frozen=True, slots=True)
class GraphPath:
    kind: Kind
    train: str
    category: str
    points: list[Point]


class GraphPathBuilder:
    """For one line. A train that leaves the line and comes back has two paths."""

    def __init__(self, scenario: Scenario, line: GraphLine) -> None:
        self.line = line
        self._stations = {section.id: section.station for section in scenario.layout.sections}
        self._categories = scenario.timetable.categories()
        self._departures_ms: dict[tuple[str, str | None], int] = {}
        self.associations = [one for one in booked_associations(scenario) if one.place in line.places_m]
        self.planned = list(self._plan(scenario))
        self.spacing = _spacing(list(line.places_m.values()), self.planned)

    def _plan(self, scenario: Scenario) -> Iterator[GraphPath]:
        for unit in scenario.units:
            times: dict[str, list[tuple[int, str | None]]] = defaultdict(list)
            if boundary := entry_boundary(scenario.layout, unit):
                times[unit.id].append((unit.entry_ms, boundary))
            elif unit.divides_from:
                times[unit.id].append((unit.entry_ms, unit.calls[0].place))
            for call, onward in pairwise([*unit.calls, unit.calls[-1]]):
                if (arrival_ms := call.arrival_ms if call.stops else call.due_ms) is not None:
                    times[call.service.number].append((arrival_ms, call.place))
                elif call.ends_service and call.due_ms is not None:
                    times[call.service.number].append((call.due_ms, call.place))
                if call.departure_ms is not None:
                    if call.changes and onward.service != call.service:  # it stands there while they are made
                        times[call.service.number].append((call.departure_ms, call.place))
                    times[onward.service.number].append((call.departure_ms, call.place))
                    self._departures_ms[onward.service.number, call.place] = call.departure_ms
            for train, listed in times.items():
                yield from self._paths("planned", train, [(at_ms, self._at(place)) for at_ms, place in listed])

    def actual(
        self,
        steps: Collection[journal.DescriberStep],
        timings: Collection[journal.Timing],
        present: Container[str] = (),
        now_ms: int = 0,
    ) -> list[GraphPath]:
        """Times at stations are main's timings; between them, and where there is no timing, the tracker's steps.

        The path of a train that is `present`, and seems to be standing, is drawn on to `now_ms`.
        """
        calls: dict[str, list[_Sighting]] = defaultdict(list)
        timed = set()
        for timing in sorted(timings, key=lambda timing: timing.at_ms):
            timed.add((timing.train, timing.place))
            calls[timing.train].append((timing.at_ms, self._at(timing.place)))
        sightings = defaultdict(list, {train: [*listed] for train, listed in calls.items()})
        for step in steps:
            at_ms, train, section = step.at_ms, step.train, step.section
            if (train, station := self._stations.get(section)) not in timed or station is None:
                span = self.line.sections_m.get(section)
                if span or not _is_between_calls_on_line(calls.get(train, []), at_ms):
                    sightings[train].append((at_ms, span))
        for train, at_ms, place in self._standing_together(steps, timings, now_ms):
            sightings[train].append((at_ms, self._at(place)))
        paths: list[GraphPath] = []
        for train, listed in sightings.items():
            listed.sort(key=lambda sighting: sighting[0])
            paths += self._paths("actual", train, listed)
            seen_ms, span = listed[-1]
            if train in present and span and now_ms - seen_ms > (0 if span[0] == span[1] else STANDING_AFTER_MS):
                paths[-1].points.append((now_ms, paths[-1].points[-1][1]))
        return paths

    def _standing_together(
        self, steps: Iterable[journal.DescriberStep], timings: Iterable[journal.Timing], now_ms: int
    ) -> Iterator[tuple[str, int, str]]:
        """Further times at which trains were at a place, so that the paths of those that join or divide meet."""
        if changes := [one for one in self.associations if one.kind != "sharing"]:
            times = AssociationTimes(steps, timings, now_ms)
            for one in changes:
                if seen := times.seen(one):
                    yield from ((stop.arrives_as, seen.from_ms, one.place) for stop in (one.first, one.second))
                if one.first.arrives_as != one.first.leaves_as and (departure := times.departure(one.first)):
                    yield one.first.arrives_as, departure.at_ms, one.place

    def forecast(self, now_ms: int, forecasts: Iterable[journal.Forecast], actual: list[GraphPath]) -> list[GraphPath]:
        """Each goes on from where its train was last seen."""
        last = {path.train: path.points[-1] for path in actual}
        places = {at_m: place for place, at_m in self.line.places_m.items()}
        calls: dict[str, list[tuple[int, str | None]]] = defaultdict(list)
        for forecast in forecasts:
            calls[forecast.train].append((forecast.expected_ms, forecast.place))
        paths: list[GraphPath] = []
        for train, listed in calls.items():
            sightings: list[_Sighting] = []
            if train in last:
                seen_ms, at_m = last[train]
                sightings.append((seen_ms, (at_m, at_m)))
                if (leaves_ms := self._departures_ms.get((train, places.get(at_m)))) is not None:
                    sightings.append((max(leaves_ms, now_ms, seen_ms), (at_m, at_m)))
            overdue_ms = max(now_ms - min(at_ms for at_ms, _ in listed), 0)
            for expected_ms, place in sorted(((ms + overdue_ms, place) for ms, place in listed), key=lambda c: c[0]):
                leaves_ms = max(self._departures_ms.get((train, place), 0), expected_ms)
                sightings += [(at_ms, self._at(place)) for at_ms in dict.fromkeys((expected_ms, leaves_ms))]
            for index in range(len(sightings) - 2, 0, -1):  # a train that is to run early does not go back in time
                sightings[index] = (min(sightings[index][0], sightings[index + 1][0]), sightings[index][1])
            paths += self._paths("forecast", train, sightings)
        return paths

    def _at(self, place: str | None) -> tuple[float, float] | None:
        at_m = self.line.places_m.get(place or "")
        return None if at_m is None else (at_m, at_m)

    def _paths(self, kind: Kind, train: str, sightings: list[_Sighting]) -> Iterator[GraphPath]:
        for _, grouped in groupby(sightings, key=lambda sighting: sighting[1] is None):
            run = [(at_ms, span) for at_ms, span in grouped if span]
            if len(run) > 1 or (run and kind == "actual"):
                points = _smoothed(_entries(run), [near_m == far_m for _, (near_m, far_m) in run])
                yield GraphPath(kind, train, self._categories.get(train, "passenger"), points)


def _spacing(places_m: list[float], planned: list[GraphPath]) -> list[float]:
    """From each place to the next, the usual running time: slow stretches, where trains crowd, get more room."""
    paces: list[list[float]] = [[] for _ in places_m[1:]]
    for (from_ms, from_m), (to_ms, to_m) in (leg for path in planned for leg in pairwise(path.points)):
        if to_ms > from_ms:
            for own in paces[bisect_left(places_m, min(from_m, to_m)) : bisect_left(places_m, max(from_m, to_m))]:
                own.append((to_ms - from_ms) / abs(to_m - from_m))
    usual = median([median(own) for own in paces if own] or [1])
    return [(far - near) * median(own or [usual]) for (near, far), own in zip(pairwise(places_m), paces, strict=True)]


def _is_between_calls_on_line(calls: list[_Sighting], at_ms: int) -> bool:
    """Then the train is on the line too, whichever way round it has been sent."""
    index = bisect_left(calls, at_ms, key=lambda call: call[0])
    return 0 < index < len(calls) and None not in (calls[index - 1][1], calls[index][1])


def _entries(run: list[tuple[int, tuple[float, float]]]) -> list[Point]:
    """A train enters a span at the end that is nearer to where it comes from."""
    middles = [(near_m + far_m) / 2 for _, (near_m, far_m) in run]
    rising = [before <= after for before, after in pairwise(middles)] or [True]
    return [(at_ms, span[not is_rising]) for (at_ms, span), is_rising in zip(run, [rising[0], *rising], strict=False)]


def _smoothed(points: list[Point], are_at_places: list[bool]) -> list[Point]:
    """A place is drawn as a point, though it may be long. Steps around it that would seem to go back are left out."""
    places = [index for index, is_at_place in enumerate(are_at_places) if is_at_place]
    if not places:
        return points
    kept = _onward(points[places[0] :: -1], points[0][1])[::-1]
    for first, last in pairwise(places):
        is_long = abs(points[last][1] - points[first][1]) >= LEAST_STRETCH_M
        kept += [points[first], *(_onward(points[first:last], points[last][1]) if is_long else [])]
    return [*kept, points[places[-1]], *_onward(points[places[-1] :], points[-1][1])]


def _onward(points: list[Point], goal_m: float) -> list[Point]:
    """Those after the first that each come nearer to a goal, without passing it."""
    kept, at_m = [], points[0][1]
    for point in points[1:]:
        if at_m < point[1] <= goal_m or goal_m <= point[1] < at_m:
            kept.append(point)
            at_m = point[1]
    return kept
