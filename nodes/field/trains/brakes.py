"""Where a train can stop, if its driver brakes at the full rate from now on."""

from math import inf

from blockpost.ext.motion import Run
from blockpost.nodes.base.dynamics import dynamics
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.trains.authority import MovementAuthority
from blockpost.topology.model.driving import TOLERANCE_M

# A train on its braking curve can stop where that ends, although the curve is worked out in steps.
_NEGLIGIBLE_MPS = 0.01
_ROUNDING_MPS = 1e-6


class Brakes:
    def __init__(self, railway: Railway, authority: MovementAuthority) -> None:
        self._pieces, self._authority = railway.pieces, authority

    def can_stop(self, head_m: float, speed_mps: float, by_m: float) -> bool:
        return self._highest_mps(head_m, by_m) >= speed_mps - _NEGLIGIBLE_MPS

    def stopping_place_m(self, head_m: float, speed_mps: float) -> float:
        near_m, far_m = 0.0, float(speed_mps > 0)
        while self._highest_mps(head_m, head_m + far_m) < speed_mps - _ROUNDING_MPS:
            near_m, far_m = far_m, 2 * far_m
        while far_m - near_m > TOLERANCE_M:
            middle_m = (near_m + far_m) / 2
            is_enough = self._highest_mps(head_m, head_m + middle_m) >= speed_mps - _ROUNDING_MPS
            near_m, far_m = (near_m, middle_m) if is_enough else (middle_m, far_m)
        return head_m + far_m

    def _highest_mps(self, from_m: float, to_m: float) -> float:
        """The speed from which it stops in this stretch. Limits are left out, since it may be above a new one."""
        pieces = (self._pieces[edge] for edge in self._authority.edges)
        track = [(length_m, inf, gradient) for length_m, _, gradient in pieces]
        return Run(dynamics(self._authority.stock), track, self._authority.start_m, from_m, to_m, inf, 0).start_mps
