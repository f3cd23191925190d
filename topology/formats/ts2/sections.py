"""TS2 has no train detection, so sections are derived, in a way that bars no move that TS2 allows.

Sections end at stop signals. Points, crossings and station tracks get sections of their own, and
scraps of track go to their neighbours. Points merge only through a toe, since every train that uses
the outer set then uses the inner one too.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

from blockpost.topology.formats.native.schema import Document, Points, Track
from blockpost.topology.formats.ts2.track import Chain

SCRAP_M = 20.0
LONGEST_STATION_TRACK_M = 1200.0

_End = tuple[str, Track | Points | None]  # a joint, and what lies beyond it in the same block


class _Groups:
    def __init__(self) -> None:
        self._parent: dict[str, str] = {}

    def name(self, member: str) -> str:
        while member in self._parent:
            member = self._parent[member]
        return member

    def join(self, keeper: str, other: str) -> None:
        keeper, other = self.name(keeper), self.name(other)
        if keeper != other:
            self._parent[other] = keeper

    def join_points(self, ends: list[_End]) -> None:
        """If both ends are at points, and one is at a toe."""
        points = [(joint, end) for joint, end in ends if isinstance(end, Points)]
        if len(points) == 2 and any(end.toe == joint for joint, end in points):
            self.join(points[0][1].id, points[1][1].id)


def assign_sections(document: Document, chain: Chain) -> None:
    elements: list[Track | Points] = [*document.track, *document.points]
    cuts = {signal.at for signal in document.signal if signal.kind != "distant"}
    meeting: dict[str, list[Track | Points]] = defaultdict(list)
    for element in elements:
        for joint in chain.joints[element.id]:
            if joint not in cuts:
                meeting[joint].append(element)

    groups, crossing = _Groups(), set[str]()
    for element in elements:
        if (other := chain.items[element.id].conflict_ti_id) in chain.joints:
            groups.join(element.id, other)
            crossing.update((element.id, other))
    for joint, both in meeting.items():
        groups.join_points([(joint, element) for element in both])
    for track, run, ends in _runs(document.track, meeting, crossing):
        for piece in _pieces(run):
            for member in piece:
                groups.join(max(piece, key=lambda member: member.length_m).id, member.id)
        neighbours = [end for _, end in ends if end is not None]
        if neighbours and _length_m(run) < SCRAP_M and not any(member.station for member in run):
            groups.join(neighbours[0].id, track.id)
            groups.join_points(ends)

    for element in elements:
        if (name := groups.name(element.id)) != element.id:
            element.section = name


def _runs(
    tracks: list[Track], meeting: dict[str, list[Track | Points]], crossing: set[str]
) -> Iterator[tuple[Track, list[Track], list[_End]]]:
    """Each run of plain track: the one that it was found from, all of them in order, and its two ends."""

    def beyond(joint: str, element: Track) -> Track | Points | None:
        return next((other for other in meeting[joint] if other is not element), None)

    done = set(crossing)
    for track in tracks:
        if track.id in done:
            continue
        done.add(track.id)
        run, ends = [track], []
        for joint in (track.start, track.end):
            run.reverse()
            last = track
            while isinstance(onward := beyond(joint, last), Track) and onward.id not in done:
                done.add(onward.id)
                run.append(last := onward)
                joint = onward.end if onward.start == joint else onward.start
            ends.append((joint, onward))
        yield track, run, ends


def _length_m(tracks: list[Track]) -> float:
    return sum(track.length_m for track in tracks)


def _pieces(run: list[Track]) -> Iterator[list[Track]]:
    """Splits plain track so that no section holds two station tracks, or one and a long way besides."""
    if len({(t.station, t.number) for t in run if t.station}) <= 1 and _length_m(run) <= LONGEST_STATION_TRACK_M:
        yield run
        return
    piece: list[Track] = []
    for (station, _), grouped in groupby(run, key=lambda track: (track.station, track.number)):
        part = list(grouped)
        is_clash = station is not None and any(track.station for track in piece)
        if piece and (is_clash or min(_length_m(piece), _length_m(part)) >= SCRAP_M):
            yield piece
            piece = []
        piece += part
    yield piece
