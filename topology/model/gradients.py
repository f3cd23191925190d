"""Which gradients a train can work: it must be able to start, and to stop, wherever it may be."""

from collections.abc import Sequence
from itertools import accumulate
from math import inf
from typing import NamedTuple

from blockpost.topology.model.layout import Layout
from blockpost.topology.model.timetable import Stock

LEAST_RESERVE_MPS2 = 0.005  # of traction or braking, beyond what just balances the train


class SteepTrack(NamedTuple):
    """An edge that is too steep for a train, and the steepest gradient of that sign that the train can work."""

    edge: int
    limit: float


def gradient_limits(stock: Stock) -> tuple[float, float]:
    """The steepest fall on which the brakes hold, which is negative, and the steepest rise on which it starts."""
    if not stock.gravity_mps2:
        return -inf, inf
    braking_mps2 = stock.braking_mps2 + stock.drag[0] - LEAST_RESERVE_MPS2
    traction_mps2 = stock.traction_mps2 - stock.drag[0] - LEAST_RESERVE_MPS2
    return -braking_mps2 / stock.gravity_mps2, traction_mps2 / stock.gravity_mps2


def too_steep(layout: Layout, stock: Stock, edges: Sequence[int], from_m: float, to_m: float) -> SteepTrack | None:
    """The first track that stops a train whose head runs between two places along `edges`.

    As in the motion core, the mean gradient beneath the train counts, so a long train can work a short ramp.
    """
    fall, rise = gradient_limits(stock)
    if not stock.gravity_mps2 or all(fall <= layout.edges[edge].gradient <= rise for edge in edges):
        return None
    ends_m = list(accumulate(layout.edges[edge].length_m for edge in edges))
    # The mean is greatest or least where the head or the tail is at a joint.
    places_m = {from_m, to_m, stock.length_m, *ends_m, *(end_m + stock.length_m for end_m in ends_m)}
    for head_m in sorted(at_m for at_m in places_m if from_m <= at_m <= to_m):
        climbs_m = {}
        for edge, end_m in zip(edges, ends_m, strict=True):
            beneath_m = min(head_m, end_m) - max(head_m - stock.length_m, end_m - layout.edges[edge].length_m)
            if beneath_m > 0:
                climbs_m[edge] = beneath_m * layout.edges[edge].gradient
        mean = sum(climbs_m.values()) / stock.length_m
        if not fall <= mean <= rise:
            steepest = (max if mean > rise else min)(climbs_m, key=lambda edge: layout.edges[edge].gradient)
            return SteepTrack(steepest, rise if mean > rise else fall)
    return None


def describe_steep(layout: Layout, stock: Stock, steep: SteepTrack) -> str:
    edge = layout.edges[steep.edge]
    slope, trouble = ("rises", "is too weak to start") if edge.gradient > 0 else ("falls", "cannot stop")
    track = f"track {edge.element!r} {slope} at {abs(edge.gradient) * 1000:g} per mille"
    return f"{track}, and stock {stock.id!r} {trouble} on more than {abs(steep.limit) * 1000:.1f}"
