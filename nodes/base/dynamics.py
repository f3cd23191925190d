"""Puts the layout and the stock into the motion core's terms, for the field and for the planner."""

from functools import lru_cache

from blockpost.ext.motion import Dynamics
from blockpost.topology.model.layout import Layout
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
