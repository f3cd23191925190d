"""Gives a layout what it lacks before any train can run: stock, places to run between, and starting signals."""

from collections import defaultdict
from collections.abc import Container
from copy import deepcopy
from statistics import median

from blockpost.topology.errors import Diagnostics, some
from blockpost.topology.formats.native.schema import Document, Signal, Station, Stock
from blockpost.topology.formats.native.shorthand import spell_out
from blockpost.topology.model.layout import Layout

LONGEST_UNIT_M, SHORTEST_UNIT_M = 100.0, 10.0


def with_stock(document: Document, layout: Layout, diagnostics: Diagnostics) -> Document:
    """A multiple unit that fits most station tracks."""
    lengths_m: dict[int, float] = defaultdict(float)
    for edge in layout.edges[::2]:
        if layout.sections[edge.section].station:
            lengths_m[edge.section] += edge.length_m
    length_m = max(SHORTEST_UNIT_M, min(LONGEST_UNIT_M, int(0.9 * median(lengths_m.values() or [1e3]))))
    document = deepcopy(document)
    name = _unused("unit", {stock.id for stock in document.stock})
    document.stock.append(Stock(id=name, length_m=length_m, speed_kmh=160, acceleration_mps2=0.6, braking_mps2=0.6))
    diagnostics.warn(document.source, f"has no stock to run here, so {name!r}, {length_m:g} m long, is added")
    return document


def with_termini(document: Document, layout: Layout, diagnostics: Diagnostics) -> Document:
    """Each track at a buffer stop becomes a station, and each station track gets signals for the ways out.

    If that does not make two places, as on a ring, the longest plain sections become stations too.
    """
    document = deepcopy(spell_out(document, diagnostics))
    document.line, document.crossing = [], []
    document.station = [
        Station(id=old.id, name=old.name, xy=old.xy, lat=old.lat, lon=old.lon, source=old.source)
        for old in document.station
    ]
    tracks = {track.id: track for track in document.track}
    places = {*layout.stations, *layout.boundaries.values(), *(entry.id for entry in document.entry)}
    signals = {signal.id for signal in document.signal}
    stations, boards = list[str](), dict[str, tuple[str, str]]()

    def make_station(edge: int) -> None:
        track = tracks[layout.edges[edge].element]
        track.station, track.number = _unused(layout.sections[layout.edges[edge].section].id, places), None
        named.add(layout.edges[edge].section)
        places.add(track.station)
        stations.append(track.station)
        document.station.append(Station(id=track.station, source=track.source))

    named = {index for index, section in enumerate(layout.sections) if section.station}
    for index, edge in enumerate(layout.edges):
        if not (layout.before(index) or edge.start in layout.boundaries or edge.points or edge.section in named):
            make_station(index)
    for index in sorted(range(len(layout.edges)), key=lambda index: -layout.edges[index].length_m):
        if len(places) < 2 and (section := layout.edges[index].section) not in named and layout.sections[section].plain:
            make_station(index)
    for index, edge in enumerate(layout.edges):
        is_last = edge.section in named and layout.rest_of_section(index) == []
        if is_last and (onward := layout.after(index)) and layout.signal_after(index) is None:
            ahead = layout.edges[onward[0]]
            if (ahead.start, ahead.element) not in boards.values():
                signals.add(name := _unused(f"start-{ahead.start}", signals))
                boards[name] = (ahead.start, ahead.element)
    document.signal += [Signal(id=name, at=at, protects=beyond) for name, (at, beyond) in boards.items()]
    if stations:
        diagnostics.warn(document.source, f"has no places to run between, so these become stations: {some(stations)}")
    if boards:
        diagnostics.warn(document.source, f"has no signals for trains to start at, so these are added: {some(boards)}")
    return document


def _unused(name: str, taken: Container[str]) -> str:
    name = name[:90]
    while name in taken:
        name += "+"
    return name
