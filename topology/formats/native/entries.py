"""The places where trains come in. Each gets an entry signal, when the timetable first asks for it."""

from heapq import heappop, heappush

from blockpost.topology.errors import Diagnostics, unknown
from blockpost.topology.formats.native import schema
from blockpost.topology.formats.native.track import check_unique
from blockpost.topology.model.connections import why_no_way
from blockpost.topology.model.driving import TOLERANCE_M
from blockpost.topology.model.layout import Layout, Signal, SignalKind, Way
from blockpost.topology.model.refusals import place_name
from blockpost.topology.model.timetable import Call


class EntryError(ValueError):
    """A train cannot start where it is asked to."""


class Entries:
    """Each way of entering returns the entry signal, and how far beyond it the head appears."""

    def __init__(self, layout: Layout, document: schema.Document, diagnostics: Diagnostics) -> None:
        self.layout = layout
        self.bodies: dict[int, tuple[int, ...]] = {}  # placing signal -> the edges that the train is put on
        self.named: dict[str, tuple[int, float]] = {}
        self._signals: dict[tuple[SignalKind, tuple[int, ...]], int] = {}
        self._station_ends: dict[tuple[str, str | None, str | None, str | None], int] = {}
        check_unique("entry", document.entry, diagnostics)
        tracks = {track.id for track in document.track}
        for entry in document.entry:
            back = [s for s in layout.leaving.get(entry.towards, ()) if layout.edges[s].element == entry.track]
            if entry.track not in tracks:
                diagnostics.error(entry.source, unknown("track", entry.track, tracks))
            elif not back:
                diagnostics.error(entry.source, f"{entry.towards!r} is not an end of track {entry.track!r}")
            elif entry.offset_m > layout.edges[back[0]].length_m:
                diagnostics.error(entry.source, f"offset_m is beyond the end of track {entry.track!r}")
            elif entry.id in layout.stations or entry.id in layout.boundaries.values():
                diagnostics.error(entry.source, f"{entry.id!r} is also the name of a station or boundary")
            else:
                self.named[entry.id] = (back[0] ^ 1, entry.offset_m)

    def over_boundary(self, name: str, track: str | None) -> tuple[int, float]:
        layout = self.layout
        joints = [joint for joint, boundary in layout.boundaries.items() if boundary == name]
        chosen = [joint for joint in joints if joint == f"{name}.{track}"] or joints
        ways = {joint: layout.edges[layout.leaving[joint][0]].way for joint in chosen}
        for wanted in (Way.RIGHT, Way.WRONG):
            for joint in chosen:
                if ways[joint] is wanted:
                    return self._signal(SignalKind.BOUNDARY, tuple(layout.leaving[joint]), joint), 0.0
        raise EntryError(f"the track at {name!r} only leads out, being one-way; change its `direction` or `both_ways`")

    def at_station(self, station: str, track: str | None, towards: Call | None, length_m: float) -> tuple[int, float]:
        """At the end of a station track from which the train's next call is nearest."""
        place = towards.place if towards else None
        # For a move within the station, only the booked track says which way the train faces.
        next_track = towards.track if towards and place == station and towards.track != track else None
        if (key := (station, track, place, next_track)) not in self._station_ends:
            self._station_ends[key] = self._nearest_end(*key)
        edge = self._station_ends[key]
        return self.on_track(edge, self.layout.edges[edge].length_m, length_m, present=True)

    def _nearest_end(self, station: str, track: str | None, towards: str | None, next_track: str | None) -> int:
        layout = self.layout
        ends = [
            index
            for index, edge in enumerate(layout.edges)
            if (section := layout.sections[edge.section]).station == station
            and track in (None, section.track)
            and layout.rest_of_section(index) == []
        ]
        usable = [edge for edge in ends if layout.edges[edge].way is not Way.BARRED]
        for wanted in dict.fromkeys((next_track, None)):
            if found := [(m, edge) for edge in usable if (m := self.distance_m(edge, towards, wanted)) is not None]:
                return min(found)[1]
        cause = why_no_way(layout, ends, towards) if ends else f"{station!r} has no plain track to start on; add one"
        raise EntryError(
            f"no track leads from {station!r} to {place_name(towards)}: {cause or 'name the track on which it starts'}"
        )

    def on_track(self, edge: int, offset_m: float, length_m: float, present: bool) -> tuple[int, float]:
        """With its head `offset_m` along an edge, and the rest of it behind, the straightest way."""
        layout = self.layout
        body, head_m = [edge], offset_m
        while behind := layout.before(body[0]):
            is_covered = head_m >= length_m - TOLERANCE_M
            is_new_section = layout.edges[behind[0]].section != layout.edges[body[0]].section
            if behind[0] in body or (is_covered and is_new_section):
                break
            body.insert(0, behind[0])
            head_m += layout.edges[behind[0]].length_m

        first = layout.edges[body[0]]
        fits = head_m >= length_m - TOLERANCE_M
        if first.start in layout.boundaries:
            if first.section == layout.edges[edge].section and not (present and fits):
                return self._signal(SignalKind.BOUNDARY, tuple(layout.leaving[first.start]), first.start), head_m
        elif not fits:
            self._draw_forward(body, length_m)
            head_m = length_m
        if head_m <= layout.length_m(body[:-1]) + TOLERANCE_M and fits and len(body) > 1:
            body.pop()  # a head at the very start of an edge is really at the end of the one before
        signal = self._signal(SignalKind.PLACING, tuple(body), layout.edges[edge].element)
        self.bodies[signal] = tuple(body)
        return signal, head_m

    def _draw_forward(self, body: list[int], length_m: float) -> None:
        """For a train that would stick out beyond a buffer stop: as far as its length needs, in whole sections."""
        layout = self.layout
        while onward := [edge for edge in layout.after(body[-1]) if edge not in body]:
            is_new_section = layout.edges[onward[0]].section != layout.edges[body[-1]].section
            if is_new_section and layout.length_m(body) >= length_m - TOLERANCE_M:
                break
            body.append(onward[0])
        if layout.length_m(body) < length_m - TOLERANCE_M:
            track = f"the track at {layout.edges[body[0]].element!r}, {layout.length_m(body):,g} m"
            raise EntryError(f"the train, {length_m:,g} m, is longer than {track}; use shorter stock, or lengthen it")

    def _signal(self, kind: SignalKind, edges: tuple[int, ...], where: str) -> int:
        if (kind, edges) not in self._signals:
            names = {signal.id for signal in self.layout.signals}
            name = f"entry:{where}"
            while name in names:
                name += "+"
            self._signals[kind, edges] = len(self.layout.signals)
            self.layout.signals.append(Signal(name, kind, edges if kind is SignalKind.BOUNDARY else edges[:1]))
        return self._signals[kind, edges]

    def distance_m(self, start: int, place: str | None, track: str | None) -> float | None:
        """Along the track to a station, one `track` of it, or a boundary; to any boundary if `place` is None."""
        layout = self.layout
        queue, seen = [(0.0, start)], {start}
        while queue:
            distance_m, index = heappop(queue)
            edge = layout.edges[index]
            here = layout.boundaries.get(edge.end)
            if here is not None and place in (None, here):
                return distance_m
            section = layout.sections[edge.section]
            if place is not None and index != start and section.station == place and track in (None, section.track):
                return distance_m
            for onward in layout.after(index):
                if onward not in seen and layout.edges[onward].way is not Way.BARRED:
                    seen.add(onward)
                    heappush(queue, (distance_m + layout.edges[onward].length_m, onward))
        return None
