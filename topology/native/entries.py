"""The places where trains come in. Each gets an entry signal, when the timetable first asks for it."""

from heapq import heappop, heappush

from blockpost.topology.driving import TOLERANCE_M
from blockpost.topology.errors import Findings, unknown
from blockpost.topology.layout import Layout, Signal, SignalKind, Way
from blockpost.topology.native import schema
from blockpost.topology.native.track import check_unique


class EntryError(ValueError):
    """A train cannot start where it is asked to."""


class Entries:
    """Each way of entering returns the entry signal, and how far beyond it the head appears."""

    def __init__(self, layout: Layout, document: schema.Document, findings: Findings) -> None:
        self.layout = layout
        self.bodies: dict[int, tuple[int, ...]] = {}  # placing signal -> the steps that the train is put on
        self.named: dict[str, tuple[int, float]] = {}
        self._signals: dict[tuple[SignalKind, tuple[int, ...]], int] = {}
        self._station_ends: dict[tuple[str, str | None, str | None], int] = {}
        check_unique("entry", document.entry, findings)
        tracks = {track.id for track in document.track}
        for entry in document.entry:
            back = [s for s in layout.leaving.get(entry.towards, ()) if layout.steps[s].element == entry.track]
            if entry.track not in tracks:
                findings.error(entry.source, unknown("track", entry.track, tracks))
            elif not back:
                findings.error(entry.source, f"{entry.towards!r} is not an end of track {entry.track!r}")
            elif entry.offset_m > layout.steps[back[0]].length_m:
                findings.error(entry.source, f"offset_m is beyond the end of track {entry.track!r}")
            elif entry.id in layout.stations or entry.id in layout.boundaries.values():
                findings.error(entry.source, f"{entry.id!r} is also the name of a station or boundary")
            else:
                self.named[entry.id] = (back[0] ^ 1, entry.offset_m)

    def over_boundary(self, name: str, track: str | None) -> tuple[int, float]:
        layout = self.layout
        joints = [joint for joint, boundary in layout.boundaries.items() if boundary == name]
        chosen = [joint for joint in joints if joint == f"{name}.{track}"] or joints
        ways = {joint: layout.steps[layout.leaving[joint][0]].way for joint in chosen}
        for wanted in (Way.RIGHT, Way.WRONG):
            for joint in chosen:
                if ways[joint] is wanted:
                    return self._signal(SignalKind.BOUNDARY, tuple(layout.leaving[joint]), joint), 0.0
        raise EntryError(f"the track at {name!r} only leads out")

    def at_station(self, station: str, track: str | None, towards: str | None, length_m: float) -> tuple[int, float]:
        """At the end of a station track from which the train's next place is nearest."""
        if (key := (station, track, towards)) not in self._station_ends:
            self._station_ends[key] = self._nearest_end(*key)
        step = self._station_ends[key]
        return self.on_track(step, self.layout.steps[step].length_m, length_m, present=True)

    def _nearest_end(self, station: str, track: str | None, towards: str | None) -> int:
        layout = self.layout
        ends = [
            index
            for index, step in enumerate(layout.steps)
            if (section := layout.sections[step.section]).station == station
            and track in (None, section.track)
            and step.way is not Way.BARRED
            and layout.rest_of_section(index) == []
        ]
        distances = [(distance, step) for step in ends if (distance := self._distance_m(step, towards)) is not None]
        if not distances:
            raise EntryError(f"no track leads from {station!r} to {towards or 'a boundary'!r}")
        return min(distances)[1]

    def on_track(self, step: int, offset_m: float, length_m: float, present: bool) -> tuple[int, float]:
        """With its head `offset_m` along a step, and the rest of it behind, the straightest way."""
        layout = self.layout
        body, head_m = [step], offset_m
        while behind := layout.before(body[0]):
            is_covered = head_m >= length_m - TOLERANCE_M
            is_new_section = layout.steps[behind[0]].section != layout.steps[body[0]].section
            if behind[0] in body or (is_covered and is_new_section):
                break
            body.insert(0, behind[0])
            head_m += layout.steps[behind[0]].length_m

        first = layout.steps[body[0]]
        fits = head_m >= length_m - TOLERANCE_M
        if first.start in layout.boundaries:
            if first.section == layout.steps[step].section and not (present and fits):
                return self._signal(SignalKind.BOUNDARY, tuple(layout.leaving[first.start]), first.start), head_m
        elif not fits:
            self._draw_forward(body, length_m)
            head_m = length_m
        if head_m <= layout.length_m(body[:-1]) + TOLERANCE_M and fits and len(body) > 1:
            body.pop()  # a head at the very start of a step is really at the end of the one before
        signal = self._signal(SignalKind.PLACING, tuple(body), layout.steps[step].element)
        self.bodies[signal] = tuple(body)
        return signal, head_m

    def _draw_forward(self, body: list[int], length_m: float) -> None:
        """For a train that would stick out beyond a buffer stop: as far as its length needs, in whole sections."""
        layout = self.layout
        while onward := [step for step in layout.after(body[-1]) if step not in body]:
            is_new_section = layout.steps[onward[0]].section != layout.steps[body[-1]].section
            if is_new_section and layout.length_m(body) >= length_m - TOLERANCE_M:
                break
            body.append(onward[0])
        if layout.length_m(body) < length_m - TOLERANCE_M:
            raise EntryError(f"the train is longer than the track at {layout.steps[body[0]].element!r}")

    def _signal(self, kind: SignalKind, steps: tuple[int, ...], where: str) -> int:
        if (kind, steps) not in self._signals:
            names = {signal.id for signal in self.layout.signals}
            name = f"entry:{where}"
            while name in names:
                name += "+"
            self._signals[kind, steps] = len(self.layout.signals)
            self.layout.signals.append(Signal(name, kind, steps if kind is SignalKind.BOUNDARY else steps[:1]))
        return self._signals[kind, steps]

    def _distance_m(self, start: int, place: str | None) -> float | None:
        """Along the track to a station or boundary; to any boundary if `place` is None."""
        layout = self.layout
        queue, seen = [(0.0, start)], {start}
        while queue:
            distance_m, index = heappop(queue)
            step = layout.steps[index]
            here = layout.boundaries.get(step.end)
            if here is not None and place in (None, here):
                return distance_m
            if place is not None and index != start and layout.sections[step.section].station == place:
                return distance_m
            for onward in layout.after(index):
                if onward not in seen and layout.steps[onward].way is not Way.BARRED:
                    seen.add(onward)
                    heappush(queue, (distance_m + layout.steps[onward].length_m, onward))
        return None
