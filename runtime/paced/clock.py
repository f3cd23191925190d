"""Paced railway time, as a function of the machine's monotonic clock, which all processes of a run share."""

import time
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

FASTEST_SPEED = 10_000
NOTICE_S = 0.15  # a change is announced this long ahead, so that every node makes it at the same moment
_MOST_KEPT = 64


class Pace(NamedTuple):
    since_s: float
    since_ms: float
    speed: float
    is_paused: bool = False

    def railway_ms(self, at_s: float) -> float:
        return self.since_ms + (0 if self.is_paused else max(at_s - self.since_s, 0) * 1000 * self.speed)


@dataclass
class Clock:
    paces: tuple[Pace, ...]  # in order; replaced whole, so that another thread may do it

    def pace(self) -> Pace:
        return self._pace_at(time.monotonic())

    def _pace_at(self, now_s: float) -> Pace:
        for pace in reversed(self.paces):
            if pace.since_s <= now_s:
                break
        return pace

    def now_ms(self) -> int:
        return int(self._pace_at(now_s := time.monotonic()).railway_ms(now_s))

    def wait_s(self, until_ms: int) -> float:
        """At the present pace."""
        pace, ahead_ms = self.pace(), until_ms - self.now_ms()
        return 0 if ahead_ms <= 0 else inf if pace.is_paused else ahead_ms / 1000 / pace.speed

    def late_ms(self, due_ms: int) -> float | None:
        """In real time. None for a moment from before the present pace."""
        pace = self.pace()
        if pace.is_paused or due_ms <= pace.since_ms:
            return None
        return (pace.railway_ms(time.monotonic()) - due_ms) / pace.speed

    def set(self, at_s: float, railway_ms: int) -> None:
        """If that puts it back, each node's time stands still until it has caught up."""
        last, since_s = self.paces[-1], max(time.monotonic(), self.paces[-1].since_s)
        since_ms = last._replace(since_s=at_s, since_ms=railway_ms).railway_ms(since_s)
        self.paces = (*self.paces[-_MOST_KEPT:], last._replace(since_s=since_s, since_ms=since_ms))

    def change(self, speed: float, is_paused: bool) -> None:
        last = self.paces[-1]
        at_s = max(time.monotonic() + NOTICE_S, last.since_s)
        self.paces = (*self.paces[-_MOST_KEPT:], Pace(at_s, last.railway_ms(at_s), speed, is_paused))
