"""The speed limits that one train runs under: the track's, its routes', and any that faults add."""

from math import inf

from blockpost.nodes.base.dynamics import Piece, capped
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.trains.authority import MovementAuthority


class SpeedLimits:
    def __init__(self, railway: Railway, authority: MovementAuthority) -> None:
        self._railway, self._authority = railway, authority
        self.top_mps = inf

    def track(self) -> list[Piece]:
        railway, authority = self._railway, self._authority
        if self.top_mps == inf and not railway.restrictions and not authority.limits_mps:
            return [railway.pieces[edge] for edge in authority.edges]
        return [capped(railway.pieces[edge], self._added_mps(edge)) for edge in authority.edges]

    def _added_mps(self, edge: int) -> float:
        restriction_mps = self._railway.restrictions.get(self._railway.layout.edges[edge].section, inf)
        return min(self.top_mps, restriction_mps, self._authority.limits_mps.get(edge, inf))
