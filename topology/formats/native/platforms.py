"""A station track as two trains use it: its length from either end, and the ways by which a train can come to it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

from blockpost.topology.model.layout import Layout, Route, SignalKind
from blockpost.topology.model.overlaps import overlap_ways
from blockpost.topology.model.paths import Paths, find_paths, pattern
from blockpost.topology.model.timetable import Action, StoppingPlace, Unit


@dataclass(frozen=True, slots=True)
class Platform:
    """One way through a plain section of a station."""

    section: int
    edges: tuple[int, ...]
    length_m: float
    stop_m: float  # where a train's head stops, if it is alone and fits

    def place(self, head_m: float) -> StoppingPlace:
        return StoppingPlace(self.section, self.edges[0], round(head_m, 6))


class Platforms:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._paths: dict[Hashable, Paths] = {}
        self._routes_to: dict[int | None, list[Route]] = {}  # by signal
        for route in layout.routes:
            self._routes_to.setdefault(route.next_signal, []).append(route)

    def entered_by(self, edge: int) -> Platform:
        layout = self._layout
        edges = (edge, *(layout.rest_of_section(edge) or ()))
        stopping = max((count for count, own in enumerate(edges, 1) if layout.edges[own].stopping), default=len(edges))
        return Platform(layout.edges[edge].section, edges, layout.length_m(edges), layout.length_m(edges[:stopping]))

    def opposite(self, platform: Platform) -> Platform:
        return self.entered_by(platform.edges[-1] ^ 1)

    def paths(self, unit: Unit) -> Paths:
        if (key := pattern(unit)) not in self._paths:
            self._paths[key] = find_paths(self._layout, unit)
        return self._paths[key]

    def arrivals(self, paths: Paths, index: int, is_called_on: bool) -> list[Platform]:
        """The platforms for a call that are one plain section at the end of a route, those on the right line first."""
        layout = self._layout
        routes = [
            route
            for leg in paths.legs
            if (section := leg.tracks.get(index)) == (route := layout.routes[leg.route]).sections[-1]
            and layout.sections[section].plain
            and route.boundary is None
            and (not is_called_on or self._can_call_on(route))
        ]
        routes.sort(key=lambda route: (route.wrong_line, route.sections[-1]))
        return [self.entered_by(edge) for edge in dict.fromkeys(route.visits[-1].first_edge for route in routes)]

    def _can_call_on(self, route: Route) -> bool:
        return not (route.automatic or self._layout.signals[route.signal].is_entry or self.is_in_overlap(route))

    def is_in_overlap(self, route: Route) -> bool:
        """Whether a train in a route's last section keeps every other from coming up to the route's signal."""
        layout = self._layout
        approaches = [overlap_ways(layout, before) for before in self._routes_to.get(route.signal, ())]
        return bool(approaches) and all(
            ways and all(any(layout.edges[edge].section == route.sections[-1] for edge in way) for way in ways)
            for ways in approaches
        )


def standing(layout: Layout, unit: Unit, index: int, platform: Platform, head_m: float) -> Unit:
    """The train with its stopping place. If it is put on the track there, it appears at that place."""
    place = platform.place(head_m)
    calls = (*unit.calls[:index], replace(unit.calls[index], stopping_place=place), *unit.calls[index + 1 :])
    if index == 0 and layout.signals[unit.entry].kind is SignalKind.PLACING:
        for route in layout.routes_from.get(unit.entry, ()):
            last = layout.routes[route].visits[-1]
            if last.first_edge == place.edge and last.start_m < unit.head_m:
                unit = replace(unit, head_m=last.start_m + place.head_m)
    return replace(unit, calls=calls)


def ending_at(unit: Unit, index: int) -> Unit:
    """The train as far as one of its calls, whatever it does there."""
    last = replace(unit.calls[index], action=Action.STABLE, changes=(), stopping_place=None)
    return replace(unit, calls=(*unit.calls[:index], last))
