"""Builds switches of any type from points and tracks, and names the section that each thing lies in."""

from blockpost.topology.formats.native.schema import Crossing, Points, Track
from blockpost.topology.formats.osrd.network import BUILT_IN, Network, Node
from blockpost.topology.formats.osrd.track import Tracks
from blockpost.topology.formats.osrd.zones import find_zones

SWITCH_M = 1.0
_DIAMONDS = ("crossing", "single_slip_switch", "double_slip_switch")


def add_switches(network: Network, tracks: Tracks) -> None:
    """A section is named after a switch in it, or else after its longest track."""
    by_id = {track.id: track for track in tracks.document.track}
    for zone in find_zones(network, tracks):
        plain = [by_id[member] for member in zone if isinstance(member, str)]
        nodes = sorted((member for member in zone if isinstance(member, Node)), key=lambda node: not _is_diamond(node))
        names = [tracks.elements.give(node.switch.id) for node in nodes]
        section = names[0] if nodes else max(plain, key=lambda track: track.length_m).id
        elements: list[Track | Points] = [*plain]
        for node, name in zip(nodes, names, strict=True):
            if name == section and _is_diamond(node):  # a [[crossing]] always gives its section its own name
                lengths = _add_crossing(node, name, tracks)
            else:
                elements += (ways := _add_ways(node, name, tracks))
                lengths = f"{SWITCH_M:g} m" + " for each track or set of points in them" * (len(ways) > 1)
            network.notes.liberty(f"switches have no length in RailJSON, and are given {lengths}", node.switch.id)
        for element in elements:
            element.section = None if element.id == section else section


def _is_diamond(node: Node) -> bool:
    return node.switch.switch_type in _DIAMONDS and node.groups == BUILT_IN[node.switch.switch_type]


def _speed_kmh(node: Node, ports: list[str], tracks: Tracks) -> float:
    """Of the fastest way from the first port to another. The tracks on either side hold a train to their own."""
    speeds = [tracks.at(*node.ends[port])[0].speed_kmh or tracks.document.settings.speed_kmh for port in ports]
    return min(speeds[0], max(speeds[1:]))


def _add_crossing(node: Node, name: str, tracks: Tracks) -> str:
    """Returns its lengths in words. A slip runs over two sets of points, each a third as long as the crossing."""
    joints = {port: tracks.at(*end)[1] for port, end in node.ends.items()}
    speed_kmh = max(_speed_kmh(node, list(pair), tracks) for pair in node.connections)
    crossing = Crossing(
        id=name,
        first=(joints["A1"], joints["B1"]),
        second=(joints["A2"], joints["B2"]),
        length_m=SWITCH_M,
        speed_kmh=speed_kmh,
        source=tracks.notes.place("switches", node.switch.id),
    )
    if node.switch.switch_type != "crossing":
        crossing.slips = 1 if node.switch.switch_type == "single_slip_switch" else 2
        crossing.slip_speed_kmh = speed_kmh
    tracks.document.crossing.append(crossing)
    return f"{SWITCH_M:g} m" + f" straight on and {SWITCH_M * 2 / 3:.3f} m over a slip" * bool(crossing.slips)


def _add_ways(node: Node, name: str, tracks: Tracks) -> list[Track | Points]:
    """A port with several connections fans out over points. A connection that meets no points is a track."""
    source, added = tracks.notes.place("switches", node.switch.id), list[Track | Points]()
    joints = {port: tracks.at(*end)[1] for port, end in node.ends.items()}
    is_simple = len(node.connections) == 2 and len(joints) == 3

    def next_id() -> str:
        return name if is_simple else tracks.elements.give(name, f".{len(added) + 1}")

    legs: dict[frozenset[str], str] = {}
    for number, (first, second) in enumerate(node.connections, 1):
        lone = [joints[port] for port in (first, second) if len(node.beyond(port)) == 1]
        legs[frozenset((first, second))] = lone[0] if lone else tracks.joints.give(name, f".way{number}")
        if len(lone) == 2:
            speed_kmh = _speed_kmh(node, [first, second], tracks)
            added.append(
                Track(id=next_id(), start=lone[0], end=lone[1], length_m=SWITCH_M, speed_kmh=speed_kmh, source=source)
            )
    for port, toe in sorted(joints.items()):
        others = node.beyond(port)
        while len(others) > 1:
            points, branch = next_id(), others.pop()
            normal = tracks.joints.give(points, ".heel") if len(others) > 1 else legs[frozenset((port, others[0]))]
            added.append(
                Points(
                    id=points,
                    toe=toe,
                    normal=normal,
                    reverse=legs[frozenset((port, branch))],
                    length_m=SWITCH_M,
                    speed_kmh=_speed_kmh(node, [port, *others], tracks),
                    reverse_speed_kmh=_speed_kmh(node, [port, branch], tracks),
                    source=source,
                )
            )
            toe = normal
    tracks.document.track += [element for element in added if isinstance(element, Track)]
    tracks.document.points += [element for element in added if isinstance(element, Points)]
    return added
