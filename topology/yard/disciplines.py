"""Service disciplines: which of the cuts that could move at one moment goes first, among routes of equal priority."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from hashlib import blake2b
from types import MappingProxyType


@dataclass(slots=True)
class Bid:
    """A cut that could move."""

    number: int  # of the transition
    wagons: int
    time_ms: int  # in the sector that it wants
    ahead_ms: int  # from here to the farthest exit, without waiting
    seed: int
    since_ms: int = 0  # when it became ready, and first in its line
    round: int = 0


def _lot(bid: Bid) -> int:
    """Drawn from the bid alone, so that a run which is saved and continued draws the same."""
    return int.from_bytes(blake2b(b"%d %d %d" % (bid.seed, bid.number, bid.since_ms), digest_size=8).digest())


# The least key goes first.
_TABLE: dict[str, tuple[str, Callable[[Bid], int]]] = {
    "fifo": ("The cut that has waited longest", lambda bid: bid.since_ms),
    "lifo": ("The cut that became ready last", lambda bid: -bid.since_ms),
    "nearest-exit": ("The cut with the least sector time ahead of it", lambda bid: bid.ahead_ms),
    "farthest-exit": ("The cut with the most sector time ahead of it", lambda bid: -bid.ahead_ms),
    "shortest-time": ("The cut that needs the sector for the shortest time", lambda bid: bid.time_ms),
    "longest-cut": ("The cut with the most wagons", lambda bid: -bid.wagons),
    "round-robin": ("The cut whose round has the lowest number on its route", lambda bid: bid.round),
    "random": ("Drawn by lot, from the seed", _lot),
}
DISCIPLINES: Mapping[str, str] = MappingProxyType({name: words for name, (words, _) in _TABLE.items()})
KEYS = {name: key for name, (_, key) in _TABLE.items()}
