"""Puts the layout and the stock into the motion core's terms, for the field and for the planner."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from math import inf

from blockpost.ext.motion import Dynamics, Run
from blockpost.topology.model.layout import Layout, Route
from blockpost.topology.model.sighting import Sighting
from blockpost.topology.model.timetable import Stock

Piece = tuple[float, float, float]

SHUNTING_MPS = 25 / 3.6
ON_SIGHT_MPS = 20 / 3.6


@lru_cache(maxsize=1024)
def dynamics(stock: Stock) -> Dynamics:
    return Dynamics(
        length_m=stock.length_m,
        top_mps=stock.top_speed_mps,
        traction=stock.traction_mps2,
        power=stock.power_w_per_kg,
        braking=stock.braking_mps2,
        drag=stock.drag,
        gravity=stock.gravity_mps2,
    )


def pieces(layout: Layout) -> list[Piece]:
    """Length, speed limit and gradient, by edge."""
    return [(edge.length_m, edge.speed_mps, edge.gradient) for edge in layout.edges]


def capped(piece: Piece, limit_mps: float) -> Piece:
    return piece[0], min(piece[1], limit_mps), piece[2]


def sighting_checks(
    sighting: Sighting,
    track: Sequence[Piece],
    stock: Stock,
    routes: Sequence[Route],
    origin_m: float = 0.0,
    stands_m: Sequence[float] = (),
) -> list[tuple[float, float]]:
    """The `checks` of a lineside driver's Run over clear signals: he learns of each no faster than he could stop at it.

    `track` is by edge. The other arguments are as for `Sighting.known_from_m`. The checks on a route depend on
    the two routes after it, and on none before it.
    """
    way = [(track[edge][0], inf, track[edge][2]) for route in routes for edge in route.edges]
    signals_m = accumulate((route.length_m for route in routes), initial=origin_m)
    return [
        (known_m, Run(dynamics(stock), way, origin_m, known_m, signal_m, inf, 0).start_mps)
        for known_m, signal_m in zip(sighting.known_from_m(routes, origin_m, stands_m), signals_m, strict=True)
        if origin_m < known_m < inf and not any(known_m <= at_m <= signal_m for at_m in stands_m)
    ]
