"""The speed limits that one train runs under: the track's, its routes', and any that faults add."""

from math import inf

from blockpost.nodes.field.authority import Authority
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.running import Piece, capped

_BRAKES_COUNTED_ON = 0.8  # leaves a margin for falling gradients


def braking_m(from_mps: float, to_mps: float, braking_mps2: float) -> float:
    return max(from_mps**2 - to_mps**2, 0) / (2 * _BRAKES_COUNTED_ON * braking_mps2)


class Limits:
    def __init__(self, railway: Railway, authority: Authority) -> None:
        self._railway, self._authority = railway, authority
        self.top_mps = inf
        self._grace_m, self._grace_mps = -inf, 0.0

    def allow_for_braking(self, until_m: float, speed_mps: float) -> None:
        """A limit that comes into force in front of a running train binds it only once it can have slowed."""
        self._grace_m, self._grace_mps = until_m, speed_mps

    def track(self) -> list[Piece]:
        railway, authority = self._railway, self._authority
        if self.top_mps == inf and not railway.restrictions and not authority.limits_mps:
            return [railway.pieces[step] for step in authority.steps]
        track, at_m = [], authority.start_m
        for step in authority.steps:
            length_m, limit_mps, gradient = capped(railway.pieces[step], authority.limits_mps.get(step, inf))
            added_mps = min(self.top_mps, railway.restrictions.get(railway.layout.steps[step].section, inf))
            grace_m = min(max(self._grace_m - at_m, 0), length_m)
            if grace_m > 0:
                track.append((grace_m, min(limit_mps, max(added_mps, self._grace_mps)), gradient))
            if grace_m < length_m:
                track.append((length_m - grace_m, min(limit_mps, added_mps), gradient))
            at_m += length_m
        return track
