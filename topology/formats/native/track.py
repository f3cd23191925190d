"""Builds the layout's edges, sections and signals from a spelt-out document, checking each."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Protocol

from blockpost.topology.errors import Diagnostics, some, unknown
from blockpost.topology.formats.native import schema
from blockpost.topology.formats.native.protection import add_protection
from blockpost.topology.model.layout import (
    Edge,
    Layout,
    Points,
    Position,
    Section,
    SectionKind,
    Signal,
    SignalKind,
    Sketch,
    Way,
)

DEFAULT_AREA = "a"
MOST_AREAS = 100
MOST_POINTS_IN_A_SECTION = 24
KMH = 1 / 3.6

_WAY_BACK = {"either": Way.RIGHT, "preferred": Way.WRONG, "only": Way.BARRED}


class _Named(Protocol):
    id: str
    source: str


def check_unique(kind: str, tables: Iterable[_Named], diagnostics: Diagnostics) -> None:
    seen = set()
    for table in tables:
        if table.id in seen:
            diagnostics.error(table.source, f"there is already a {kind} named {table.id!r}")
        seen.add(table.id)


def build_track(document: schema.Document, diagnostics: Diagnostics) -> Layout:
    layout = Layout(stations={station.id: station.name or station.id for station in document.station})
    elements: list[schema.Track | schema.Points] = [*document.track, *document.points]
    if not elements and not document.line:
        diagnostics.error(document.source, "has no track; add a [[line]], a [[station]] or a [[track]]")
    check_unique("track or set of points", elements, diagnostics)
    check_unique("station", document.station, diagnostics)
    check_unique("signal", document.signal, diagnostics)
    _check_positions(document, diagnostics)

    members: dict[str, list[schema.Track | schema.Points]] = defaultdict(list)
    for element in elements:
        members[element.section or element.id].append(element)
    ends: dict[str, list[schema.Track | schema.Points]] = defaultdict(list)
    for index, within in enumerate(members.values()):
        for element in within:
            _add_edges(layout, element, index, document.settings)
            joints = _joints(element)
            if len(set(joints)) < len(joints):
                diagnostics.error(element.source, "two of its ends are at the same joint")
            for joint in joints:
                ends[joint].append(element)
    for index, edge in enumerate(layout.edges):
        layout.leaving.setdefault(edge.start, []).append(index)

    _check_joints(layout, document, ends, diagnostics)
    layout.sections = [_section(layout, name, within, diagnostics) for name, within in members.items()]
    _check_areas(layout, document, ends, diagnostics)
    for signal in document.signal:
        _add_signal(layout, signal, document.settings, diagnostics)
    layout.diamonds = [(f"{crossing.id}.first", f"{crossing.id}.second") for crossing in document.crossing]
    check_unique("level crossing", document.level_crossing, diagnostics)
    if not diagnostics.errors:
        add_protection(layout, document, diagnostics)
    layout.sketch = _sketch(document, diagnostics)
    return layout


def _check_positions(document: schema.Document, diagnostics: Diagnostics) -> None:
    for station in document.station:
        if (station.lat is None) != (station.lon is None):
            diagnostics.error(station.source, "a position needs both lat and lon")
    check_unique("[[boundary]]", document.boundary, diagnostics)
    listed = dict.fromkeys(document.boundaries)
    for boundary in document.boundary:
        if boundary.id not in listed:
            diagnostics.error(boundary.source, unknown("boundary", boundary.id, listed))


def _sketch(document: schema.Document, diagnostics: Diagnostics) -> Sketch:
    elements: list[schema.Track | schema.Points] = [*document.track, *document.points]
    if missing := [element for element in elements if element.xy is None]:
        if len(missing) < len(elements):
            cause = f"no xy is given for {some(repr(element.id) for element in missing)}"
            diagnostics.warn(missing[0].source, f"{cause}, so the whole panel is laid out automatically")
        return Sketch()
    return Sketch(
        {track.id: track.xy for track in document.track if track.xy},
        {track.id for track in document.track if track.hidden},
        {points.id: points.xy for points in document.points if points.xy},
        {station.id: station.xy for station in document.station if station.xy},
        {boundary.id for boundary in document.boundary},
    )


def _joints(element: schema.Track | schema.Points) -> tuple[str, ...]:
    if isinstance(element, schema.Track):
        return element.start, element.end
    return element.toe, element.normal, element.reverse


def _add_edges(layout: Layout, element: schema.Track | schema.Points, section: int, settings: schema.Settings) -> None:
    name, length_m = element.id, element.length_m
    speed_mps = (element.speed_kmh or settings.speed_kmh) * KMH
    if isinstance(element, schema.Track):
        gradient, stopping = element.gradient_permille / 1000, element.station is not None
        for start, end, climb, way in (
            (element.start, element.end, gradient, Way.RIGHT),
            (element.end, element.start, -gradient, _WAY_BACK[element.direction]),
        ):
            layout.edges.append(Edge(name, start, end, length_m, speed_mps, climb, section, way, None, stopping))
        return
    reverse_mps = element.reverse_speed_kmh * KMH if element.reverse_speed_kmh else speed_mps
    for position, leg, limit_mps in (
        (Position.NORMAL, element.normal, speed_mps),
        (Position.REVERSE, element.reverse, reverse_mps),
    ):
        for start, end in ((element.toe, leg), (leg, element.toe)):
            needs = (len(layout.points), position)
            layout.edges.append(Edge(name, start, end, length_m, limit_mps, 0.0, section, points=needs))
    layout.points.append(Points(name, section))


def _check_joints(
    layout: Layout,
    document: schema.Document,
    ends: dict[str, list[schema.Track | schema.Points]],
    diagnostics: Diagnostics,
) -> None:
    # A line that could not be spelt out leaves loose ends, which are not worth a message of their own.
    is_complete = not diagnostics.errors
    outer: dict[str, str] = {}
    for kind, names in (("boundaries", document.boundaries), ("buffers", document.buffers)):
        for name in names:
            joints = [name] if name in ends else [joint for n in "12" if (joint := f"{name}.{n}") in ends]
            if not joints and is_complete:
                diagnostics.error(f"{document.source}, {kind}", unknown("joint", name, ends))
            if kind == "boundaries":
                layout.boundaries.update(dict.fromkeys(joints, name))
                if name in layout.stations:
                    diagnostics.error(f"{document.source}, {kind}", f"{name!r} is also the id of a station")
            for joint in joints:
                if outer.setdefault(joint, kind) != kind:
                    diagnostics.error(document.source, f"{joint!r} is among both boundaries and buffers")
    for joint, meeting in ends.items():
        names_here = some(repr(element.id) for element in meeting)
        if joint in outer and len(meeting) > 1:
            diagnostics.error(meeting[-1].source, f"{joint!r} is among the {outer[joint]}, yet joins {names_here}")
        elif len(meeting) > 2:
            diagnostics.error(
                meeting[-1].source, f"{names_here} all meet at {joint!r}; a joint takes two, so use points"
            )
        elif len(meeting) == 1 and joint not in outer and is_complete:
            cause = f"nothing continues from {joint!r}; join it, or list it under boundaries or buffers"
            diagnostics.error(meeting[0].source, cause)


def _check_areas(
    layout: Layout,
    document: schema.Document,
    ends: dict[str, list[schema.Track | schema.Points]],
    diagnostics: Diagnostics,
) -> None:
    if len(layout.areas) > MOST_AREAS:
        diagnostics.error(document.source, f"has more areas than the limit of {MOST_AREAS}")
    spellings: dict[str, str] = {}
    for area in layout.areas:
        if (other := spellings.setdefault(area.casefold(), area)) != area:
            diagnostics.error(document.source, f"has the areas {other!r} and {area!r}; spell them alike")
    for joint, (first, *others) in ends.items():
        areas = {element.area or DEFAULT_AREA for element in (first, *others)}
        if len(areas) > 1 and not all(layout.sections[layout.edges[s].section].plain for s in layout.leaving[joint]):
            diagnostics.error(first.source, f"areas meet at {joint!r}; they may only meet between plain sections")


def _section(
    layout: Layout, name: str, within: list[schema.Track | schema.Points], diagnostics: Diagnostics
) -> Section:
    source = within[0].source
    areas = list(dict.fromkeys(element.area or DEFAULT_AREA for element in within))
    if len(areas) > 1:
        diagnostics.error(source, f"section {name!r} lies in more than one area: {some(areas)}")
    tracks = [element for element in within if isinstance(element, schema.Track)]
    points = len(within) - len(tracks)
    if points > MOST_POINTS_IN_A_SECTION:
        diagnostics.error(source, f"section {name!r} has more points than the limit of {MOST_POINTS_IN_A_SECTION}")
    stopping = [track for track in tracks if track.station is not None]
    for track in stopping:
        if track.station not in layout.stations:
            diagnostics.error(track.source, unknown("station", track.station or "", layout.stations))
        elif (track.station, track.number) != (stopping[0].station, stopping[0].number):
            diagnostics.error(track.source, f"section {name!r} holds more than one station track")

    joints = {joint for element in within for joint in _joints(element)}
    plain = not points and len(joints) == len(tracks) + 1
    if stopping:
        first = stopping[0]
        return Section(name, areas[0], SectionKind.STATION_TRACK, plain, first.station, first.number, first.platform)
    if not plain:
        kind = SectionKind.POINTS
    elif not joints.isdisjoint(layout.boundaries):
        kind = SectionKind.BOUNDARY
    else:
        kind = SectionKind.SHORT if sum(track.length_m for track in tracks) < 200 else SectionKind.OPEN_LINE
    return Section(name, areas[0], kind, plain)


def _add_signal(layout: Layout, signal: schema.Signal, settings: schema.Settings, diagnostics: Diagnostics) -> None:
    if signal.at not in layout.leaving:
        return diagnostics.error(signal.source, unknown("joint", signal.at, layout.leaving))
    edges = tuple(edge for edge in layout.leaving[signal.at] if layout.edges[edge].element == signal.protects)
    if not edges:
        meeting = some(dict.fromkeys(repr(layout.edges[edge].element) for edge in layout.leaving[signal.at]))
        return diagnostics.error(signal.source, f"{signal.protects!r} is not at {signal.at!r}, where {meeting} meet")
    kind = SignalKind(signal.kind)
    if kind is not SignalKind.DISTANT:
        behind = layout.before(edges[0])
        if not behind:
            return diagnostics.error(signal.source, "has no track before it; an entry needs no signal at its boundary")
        if layout.edges[behind[0]].section == layout.edges[edges[0]].section:
            return diagnostics.error(signal.source, "stands inside a section; a signal must be where two sections meet")
        if edges[0] in layout.signal_before:
            other = layout.signals[layout.signal_before[edges[0]]].id
            return diagnostics.error(signal.source, f"stands in the same place as signal {other!r}")
        layout.signal_before.update(dict.fromkeys(edges, len(layout.signals)))
    usual_m = settings.overlap_m if kind in (SignalKind.CONTROLLED, SignalKind.AUTOMATIC) else 0
    overlap_m = usual_m if signal.overlap_m is None else signal.overlap_m
    layout.signals.append(Signal(signal.id, kind, edges, signal.aspects or settings.aspects, overlap_m))
    return None
