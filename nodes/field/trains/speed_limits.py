"""The speed limits that one train runs under: the track's, its routes', and any that faults add."""

from math import inf

from blockpost.nodes.base.dynamics import ON_SIGHT_MPS, Piece, capped
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.trains.authority import MovementAuthority
from blockpost.protocol.field.states import CrossingState


class SpeedLimits:
    def __init__(self, railway: Railway, authority: MovementAuthority) -> None:
        self._railway, self._authority = railway, authority
        self.top_mps = inf

    def track(self) -> list[Piece]:
        railway, authority = self._railway, self._authority
        has_failed = CrossingState.FAILED in railway.crossings.state
        if self.top_mps == inf and not railway.restrictions and not authority.limits_mps and not has_failed:
            return [railway.pieces[edge] for edge in authority.edges]
        return [capped(railway.pieces[edge], self._added_mps(edge)) for edge in authority.edges]

    def _added_mps(self, edge: int) -> float:
        section, crossings = self._railway.layout.edges[edge].section, self._railway.crossings
        restriction_mps = self._railway.restrictions.get(section, inf)
        if any(crossings.state[crossing] is CrossingState.FAILED for crossing in crossings.in_section.get(section, ())):
            restriction_mps = min(restriction_mps, ON_SIGHT_MPS)
        return min(self.top_mps, restriction_mps, self._authority.limits_mps.get(edge, inf))
