"""Chooses each journey's rolling stock, and times it over the track."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from itertools import pairwise
from math import inf

from msgspec.structs import replace

from blockpost.analysis.feed_import.journey import Journey
from blockpost.analysis.feed_import.matching import Places
from blockpost.analysis.feed_import.track_graph import Link, TrackGraph
from blockpost.ext.motion import Run
from blockpost.nodes.base.dynamics import dynamics, pieces
from blockpost.topology.errors import Diagnostics, InputError, unknown
from blockpost.topology.formats.import_report import ImportReport
from blockpost.topology.formats.native.schema import Document, Stock
from blockpost.topology.formats.native.spelling import loosely
from blockpost.topology.formats.native.stock import build_stock

USUAL_STOCK = {
    stock.id: stock
    for stock in (
        Stock(id="high-speed", length_m=200, speed_kmh=300, acceleration_mps2=0.6, braking_mps2=0.6),
        Stock(id="intercity", length_m=200, speed_kmh=200, acceleration_mps2=0.6, braking_mps2=0.6),
        Stock(id="regional", length_m=100, speed_kmh=160, acceleration_mps2=0.9, braking_mps2=0.8),
        Stock(id="suburban", length_m=100, speed_kmh=140, acceleration_mps2=1.0, braking_mps2=0.9),
        Stock(id="metro", length_m=90, speed_kmh=90, acceleration_mps2=1.1, braking_mps2=1.0),
        Stock(id="tram", length_m=35, speed_kmh=80, acceleration_mps2=1.2, braking_mps2=1.2),
    )
}
_FASTER = ("regional", "intercity", "high-speed")
_ROUNDING_S = 60  # of a feed's times
_SHORTEST_M = 30


class Fleet:
    """`chosen` names the stock for a route or a kind. The document's own stock replaces the usual of the same id."""

    def __init__(self, document: Document, graph: TrackGraph, places: Places, chosen: Mapping[str, str]) -> None:
        self._document, self._graph, self._places = document, graph, places
        self._tables = USUAL_STOCK | {stock.id: stock for stock in document.stock}
        self._chosen = {loosely(name): stock for name, stock in chosen.items()}
        self._names = list(chosen)
        for stock in chosen.values():
            if stock not in self._tables:
                raise InputError(f"--stock: {unknown('stock', stock, self._tables)}")
        self._pieces = pieces(graph.layout)
        self.run = cache(self._run)
        self._build()

    def _build(self) -> None:
        built = build_stock(replace(self._document, stock=list(self._tables.values())), Diagnostics())
        self.stock = {name: stock for name, stock in built.items() if stock}
        self.run.cache_clear()

    def _run(self, name: str, link: Link, start_mps: float, end_mps: float) -> Run:
        track = [self._pieces[edge] for edge in link.edges]
        return Run(dynamics(self.stock[name]), track, 0, 0, link.length_m, start_mps, end_mps)

    def allocate(self, journeys: list[Journey], report: ImportReport) -> None:
        routes = dict.fromkeys(journey.trip.route for journey in journeys)
        known = [*USUAL_STOCK, *(name for route in routes for name in (route.name, route.id))]
        for name in self._names:
            if loosely(name) not in map(loosely, known):
                raise InputError(f"--stock: {unknown('route or kind', name, known)}")
        own = {stock.id for stock in self._document.stock}
        for journey in journeys:
            route = journey.trip.route
            names = (loosely(name) for name in (route.id, route.name, route.kind))
            journey.stock = next(filter(None, map(self._chosen.get, names)), "")
            if not journey.stock:
                journey.stock = route.kind if route.kind in own else self._fast_enough(journey)
                if journey.stock != route.kind:
                    sentence = (
                        f"Train {journey.number} is {journey.stock}, since {route.kind} stock is too slow for it."
                    )
                    report.add("guessed", "stock", journey.trip.source, sentence)
        self._fit_platforms(journeys, own, report)

    def _fast_enough(self, journey: Journey) -> str:
        """Faster stock is taken only where it saves more than the rounding of the feed's times could explain."""
        best: str = journey.trip.route.kind
        for faster in _FASTER:
            is_faster = self.stock[faster].top_speed_mps > self.stock[best].top_speed_mps
            if is_faster and self._lost_s(journey, faster) < self._lost_s(journey, best) - _ROUNDING_S:
                best = faster
        return best

    def _lost_s(self, journey: Journey, stock: str) -> float:
        lost_s, stations = 0.0, self._places.stations
        for one, other in pairwise(journey.calls):
            if link := self._graph.shortest(stations[one.stop], stations[other.stop]):
                run = self.run(stock, link, inf if one.is_pass else 0, inf if other.is_pass else 0)
                lost_s += max(0.0, run.duration_s - (other.arrival_s - one.departure_s))
        return lost_s

    def _fit_platforms(self, journeys: list[Journey], own: set[str], report: ImportReport) -> None:
        """The usual stock is shortened until it fits some track at each station where it stops."""
        graph, stations = self._graph, defaultdict[str, set[str]](set)
        for journey in journeys:
            stations[journey.stock].update(self._places.stations[call.stop] for call in journey.calls)
        for name in (name for name in stations if name not in own):
            table = self._tables[name]
            room_m = [max(graph.length_m[platform] for platform in graph.platforms[s]) - 5 for s in stations[name]]
            length_m = min(table.length_m, max(_SHORTEST_M, int(min(room_m, default=table.length_m))))
            self._tables[name] = replace(table, length_m=length_m, source=self._document.source)
            sentence = (
                f"A feed names no stock, so {name!r} is {length_m:g} m long and runs at {table.speed_kmh:g} km/h."
            )
            report.add("guessed", "stock", "routes.txt", sentence)
        self._build()

    def tables(self, used: set[str]) -> list[Stock]:
        own = {stock.id for stock in self._document.stock}
        return [table for name, table in self._tables.items() if name in used | own]
