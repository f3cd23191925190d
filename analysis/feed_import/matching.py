"""Matches a feed's stops to a layout's stations and boundaries, and says where on the earth those are."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from math import cos, floor, radians, sin

from blockpost.analysis.feed_import.track_graph import Link, TrackGraph
from blockpost.topology.formats.gtfs.model import Position, Stop, distance_m
from blockpost.topology.formats.import_report import ImportReport, Outcome
from blockpost.topology.formats.native.schema import Document

NEAR_M = 500
NEAR_WITH_NAME_M = 2000

_DEGREE_M = 111_195
_BAND = 0.02  # degrees of latitude, which are more than NEAR_WITH_NAME_M
_SHORTEST_WORD = 4
_LETTERS = str.maketrans({"ł": "l", "ø": "o", "đ": "d", "\u0131": "i", "æ": "ae"})
_SAME_WORDS = {"hauptbahnhof": "hbf", "saint": "st", "sankt": "st"}
_IDLE_WORDS = {"station", "bahnhof", "bf", "bhf", "railway", "rail", "halt", "gare", "stazione", "estacion"}
_BEARINGS = {"north": (1, 0), "south": (-1, 0), "east": (0, 1), "west": (0, -1)}


class Places:
    """`stations` and `boundaries` are by stop, and `positions` by the name of either."""

    def __init__(self, document: Document, graph: TrackGraph, stops: list[Stop], report: ImportReport) -> None:
        self._graph, self._report = graph, report
        self.stations: dict[Stop, str] = {}
        self.boundaries: dict[Stop, str] = {}
        self.positions: dict[str, Position] = {table.id: (table.lat, table.lon) for table in document.boundary}
        names = {
            table.id: (table.id, table.name or table.id) for table in document.station if graph.platforms[table.id]
        }
        for table in document.station:
            if table.id in names and table.lat is not None and table.lon is not None:
                self.positions[table.id] = (table.lat, table.lon)
        self.has_positions = bool(self.positions)
        placed = set(self.positions)
        self._match_positions({station: own for station, own in names.items() if station in placed}, stops)
        unplaced = {station: own for station, own in names.items() if station not in placed}
        self._match_names(unplaced, [s for s in stops if s not in self.stations], self.stations, is_loose=True)
        self._match_names(names, [s for s in stops if not s.position and s not in self.stations], self.stations)
        edges = {name: (name, name) for name in graph.layout.boundaries.values() if name not in placed}
        self._match_names(edges, [stop for stop in stops if stop not in self.stations], self.boundaries)
        self._estimate_boundaries(document.source)

    def _match_positions(self, names: dict[str, tuple[str, str]], stops: list[Stop]) -> None:
        bands: dict[int, list[str]] = defaultdict(list)
        for station in names:
            bands[floor(self.positions[station][0] / _BAND)].append(station)
        for stop in stops:
            if stop.position is None:
                continue
            band, found = floor(stop.position[0] / _BAND), []
            for station in (*bands[band - 1], *bands[band], *bands[band + 1]):
                if (away_m := distance_m(stop.position, self.positions[station])) <= NEAR_WITH_NAME_M:
                    is_namesake = not _keys(names[station]).isdisjoint(_keys((stop.name, stop.station.name)))
                    if is_namesake or away_m <= NEAR_M:
                        found.append((not is_namesake, away_m, station))
            if found:
                _, away_m, self.stations[stop] = min(found)
                sentence = f"{stop.name} is the station {self.stations[stop]!r}, {away_m:,.0f} m away."
                self._report.add("used", "feed stops", stop.source, sentence)

    def _match_names(
        self, names: dict[str, tuple[str, str]], stops: list[Stop], matches: dict[Stop, str], is_loose: bool = False
    ) -> None:
        """Loosely, a place is also the only stop that has all the words of its name, or the other way round."""
        by_key: dict[frozenset[str], list[Stop]] = defaultdict(list)
        by_code: dict[str, list[Stop]] = defaultdict(list)
        for stop in stops if names else ():
            for key in _keys((stop.name, stop.station.name)):
                by_key[key].append(stop)
            for code in dict.fromkeys((stop.id, stop.code, stop.station.id, stop.station.code)):
                by_code[code].append(stop)

        def match(place: str, found: Iterable[Stop], outcome: Outcome, how: str) -> None:
            for stop in (stop for stop in found if stop not in matches):
                matches[stop] = place
                if stop.position:
                    self.positions.setdefault(place, stop.position)
                self._report.add(outcome, "feed stops", stop.source, f"{stop.name} is {place!r}, by {how}.")

        for place, own in names.items():
            match(place, by_key.get(_key(own[1])) or by_key.get(_key(own[0]), ()), "used", "its name")
        for place in [place for place in names if place not in matches.values()]:
            match(place, by_code.get(place, ()), "used", "its id or code")
        for place in [place for place in names if is_loose and place not in matches.values()]:
            words = _key(names[place][1])
            alike = [
                key
                for key, own_stops in by_key.items()
                if own_stops[0] not in matches
                and (words < key or key < words)
                and max(map(len, words & key), default=0) >= _SHORTEST_WORD
            ]
            if len({stop.station.name for key in alike for stop in by_key[key]}) == 1:
                match(place, by_key[alike[0]], "guessed", "a part of its name")

    def _estimate_boundaries(self, source: str) -> None:
        """One with no position lies straight on from the last two stations, or else as its name or its line says."""
        graph = self._graph
        for way_in in graph.ways_in:
            if (name := graph.layout.boundaries[graph.layout.edges[way_in].start]) in self.positions:
                continue
            reached = self._stations_from(way_in)
            if not reached:
                continue
            (length_m, link, station), *others = reached
            here = self.positions[station]
            beyond = [self.positions[other] for _, way, other in others if station in graph.stations_on(way)]
            named = [_BEARINGS[word] for word in _BEARINGS if word in _key(name)]
            north, east = (0.0, 1.0 if link.edges[-1] % 2 else -1.0)  # an even edge runs east
            if named:
                north, east = sum(own[0] for own in named), sum(own[1] for own in named)
            elif beyond:
                north, east = here[0] - beyond[0][0], (here[1] - beyond[0][1]) * cos(radians(here[0]))
            scale = length_m / _DEGREE_M / ((north**2 + east**2) ** 0.5 or 1)
            lat, lon = here[0] + north * scale, here[1] + east * scale / max(sin(radians(90 - here[0])), 0.01)
            self.positions[name] = (lat, lon)
            sentence = (
                f"{name!r} has no [[boundary]] position, so it is put at {lat:.4f}, {lon:.4f}, beyond {station!r}."
            )
            self._report.add("guessed", "boundaries", source, sentence)

    def _stations_from(self, way_in: int) -> list[tuple[float, Link, str]]:
        """Those with positions, nearest first."""
        graph, found = self._graph, []
        first_m = graph.layout.edges[way_in].length_m
        for station in dict.fromkeys(self.stations.values()):
            links = [link for link in graph.between(way_in, station).values() if link.edges and not link.reversals]
            if links and station in self.positions:
                found.append((first_m + links[0].length_m, links[0], station))
        return sorted(found, key=lambda one: one[0])


def _keys(names: Iterable[str]) -> set[frozenset[str]]:
    return set(filter(None, map(_key, names)))


def _key(name: str) -> frozenset[str]:
    """The words of a name, without case, accents or punctuation."""
    letters = unicodedata.normalize("NFKD", name.casefold().translate(_LETTERS))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    words = frozenset(_SAME_WORDS.get(word, word) for word in re.findall(r"[^\W_]+", plain))
    return words - _IDLE_WORDS or words or frozenset([name])
