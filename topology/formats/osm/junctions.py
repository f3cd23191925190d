"""Finds points, diamonds and slips from the number of legs at each node and their bearings. Tags only break ties."""

from math import atan2, cos, degrees, dist, radians, sin

from blockpost.topology.formats.osm.geometry import bearing, turn
from blockpost.topology.formats.osm.network import Network, Segment, Vertex, join
from blockpost.topology.formats.osm.tags import is_service

SHARPEST_TURN = 50  # degrees, through points
STEEPEST_SLIP = 10  # degrees; one in six
MOST_LEGS = 8
_SHARPEST_BEND = 100  # degrees, on plain track
_SIGHT_M = 10  # a bearing is taken to a node at least this far away, since nearer ones are drawn too roughly
_SCISSORS_M = 80

_Bearings = dict[Segment, float]


def find_junctions(network: Network) -> None:
    """Afterwards each vertex has at most four legs, in the order of its kind."""
    bearings = [(v, {leg: _bearing(v, leg) for leg in v.legs}) for v in network.vertices if len(v.legs) > 1]
    for vertex, own in bearings:
        _classify(network, vertex, own)
    for vertex in network.vertices:
        if vertex.kind == "slip" and "railway" not in vertex.tags and _is_in_scissors(vertex):
            vertex.kind = "diamond"


def _bearing(vertex: Vertex, leg: Segment) -> float:
    return bearing(vertex.point, _walk(vertex, leg, _SIGHT_M)[0].point)


def _walk(vertex: Vertex, leg: Segment, as_far_m: float) -> tuple[Vertex, Segment]:
    """Along plain track."""
    there = leg.beyond(vertex)
    for _ in range(100):
        if len(there.legs) != 2 or dist(vertex.point, there.point) >= as_far_m:
            break
        leg = there.legs[there.legs[0] is leg]
        there = leg.beyond(there)
    return there, leg


def _bend(bearings: _Bearings, one: Segment, other: Segment) -> float:
    return 180 - abs(turn(bearings[one], bearings[other]))


def _classify(network: Network, vertex: Vertex, bearings: _Bearings) -> None:
    legs = vertex.legs
    if len(legs) > MOST_LEGS or (len(legs) > 2 and vertex.tags.get("railway") == "turntable"):
        return _detach(network, vertex, legs[1:])
    if len(legs) == 2:
        if vertex.tags.get("railway") == "buffer_stop":  # with track drawn on behind it
            network.split(vertex, legs[1:]).tags = {"railway": "buffer_stop"}
        elif _bend(bearings, *legs) > _SHARPEST_BEND:
            _detach(network, vertex, legs[1:])
        return None
    if len(legs) == 4 and _make_crossing(vertex, bearings):
        return None
    doubled = [radians(2 * bearings[leg]) for leg in legs]
    axis = degrees(atan2(sum(map(sin, doubled)), sum(map(cos, doubled)))) / 2
    sides = [[leg for leg in legs if (abs(turn(axis, bearings[leg])) < 90) is ahead] for ahead in (True, False)]
    if not all(sides):
        return _detach(network, vertex, legs[1:])
    bends = {leg: min(_bend(bearings, leg, other) for other in sides[leg in sides[0]]) for leg in legs}
    if bends[worst := max(legs, key=bends.__getitem__)] > SHARPEST_TURN:
        _detach(network, vertex, [worst])
        return _classify(network, vertex, bearings)

    few, many = sorted(
        (sorted(side, key=lambda leg: (is_service(leg.way.tags), bends[leg])) for side in sides), key=len
    )
    toe = few[0]
    if len(few) > 1:  # points back to back, on one node
        twin = network.split(vertex, few)
        _fan(network, twin, toe := join(vertex, twin, few[0].way, 0), few)
    _fan(network, vertex, toe, many)
    return None


def _make_crossing(vertex: Vertex, bearings: _Bearings) -> bool:
    """Going round the node, the legs of two tracks that cross alternate."""
    a, b, c, d = sorted(vertex.legs, key=bearings.__getitem__)
    if max(_bend(bearings, a, c), _bend(bearings, b, d)) > SHARPEST_TURN:
        return False
    if abs(turn(bearings[a], bearings[b])) > 90:
        b, d = d, b
    angle = (abs(turn(bearings[a], bearings[b])) + abs(turn(bearings[c], bearings[d]))) / 2
    tag = vertex.tags.get("railway")
    is_slip = angle <= SHARPEST_TURN / 2 if tag == "switch" else tag != "railway_crossing" and angle <= STEEPEST_SLIP
    vertex.kind = "slip" if is_slip else "diamond"
    is_lesser = sum(is_service(leg.way.tags) for leg in (a, c)) > sum(is_service(leg.way.tags) for leg in (b, d))
    vertex.legs = [b, d, a, c] if is_lesser else [a, c, b, d]
    return True


def _fan(network: Network, vertex: Vertex, toe: Segment, legs: list[Segment]) -> None:
    """As many points, one behind another, as the legs need. The first leg is the normal one of them all."""
    vertex.kind = "points"
    if len(legs) == 2:
        vertex.legs = [toe, *legs]
        return
    twin = network.split(vertex, legs[:-1])
    link = join(vertex, twin, legs[0].way, 0)
    vertex.legs = [toe, link, legs[-1]]
    _fan(network, twin, link, legs[:-1])


def _detach(network: Network, vertex: Vertex, legs: list[Segment]) -> None:
    for leg in legs:
        sentence = f"No train could turn here onto {leg.way.source}, so that track is given an end of its own."
        network.report.add("repaired", "points", vertex.source, sentence)
        network.split(vertex, [leg]).tags = {key: value for key, value in vertex.tags.items() if value == "switch"}


def _is_in_scissors(vertex: Vertex) -> bool:
    """Whether all four legs come from the reverse legs of points close by."""
    ends = [_walk(vertex, leg, _SCISSORS_M) for leg in vertex.legs]
    return all(there.kind == "points" and there.legs[2] is leg for there, leg in ends)
