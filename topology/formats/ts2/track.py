"""Turns TS2's chain of items into tracks and points that meet at joints. Signals take no room."""

from dataclasses import dataclass
from pathlib import Path

from blockpost.topology.errors import Diagnostics, some
from blockpost.topology.formats.native.schema import Document, Points, Station, Track
from blockpost.topology.formats.ts2.file import Item, Simulation

POINTS_M = 1.0
SHORTEST_TRACK_M = 0.1
_LINES = ("LineItem", "InvisibleLinkItem")
_IN_CHAIN = (*_LINES, "PointsItem", "SignalItem", "EndItem")


@dataclass(frozen=True)
class SignalPost:
    """Where a signal item stands: at a joint, before the track or points that it protects."""

    joint: str
    protects: str


def kmh(speed_mps: float) -> float:
    return round(speed_mps * 3.6, 6)


def _links(item: Item) -> list[str | None]:
    if item.kind == "EndItem":
        return [item.previous_ti_id or item.next_ti_id or None]
    return [item.previous_ti_id or None, item.next_ti_id or None] + (
        [item.reverse_ti_id or None] if item.kind == "PointsItem" else []
    )


class Chain:
    """Adds the track to a document, and remembers where TS2's items went."""

    def __init__(self, path: Path, simulation: Simulation, document: Document, diagnostics: Diagnostics) -> None:
        self.path, self.document, self.diagnostics = path, document, diagnostics
        self.items = {key: item for key, item in simulation.track_items.items() if item.kind in _IN_CHAIN}
        self.places = {
            item.place_code: item
            for item in simulation.track_items.values()
            if item.kind == "Place" and item.place_code
        }
        self.joints: dict[str, list[str]] = {}  # element -> its joints, in the order of its links
        self.posts: dict[str, SignalPost] = {}
        self.joint_of: dict[str, str] = {}  # signal or end item -> the joint that it became part of
        self._check_links()
        diagnostics.raise_errors()
        for key in self._railway(simulation):
            self.joints[key] = [self._joint(key, end) for end in range(len(_links(self.items[key])))]
            self._add_element(key)
        codes = dict.fromkeys(track.station for track in document.track if track.station)
        for code in codes:
            name = self.places[code].name if code in self.places else None
            document.station.append(Station(id=code, name=name or None, source=f"{path}, place {code!r}"))
        if document.points:
            diagnostics.warn(str(path), f"points have no length in TS2; each is given {POINTS_M:g} m")

    def place(self, key: str) -> str:
        return f"{self.path}, item {key!r}"

    def end_towards(self, key: str, neighbour: str) -> str | None:
        """The joint of an element that lies towards a neighbouring item."""
        links = _links(self.items[key])
        return self.joints[key][links.index(neighbour)] if neighbour in links else None

    def _check_links(self) -> None:
        for key, item in self.items.items():
            for other in _links(item):
                if other is None:
                    continue
                if other not in self.items or other == key:
                    self.diagnostics.error(self.place(key), f"is linked to {other!r}, which is no other piece of track")
                elif _links(self.items[other]).count(key) != _links(item).count(other):
                    self.diagnostics.error(self.place(key), f"is linked to {other!r}, which is not linked back")

    def _railway(self, simulation: Simulation) -> list[str]:
        """The tracks and points that lead to a signal, a place or a train. The rest is scenery."""
        found = {key for key, item in self.items.items() if item.kind == "SignalItem" or item.place_code}
        found.update(train.train_head.track_item for train in simulation.trains)
        found = (found & self.items.keys()) or set(self.items)
        unvisited = list(found)
        while unvisited:
            for other in _links(self.items[unvisited.pop()]):
                if other is not None and other not in found:
                    found.add(other)
                    unvisited.append(other)
        elements = [key for key, item in self.items.items() if item.kind not in ("SignalItem", "EndItem")]
        if scenery := [key for key in elements if key not in found]:
            self.diagnostics.warn(str(self.path), f"track that leads to nothing is left out: items {some(scenery)}")
        return [key for key in elements if key in found]

    def _joint(self, key: str, end: int) -> str:
        """Follows one end of an element, through any signals, to whatever comes next."""
        passed: list[tuple[str, bool]] = []  # signals, and whether each faces the element
        here, links = key, _links(self.items[key])
        onward, twin = links[end], links[:end].count(links[end])
        while onward and (item := self.items[onward]).kind == "SignalItem" and item.signal_type != "BUFFER":
            faces_element = item.next_ti_id == here
            passed.append((onward, faces_element))
            here, onward, twin = onward, (item.previous_ti_id if faces_element else item.next_ti_id), 0

        if not onward:
            joint = f"buffer-{key}.{end}"
            self.document.buffers.append(joint)
            self.diagnostics.warn(self.place(here), "has a loose end, which is taken for a buffer stop")
        elif self.items[onward].kind == "EndItem":
            joint = f"end-{onward}"
            self.document.boundaries.append(joint)
        elif self.items[onward].kind == "SignalItem":
            joint = f"buffer-{onward}" + ("" if self.items[onward].previous_ti_id == here else ".back")
            self.document.buffers.append(joint)
        else:
            joint = "|".join([*sorted([key, onward]), *sorted(signal for signal, _ in passed)[:1]]) + "'" * twin
        if onward and self.items[onward].kind in ("EndItem", "SignalItem") and not joint.endswith(".back"):
            self.joint_of[onward] = joint
        for signal, faces_element in passed:
            self.joint_of[signal] = joint
            if faces_element:
                self.posts[signal] = SignalPost(joint, key)
        return joint

    def _add_element(self, key: str) -> None:
        item, joints, source = self.items[key], self.joints[key], self.place(key)
        place = self.places.get(item.place_code or "")
        speed_mps = item.max_speed or (place.max_speed if place else 0)
        speed_kmh = kmh(speed_mps) if speed_mps else None
        if item.kind == "PointsItem":
            toe, normal, reverse = joints
            self.document.points.append(
                Points(
                    id=key,
                    toe=toe,
                    normal=normal,
                    reverse=reverse,
                    length_m=POINTS_M,
                    speed_kmh=speed_kmh,
                    source=source,
                )
            )
            return
        if item.real_length < SHORTEST_TRACK_M:
            self.diagnostics.warn(source, f"has no length; it is given {SHORTEST_TRACK_M:g} m")
        self.document.track.append(
            Track(
                id=key,
                start=joints[0],
                end=joints[1],
                length_m=max(item.real_length, SHORTEST_TRACK_M),
                speed_kmh=speed_kmh,
                station=item.place_code or None,
                number=(item.track_code or None) if item.place_code else None,
                source=source,
            )
        )
