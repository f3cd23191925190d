"""The layout, the timetable and the plan, as a bench shows them: by name, in seconds, and not to be changed."""

from collections import defaultdict
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from blockpost.nodes.main.planned_routes import PlannedRoutes
from blockpost.topology.model import layout as model
from blockpost.topology.model import timetable
from blockpost.topology.model.scenario import Scenario


class Section(NamedTuple):
    area: str
    station: str | None
    track: str | None
    neighbours: tuple[str, ...]  # the sections that a train can go on to


class Route(NamedTuple):
    signal: str
    next_signal: str | None
    sections: tuple[str, ...]
    length_m: float
    is_automatic: bool


class Layout(NamedTuple):
    stations: Mapping[str, str]  # the name of each
    sections: Mapping[str, Section]
    points: Mapping[str, str]  # the section of each
    signals: Mapping[str, str]  # the section that each protects
    routes: Mapping[str, Route]


class Call(NamedTuple):
    number: str  # with which the train arrives
    place: str | None
    action: str
    track: str | None
    arrival_s: float | None
    departure_s: float | None


class Train(NamedTuple):
    category: str
    priority: int
    length_m: float
    entry_signal: str
    entry_s: float
    calls: tuple[Call, ...]


class PlannedRoute(NamedTuple):
    route: str
    enter_s: int


def layout_view(layout: model.Layout) -> Layout:
    names, signals = [section.id for section in layout.sections], layout.signals
    touching: dict[int, set[int]] = defaultdict(set)
    for index, edge in enumerate(layout.edges):
        touching[edge.section].update(layout.edges[onward].section for onward in layout.after(index))
    sections = {
        one.id: Section(one.area, one.station, one.track, tuple(names[i] for i in sorted(touching[index] - {index})))
        for index, one in enumerate(layout.sections)
    }
    routes = {
        route.id: Route(
            signals[route.signal].id,
            None if route.next_signal is None else signals[route.next_signal].id,
            tuple(names[section] for section in route.sections),
            route.length_m,
            route.automatic,
        )
        for route in layout.routes
    }
    return Layout(
        MappingProxyType(dict(layout.stations)),
        MappingProxyType(sections),
        MappingProxyType({points.id: names[points.section] for points in layout.points}),
        MappingProxyType({signal.id: names[layout.edges[signal.edges[0]].section] for signal in signals}),
        MappingProxyType(routes),
    )


def timetable_view(scenario: Scenario) -> Mapping[str, Train]:
    trains = {}
    for unit in scenario.units:
        service, entry = unit.calls[0].service, scenario.layout.signals[unit.entry].id
        calls = tuple(map(_call, unit.calls))
        trains[unit.id] = Train(
            service.category, service.priority, unit.stock.length_m, entry, unit.entry_ms / 1000, calls
        )
    return MappingProxyType(trains)


def plan_view(plan: PlannedRoutes) -> Mapping[str, tuple[PlannedRoute, ...]]:
    return MappingProxyType({train: tuple(map(PlannedRoute._make, routes)) for train, routes in plan.items()})


def _call(call: timetable.Call) -> Call:
    arrival_s, departure_s = (None if ms is None else ms / 1000 for ms in (call.arrival_ms, call.departure_ms))
    return Call(call.service.number, call.place, call.action.value, call.track, arrival_s, departure_s)
