"""Unrolls chains of track into the lines of the train graph, giving each place and section a distance along one."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from heapq import heapify, heappop, heappush
from itertools import pairwise
from math import inf

from blockpost.topology.errors import unknown
from blockpost.topology.model.layout import Layout, SignalKind
from blockpost.topology.model.scenario import GraphSpec, Scenario
from blockpost.topology.model.timetable import Action, Unit

MOST_GRAPHS = 100
MOST_DERIVED = 8
_LONGER_BY, _LONGER_BY_M = 1.1, 600  # a way this much longer than the shortest still belongs to the line


@dataclass(frozen=True)
class GraphLine:
    id: str
    places_m: dict[str, float]  # in order
    sections_m: dict[str, tuple[float, float]]  # the nearer end and the farther; a station's tracks are at its middle

    @property
    def length_m(self) -> float:
        return max(self.places_m.values())


def graph_lines(scenario: Scenario) -> list[GraphLine]:
    """The author's, or else enough to show the timetable's trains."""
    if scenario.graphs:
        return [unroll(scenario.layout, graph) for graph in scenario.graphs]
    lines: dict[str, GraphLine] = {}
    for places in _journeys(scenario):
        is_shown = all(any({*pair} <= line.places_m.keys() for line in lines.values()) for pair in pairwise(places))
        if not is_shown and len(lines) < MOST_DERIVED:
            name = " - ".join(scenario.layout.stations.get(place, place) for place in (places[0], places[-1]))
            name += f" ({len(lines) + 1})" * (name in lines)
            try:
                lines[name] = unroll(scenario.layout, GraphSpec(name, places))
            except ValueError:  # an imported train that cannot run
                continue
    return list(lines.values())


def entry_boundary(layout: Layout, unit: Unit) -> str | None:
    signal = layout.signals[unit.entry]
    return layout.boundaries[layout.edges[signal.edges[0]].start] if signal.kind is SignalKind.BOUNDARY else None


def _journeys(scenario: Scenario) -> list[tuple[str, ...]]:
    """The places that trains pass between reversals; the longest first, and then the commonest."""
    layout, found = scenario.layout, Counter[tuple[str, ...]]()
    named = {call.place for unit in scenario.units for call in unit.calls}
    rank = {place: n for n, place in enumerate([*layout.stations, *layout.boundaries.values()])}
    for unit in scenario.units:
        entry = entry_boundary(layout, unit)
        # An import has a boundary for each track, which nothing names; they would each make a line.
        runs = [[entry] if entry and (entry in named or len(layout.boundaries) <= 4) else []]
        for call in unit.calls:
            if call.place is not None and call.place not in runs[-1]:
                runs[-1].append(call.place)
                runs += [[call.place]] * (call.action is Action.REVERSE)
        for run in (run for run in runs if len(run) > 1):
            ends = [place for place in run if place in layout.stations]
            ends = ends if len(ends) > 1 else run
            found[tuple(run if rank[ends[0]] < rank[ends[-1]] else run[::-1])] += 1
    return sorted(found, key=lambda places: (-len(places), -found[places]))


def unroll(layout: Layout, graph: GraphSpec) -> GraphLine:
    """Stations on the way are added. Raises ValueError."""
    known = [*layout.stations, *layout.boundaries.values()]
    for index, place in enumerate(graph.places):
        if place not in known:
            raise ValueError(unknown("place", place, known))
        if place in graph.places[:index]:
            raise ValueError(f"{place!r} is on it twice")
    places_m, spans_m = {graph.places[0]: 0.0}, dict[int, tuple[float, float]]()
    ways_out = _ways_out(layout)
    for start, end in pairwise(graph.places):
        length_m, spans = _between(layout, ways_out[start], ways_out[end])
        if not spans:
            raise ValueError(
                f"no track leads from {start!r} to {end!r} without reversing; name the place where it turns"
            )
        here: dict[int, tuple[float, float]] = {}
        for section, near_m, far_m in spans:
            low_m, high_m = here.get(section, (inf, -inf))
            here[section] = (min(low_m, places_m[start] + near_m), max(high_m, places_m[start] + far_m))
        spans_m |= {section: span_m for section, span_m in here.items() if section not in spans_m}
        places_m[end] = places_m[start] + length_m
    for index, span_m in spans_m.items():
        if (station := layout.sections[index].station) is not None:
            places_m.setdefault(station, sum(span_m) / 2)
    sections_m = {layout.sections[index].id: span_m for index, span_m in spans_m.items()}
    sections_m.update((s.id, (places_m[s.station],) * 2) for s in layout.sections if s.station in places_m)
    return GraphLine(graph.id, dict(sorted(places_m.items(), key=lambda item: item[1])), sections_m)


def _between(
    layout: Layout, start: dict[int, float], end: dict[int, float]
) -> tuple[float, list[tuple[int, float, float]]]:
    """The distance, and for each edge on a way that is not much longer, its section and where its ends lie."""
    out_m, back_m = _distances_m(layout, start, end), _distances_m(layout, end, start)
    # Both count to the far end of an edge, so a way over it has it twice.
    ways_m = {s: out_m[s] + back_m[s ^ 1] - layout.edges[s].length_m for s in out_m if s ^ 1 in back_m}
    length_m, spans = max(min(ways_m.values(), default=0), 1), []
    for index, way_m in ways_m.items():
        if way_m <= length_m * _LONGER_BY + _LONGER_BY_M:
            edge, scale = layout.edges[index], length_m / max(way_m, 1)
            near_m, far_m = (out_m[index] - edge.length_m) * scale, out_m[index] * scale
            spans.append((edge.section, min(max(near_m, 0), length_m), min(far_m, length_m)))
    return length_m, spans


def _distances_m(layout: Layout, starts: dict[int, float], goals: dict[int, float]) -> dict[int, float]:
    """To the far end of each edge, whichever way it is worked, until that is too far for a way to the goal."""
    queue, found, limit_m = [(distance_m, edge) for edge, distance_m in starts.items()], dict[int, float](), inf
    heapify(queue)
    while queue:
        distance_m, edge = heappop(queue)
        if edge not in found:
            found[edge] = distance_m
            if edge ^ 1 in goals:
                limit_m = min(limit_m, distance_m * _LONGER_BY + _LONGER_BY_M)
            for onward in layout.after(edge) if distance_m <= limit_m else ():
                heappush(queue, (distance_m + layout.edges[onward].length_m, onward))
    return found


def _ways_out(layout: Layout) -> dict[str | None, dict[int, float]]:
    """By place: the first edges, and how far their ends are from the boundary or from the middle of the track."""
    found: dict[str | None, dict[int, float]] = defaultdict(dict)
    for index, edge in enumerate(layout.edges):
        if edge.start in layout.boundaries:
            found[layout.boundaries[edge.start]][index] = edge.length_m
        if edge.stopping:
            found[layout.sections[edge.section].station][index] = edge.length_m / 2
    return found
