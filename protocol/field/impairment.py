"""What a bad link does to telegrams. One `Impairment` is one direction of one link."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil
from random import Random

LONGEST_QUEUE_MS = 60_000  # a link that is further behind than this drops what it is given
REORDERED_BY_MS = (500, 5000)  # how long a reordered telegram is held back, for others to overtake it
_BITS_IN_A_BYTE = 10  # with start and stop bits


@dataclass(frozen=True, slots=True)
class ImpairmentPeriod:
    """A time of bad weather on a link. The first four effects are shares of the telegrams."""

    at_ms: int
    until_ms: int | None
    loss: float = 0
    duplicate: float = 0
    reorder: float = 0
    corrupt: float = 0
    delay_ms: int = 0
    jitter_ms: int = 0
    bit_rate: float | None = None


class Impairment:
    def __init__(self, periods: Iterable[ImpairmentPeriod], seed: str) -> None:
        self.periods, self._random = list(periods), Random(seed)
        self._busy_until_ms = 0

    def carry(self, now_ms: int, data: bytes) -> list[tuple[int, bytes]]:
        """What comes out at the far end, and when. Periods that overlap act one after the other."""
        copies = [(now_ms, data)]
        for period in self.periods:
            if period.at_ms <= now_ms and (period.until_ms is None or now_ms < period.until_ms):
                copies = [after for at_ms, before in copies for after in self._suffer(period, at_ms, before)]
        return copies

    def _suffer(self, period: ImpairmentPeriod, at_ms: int, data: bytes) -> list[tuple[int, bytes]]:
        random = self._random
        if period.bit_rate:
            if self._busy_until_ms - at_ms > LONGEST_QUEUE_MS:
                return []
            at_ms = max(at_ms, self._busy_until_ms) + ceil(len(data) * _BITS_IN_A_BYTE * 1000 / period.bit_rate)
            self._busy_until_ms = at_ms
        if random.random() < period.loss:
            return []
        if random.random() < period.corrupt:
            damaged = bytearray(data)
            for bit in random.sample(range(8 * len(data)), random.randint(1, 4)):
                damaged[bit // 8] ^= 1 << bit % 8
            data = bytes(damaged)
        at_ms += period.delay_ms + random.randint(0, period.jitter_ms)
        if random.random() < period.reorder:
            at_ms += random.randint(*REORDERED_BY_MS)
        return [(at_ms, data)] * (2 if random.random() < period.duplicate else 1)
