"""Joins track sections over their links into strands: plain track from one switch or end to the next."""

from bisect import bisect_right
from dataclasses import dataclass, field

from blockpost.topology.formats.osrd import file
from blockpost.topology.formats.osrd.notes import Notes

MOST_CONNECTIONS = 12

Pair = tuple[str, str]
_STRAIGHT = [("A1", "B1"), ("A2", "B2")]
BUILT_IN: dict[str, dict[str, list[Pair]]] = {  # by type and group: the ports that are connected
    "link": {"STATIC": [("A", "B")]},
    "point_switch": {"A_B1": [("A", "B1")], "A_B2": [("A", "B2")]},
    "crossing": {"STATIC": _STRAIGHT},
    "single_slip_switch": {"STATIC": _STRAIGHT, "A1_B2": [("A1", "B2")]},
    "double_slip_switch": {f"{a}_{b}": [(a, b)] for a, b in (*_STRAIGHT, ("A1", "B2"), ("A2", "B1"))},
}


@dataclass(eq=False)
class Node:
    """A switch. The first connection of a port is the one over normal points."""

    switch: file.Switch
    groups: dict[str, list[Pair]]
    connections: list[Pair]
    ends: dict[str, tuple["Strand", int]] = field(default_factory=dict)  # by port; 0 is a strand's start, 1 its end

    def beyond(self, port: str, group: str | None = None) -> list[str]:
        pairs = self.connections if group is None else self.groups.get(group, [])
        return [second if first == port else first for first, second in pairs if port in (first, second)]


@dataclass(eq=False)
class Strand:
    tracks: list[file.TrackSection] = field(default_factory=list)
    starts_m: list[float] = field(default_factory=list)
    length_m: float = 0.0
    ports: list[tuple[Node, str] | None] = field(default_factory=list)  # at its start and its end

    @property
    def is_ring(self) -> bool:
        return self.ports[0] is not None and len(self.ports[0][0].connections) == 1

    def track_at(self, at_m: float) -> file.TrackSection:
        return self.tracks[max(bisect_right(self.starts_m, at_m) - 1, 0)]


class Network:
    def __init__(self, infrastructure: file.Infrastructure, notes: Notes) -> None:
        """Raises InputError if the switches do not fit the track."""
        self.notes = notes
        self.tracks = {track.id: track for track in infrastructure.track_sections}
        self.strands: list[Strand] = []
        self._ports: dict[file.Endpoint, tuple[Node, str]] = {}
        self._lies: dict[str, tuple[Strand, float, bool]] = {}  # track -> from where, and if it runs with the strand
        types = BUILT_IN | {
            kind.id: {group: [(way.src, way.dst) for way in ways] for group, ways in kind.groups.items()}
            for kind in infrastructure.switch_types
        }
        connections = {name: _connections(groups) for name, groups in types.items()}
        nodes = []
        for switch in infrastructure.switches:
            if switch.switch_type in types:
                nodes.append(Node(switch, types[switch.switch_type], connections[switch.switch_type]))
                self._plug(nodes[-1])
            else:
                notes.unknown(notes.place("switches", switch.id), "switch type", switch.switch_type, types)
        notes.diagnostics.raise_errors()
        for track in self.tracks:
            if track not in self._lies:
                self._add_strand(track)
        self.nodes = [node for node in nodes if len(node.connections) > 1]

    def locate(self, track: str, position_m: float, table: str, key: str) -> tuple[Strand, float, bool] | None:
        """The strand, how far along it, and whether the track runs the same way. None, with an error, if unknown."""
        if track not in self.tracks:
            self.notes.unknown(self.notes.place(table, key), "track section", track, self.tracks)
            return None
        (strand, start_m, is_forward), length_m = self._lies[track], self.tracks[track].length
        within_m = min(max(position_m, 0), length_m)
        if abs(within_m - position_m) > 0.01:
            self.notes.liberty("positions beyond the end of a track section are taken to be at its end", key)
        return strand, round(start_m + (within_m if is_forward else length_m - within_m), 3), is_forward

    def _plug(self, node: Node) -> None:
        switch, diagnostics = node.switch, self.notes.diagnostics
        place = self.notes.place("switches", switch.id)
        if not 0 < len(node.connections) <= MOST_CONNECTIONS or any(a == b for a, b in node.connections):
            return diagnostics.error(place, f"its type must connect 1 to {MOST_CONNECTIONS} pairs of different ports")
        if switch.ports.keys() != (needed := {port for pair in node.connections for port in pair}):
            return diagnostics.error(place, f"a {switch.switch_type!r} needs the ports {', '.join(sorted(needed))}")
        for port, end in switch.ports.items():
            if end.track not in self.tracks:
                self.notes.unknown(place, "track section", end.track, self.tracks)
            elif (taken := self._ports.setdefault(end, (node, port))) != (node, port):
                diagnostics.error(
                    place, f"the {end.endpoint} of {end.track!r} is already at switch {taken[0].switch.id!r}"
                )
        return None

    def _linked(self, end: file.Endpoint) -> file.Endpoint | None:
        if end not in self._ports:
            return None
        node, port = self._ports[end]
        return node.switch.ports[node.beyond(port)[0]] if len(node.connections) == 1 else None

    def _add_strand(self, member: str) -> None:
        first = file.Endpoint(member, "BEGIN")
        while (behind := self._linked(first)) and behind.track != member:
            first = _far_end(behind)
        strand, last = Strand(), first
        near: file.Endpoint | None = first
        while near and near.track not in self._lies:
            self._lies[near.track] = (strand, strand.length_m, near.endpoint == "BEGIN")
            strand.tracks.append(self.tracks[near.track])
            strand.starts_m.append(strand.length_m)
            strand.length_m = round(strand.length_m + self.tracks[near.track].length, 3)
            near = self._linked(last := _far_end(near))
        strand.ports = [self._ports.get(first), self._ports.get(last)]
        for side, plugged in enumerate(strand.ports):
            if plugged:
                plugged[0].ends[plugged[1]] = (strand, side)
        self.strands.append(strand)


def _far_end(end: file.Endpoint) -> file.Endpoint:
    return file.Endpoint(end.track, "END" if end.endpoint == "BEGIN" else "BEGIN")


def _connections(groups: dict[str, list[Pair]]) -> list[Pair]:
    return list({frozenset(pair): pair for pairs in groups.values() for pair in pairs}.values())
