"""Finds the detection sections: all the track and switches that no detector parts."""

from collections import defaultdict
from itertools import pairwise

from blockpost.topology.formats.native.track import MOST_POINTS_IN_A_SECTION
from blockpost.topology.formats.osrd.network import Network, Node
from blockpost.topology.formats.osrd.track import Tracks

Member = str | Node  # a track's id, or a switch


def find_zones(network: Network, tracks: Tracks) -> list[list[Member]]:
    """One that cannot be a section, for its many points or for a signal inside it, is parted at its switches."""
    along: dict[Member, list[Member]] = {track.id: [] for track in tracks.document.track}
    across: dict[Member, list[Member]] = defaultdict(list)
    parted = []
    posts = {signal.at for signal in tracks.document.signal if signal.kind != "distant"}
    for strand, pieces in tracks.of.items():
        for before, after in pairwise(pieces + pieces[:1] * strand.is_ring):
            if before.end in posts:
                parted.append((before.id, after.id))
            elif before.end == after.start and before.end not in tracks.section_ends:
                along[before.id].append(after.id)
                along[after.id].append(before.id)
    for node in network.nodes:
        along[node] = []
        for strand, end in node.ends.values():
            across[node].append(track := tracks.at(strand, end)[0].id)
            across[track].append(node)

    zones = _components({member: near + across[member] for member, near in along.items()})
    zone_of = {member: index for index, zone in enumerate(zones) for member in zone}
    looped = {zone_of[before] for before, after in parted if zone_of[before] == zone_of[after]}
    found = []
    for index, zone in enumerate(zones):
        nodes = [member for member in zone if isinstance(member, Node)]
        points = sum(2 * len(node.connections) - len(node.ends) for node in nodes)
        if nodes and (points > MOST_POINTS_IN_A_SECTION or index in looped):
            network.notes.liberty("sections also end at switches that have too few detectors", nodes[0].switch.id)
            found += _components({member: along[member] for member in zone})
        else:
            found.append(zone)
    return found


def _components(neighbours: dict[Member, list[Member]]) -> list[list[Member]]:
    seen, found = set[Member](), []
    for first in neighbours:
        if first not in seen:
            seen.add(first)
            found.append(members := [first])
            for member in members:
                members += (fresh := [other for other in dict.fromkeys(neighbours[member]) if other not in seen])
                seen.update(fresh)
    return found
