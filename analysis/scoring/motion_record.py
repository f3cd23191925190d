"""A train's recorded movement in one direction: the track that it ran over, and its speed at each moment.

The truth gives speeds but no places. The head's place is found by integrating the speed, and can therefore be compared
with the joints at which sections were entered and left.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from math import inf, sqrt
from typing import NamedTuple

from blockpost.topology.model.layout import Edge
from blockpost.topology.model.timetable import Stock

SPEED_TOLERANCE_MPS = 0.05
# How far the integrated place may be out: at least, for each recorded speed, and for each second of running.
_LEAST_ERROR_M, _ERROR_PER_POINT_M, _ERROR_MPS = 1.0, 0.15, 0.001
_BRAKING_STEP_M = 10.0


class Stretch(NamedTuple):
    """One edge of a motion record, in metres from the start of its first."""

    start_m: float
    end_m: float
    edge: Edge
    signalled_mps: float  # for shunting or driving on sight; otherwise infinite


class Overrun(NamedTuple):
    """From a signal that was put back too late, as far as the next one."""

    known_ms: int  # when the driver could first know that he had to stop
    start_m: float
    end_m: float = inf


class MotionRecord:
    def __init__(self, unit: str, stock: Stock, start_ms: int, head_m: float, error_m: float = 0.0) -> None:
        self.unit, self.stock, self.start_ms, self.start_m = unit, stock, start_ms, head_m
        self.stretches: list[Stretch] = []
        self.end_m = 0.0  # of the last stretch
        self.times_ms: list[int] = []
        self.speeds_mps: list[float] = []
        self.places_m: list[float] = []
        self.sections_left: list[tuple[int, str, float]] = []  # when, which, and where the head must then have been
        self.overruns: list[Overrun] = []
        self.wrecked_ms: int | None = None
        self.is_way_in_doubt = False  # points have moved in its way, so that its stretches may be the wrong ones
        self.margin_m = _LEAST_ERROR_M + error_m  # by which any of its places may be out
        self._error_m = error_m  # that can have built up since the last known place
        self._known = 0  # the point of that place

    @property
    def head_m(self) -> float:
        """At the latest recorded moment."""
        return self.places_m[-1] if self.places_m else self.start_m

    @property
    def has_come_to_rest(self) -> bool:
        """Whether the record ends with a stand. A second speed of zero, later on, is written as a train sets off."""
        if not self.times_ms:
            return True
        earlier = bisect_left(self.times_ms, self.times_ms[-1]) - 1  # entering a section repeats the last speed
        has_set_off = earlier >= 0 and not self.speeds_mps[earlier]
        return not self.speeds_mps[-1] and not has_set_off

    def add_edge(self, edge: Edge, signalled_mps: float) -> None:
        start_m, self.end_m = self.end_m, self.end_m + edge.length_m
        self.stretches.append(Stretch(start_m, self.end_m, edge, signalled_mps))

    def add_speed(self, at_ms: int, speed_mps: float) -> None:
        if self.times_ms:
            taken_s = (at_ms - self.times_ms[-1]) / 1000
            gone_m = taken_s * (speed_mps + self.speeds_mps[-1]) / 2
            self.places_m.append(self.places_m[-1] + gone_m)
            if gone_m:
                self._error_m += _ERROR_PER_POINT_M + _ERROR_MPS * taken_s
                self.margin_m = max(self.margin_m, _LEAST_ERROR_M + self._error_m)
        else:
            self.places_m.append(self.start_m)
        self.times_ms.append(at_ms)
        self.speeds_mps.append(speed_mps)

    def fix_place(self, head_m: float) -> float:
        """The head is known to be here at the latest point. Returns the discrepancy, or 0 if rounding explains it."""
        places_m, known = self.places_m, self._known
        wrong_m, gone_m = head_m - places_m[-1], places_m[-1] - places_m[known]
        if gone_m:
            for index in range(known + 1, len(places_m) - 1):
                places_m[index] += wrong_m * (places_m[index] - places_m[known]) / gone_m
        places_m[-1] = head_m
        is_explained = abs(wrong_m) <= _LEAST_ERROR_M + self._error_m
        self._known, self._error_m = len(places_m) - 1, 0.0
        return 0.0 if is_explained else wrong_m

    def turned(self, at_ms: int) -> "MotionRecord":
        """The record after a reversal. It starts at the far end of the head's section, and has no edges yet."""
        tail_m = self.head_m - self.stock.length_m
        motion = MotionRecord(self.unit, self.stock, at_ms, self.end_m - tail_m, self._error_m)
        motion.is_way_in_doubt = self.is_way_in_doubt
        motion.add_speed(at_ms, 0.0)
        return motion

    def reformed(self, at_ms: int, stock: Stock, shift_m: float) -> "MotionRecord":
        """The record after a join or a division, which moves the head by `shift_m`. Places are counted as before."""
        motion = MotionRecord(self.unit, stock, at_ms, self.head_m + shift_m, self._error_m)
        motion.stretches, motion.end_m = [*self.stretches], self.end_m
        motion.add_speed(at_ms, 0.0)
        return motion

    def state_at(self, at_ms: float) -> tuple[float, float]:
        """The head's place and speed, or those at the nearer end of the record."""
        times_ms, speeds_mps, places_m = self.times_ms, self.speeds_mps, self.places_m
        after = bisect_right(times_ms, at_ms)
        if after in (0, len(times_ms)):
            return (places_m[-1], speeds_mps[-1]) if after else (places_m[0], speeds_mps[0])
        share = (at_ms - times_ms[after - 1]) / (times_ms[after] - times_ms[after - 1])
        first_mps, last_mps = speeds_mps[after - 1], speeds_mps[after]
        speed_mps = first_mps + share * (last_mps - first_mps)
        if first_mps + last_mps:
            share *= (first_mps + speed_mps) / (first_mps + last_mps)
        return places_m[after - 1] + share * (places_m[after] - places_m[after - 1]), speed_mps

    def time_at(self, head_m: float) -> float:
        """When the head first got so far; infinite if it never did."""
        times_ms, speeds_mps, places_m = self.times_ms, self.speeds_mps, self.places_m
        after = bisect_left(places_m, head_m)
        if after in (0, len(places_m)):
            return inf if after else times_ms[0]
        share = (head_m - places_m[after - 1]) / (places_m[after] - places_m[after - 1])
        first_mps, last_mps = speeds_mps[after - 1], speeds_mps[after]
        speed_mps = sqrt(max(first_mps**2 + share * (last_mps**2 - first_mps**2), 0))
        if first_mps + speed_mps:
            share *= (first_mps + last_mps) / (first_mps + speed_mps)
        return times_ms[after - 1] + share * (times_ms[after] - times_ms[after - 1])

    def speeds_between(self, from_ms: float, to_ms: float) -> list[tuple[float, float]]:
        """Speeds and their times, among which are the highest and the lowest of this period."""
        to_ms = min(to_ms, self.times_ms[-1])
        if from_ms > to_ms:
            return []
        inner = slice(bisect_right(self.times_ms, from_ms), bisect_left(self.times_ms, to_ms))
        ends = [(self.state_at(at_ms)[1], at_ms) for at_ms in (from_ms, to_ms)]
        return [*ends, *zip(self.speeds_mps[inner], self.times_ms[inner], strict=True)]

    def braking_curve(self, from_ms: int, to_mps: float) -> Iterator[tuple[float, float]]:
        """Places, and the most that the speed would be at each, had it braked fully from then down to this speed."""
        stock = self.stock
        head_m, speed_mps = self.state_at(from_ms)
        speed_mps += SPEED_TOLERANCE_MPS
        while speed_mps > to_mps:
            drag_mps2 = stock.drag[0] + stock.drag[1] * speed_mps + stock.drag[2] * speed_mps**2
            slope_mps2 = stock.gravity_mps2 and stock.gravity_mps2 * self._lowest_gradient(head_m)
            rate_mps2 = max(stock.braking_mps2 + drag_mps2 + slope_mps2, 0.001)
            needed_m = (speed_mps**2 - to_mps**2) / (2 * rate_mps2)
            head_m += min(needed_m, _BRAKING_STEP_M)
            is_last = needed_m <= _BRAKING_STEP_M
            speed_mps = to_mps if is_last else sqrt(speed_mps**2 - 2 * rate_mps2 * _BRAKING_STEP_M)
            yield head_m + self.margin_m, speed_mps

    def has_moved_since(self, since_ms: int) -> bool:
        """Whether it has been moving ever since then."""
        return since_ms >= self.start_ms and all(speed_mps for speed_mps, _ in self.speeds_between(since_ms, inf))

    def was_unable_to_stop(self, since_ms: int, by_m: float) -> bool:
        """Whether it has been moving ever since then, when it was already too near to this place for its brakes."""
        return self.has_moved_since(since_ms) and any(head_m > by_m for head_m, _ in self.braking_curve(since_ms, 0))

    def _lowest_gradient(self, head_m: float) -> float:
        """Anywhere beneath the train during the next step. Track outside the layout is level."""
        from_m, to_m = head_m - self.stock.length_m, head_m + _BRAKING_STEP_M
        first = bisect_right(self.stretches, from_m, key=lambda stretch: stretch.end_m)
        last = bisect_left(self.stretches, to_m, key=lambda stretch: stretch.start_m)
        outside = [0.0] if from_m < 0 or to_m > self.end_m else []
        return min([stretch.edge.gradient for stretch in self.stretches[first:last]] + outside)
