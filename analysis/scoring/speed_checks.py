"""Judges a train's speed at every moment: against each limit beneath the train, and against its own movements."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from math import inf
from typing import NamedTuple

from blockpost.analysis.scoring.findings import Rule, Violation
from blockpost.analysis.scoring.motion_record import SPEED_TOLERANCE_MPS, MotionRecord
from blockpost.topology.model.layout import Layout

SHUNTING_MPS = 25 / 3.6
ON_SIGHT_MPS = 20 / 3.6
_TIME_TOLERANCE_MS = 2


class _Limit(NamedTuple):
    speed_mps: float
    from_ms: int = -1  # a permanent limit is older than any motion record
    until_ms: float = inf


class TemporaryLimits:
    """Those of sections, or of trains, by name."""

    def __init__(self) -> None:
        self.periods: dict[str, list[_Limit]] = defaultdict(list)

    def change(self, name: str, at_ms: int, speed_mps: float | None) -> None:
        periods = self.periods[name]
        if periods and periods[-1].until_ms == inf:
            if periods[-1].speed_mps == speed_mps:
                return
            periods[-1] = periods[-1]._replace(until_ms=at_ms)
        if speed_mps is not None:
            periods.append(_Limit(speed_mps, at_ms))


class SpeedChecks:
    def __init__(self, layout: Layout) -> None:
        self._sections = layout.sections
        self._steepest = max((abs(edge.gradient) for edge in layout.edges), default=0)
        self.of_sections, self.of_trains = TemporaryLimits(), TemporaryLimits()

    def judge(self, motion: MotionRecord) -> Iterator[Violation]:
        if motion.times_ms:
            yield from self._impossible_changes(motion)
            yield from self._misplaced_tails(motion)
            yield from self._speeding(motion)
            yield from self._running_on(motion)

    def _impossible_changes(self, motion: MotionRecord) -> Iterator[Violation]:
        stock = motion.stock
        top_mps, slope_mps2 = stock.top_speed_mps, stock.gravity_mps2 * self._steepest
        rising_mps2 = stock.traction_mps2 + slope_mps2
        falling_mps2 = stock.braking_mps2 + slope_mps2 + sum(part * top_mps**n for n, part in enumerate(stock.drag))
        for (from_ms, from_mps), (to_ms, to_mps) in pairwise(zip(motion.times_ms, motion.speeds_mps, strict=True)):
            if (from_mps != to_mps or to_ms < from_ms) and (to_ms, to_mps) != (motion.wrecked_ms, 0):
                taken_s = (to_ms - from_ms + _TIME_TOLERANCE_MS) / 1000
                most_mps = (rising_mps2 if to_mps > from_mps else falling_mps2) * taken_s
                if abs(to_mps - from_mps) > most_mps + SPEED_TOLERANCE_MPS or to_ms < from_ms:
                    change = f"from {_kmh(from_mps)} to {_kmh(to_mps)} in {(to_ms - from_ms) / 1000:.1f} s"
                    yield Violation(
                        to_ms, f"train {motion.unit} went {change}, which it cannot do", Rule.MOTION, (motion.unit,)
                    )

    def _misplaced_tails(self, motion: MotionRecord) -> Iterator[Violation]:
        for at_ms, section, head_m in () if motion.is_way_in_doubt else motion.sections_left:
            # The record of a run that was stopped may end before a train's last movements.
            if at_ms <= motion.times_ms[-1] and abs(wrong_m := head_m - motion.state_at(at_ms)[0]) > motion.margin_m:
                yield Violation(
                    at_ms, misplaced(motion.unit, f"left section {section}", wrong_m), Rule.MOTION, (motion.unit,)
                )

    def _running_on(self, motion: MotionRecord) -> Iterator[Violation]:
        """Past a signal that was put back too late, a train brakes fully, and may go on only at sight.

        That holds until its head passes the next signal or leaves the railway.
        """
        for known_ms, start_m, end_m in motion.overruns:
            if excess := _excess(motion, _Limit(ON_SIGHT_MPS, known_ms), start_m, min(end_m, motion.end_m)):
                text = f"train {motion.unit} ran on at {_kmh(excess[0])} after it had passed a signal at stop"
                yield Violation(round(excess[1]), text, Rule.SPEED, (motion.unit,))

    def _speeding(self, motion: MotionRecord) -> Iterator[Violation]:
        unit, stock = motion.unit, motion.stock
        for limit in (_Limit(stock.top_speed_mps), *self.of_trains.periods.get(unit, ())):
            if excess := _excess(motion, limit, -inf, inf):
                cause = f"above its own limit of {_kmh(limit.speed_mps)}" if limit.speed_mps else "after it had failed"
                yield Violation(round(excess[1]), f"train {unit} ran at {_kmh(excess[0])} {cause}", Rule.SPEED, (unit,))

        highest_mps, restrictions = max(motion.speeds_mps) - SPEED_TOLERANCE_MPS, self.of_sections.periods
        reported = None
        for start_m, end_m, edge, signalled_mps in motion.stretches:
            section, fixed_mps = self._sections[edge.section], min(edge.speed_mps, signalled_mps)
            if (fixed_mps >= highest_mps and section.id not in restrictions) or section is reported:
                continue
            for limit in (_Limit(fixed_mps), *restrictions.get(section.id, ())):
                if excess := _excess(motion, limit, start_m, end_m + stock.length_m):
                    speeds = f"at {_kmh(excess[0])} where the limit was {_kmh(limit.speed_mps)}"
                    text = f"train {unit} ran too fast in section {section.id}, {speeds}"
                    yield Violation(round(excess[1]), text, Rule.SPEED, (section, unit))
                    reported = section
                    break


def misplaced(unit: str, movement: str, wrong_m: float) -> str:
    side = "short of" if wrong_m > 0 else "beyond"
    return f"train {unit} {movement} when its recorded speeds put it {abs(wrong_m):.0f} m {side} that place"


def _excess(motion: MotionRecord, limit: _Limit, from_m: float, to_m: float) -> tuple[float, float] | None:
    """A speed above a limit that holds while the head is between these places, and its time."""
    from_ms = max(limit.from_ms, motion.time_at(from_m + motion.margin_m))
    until_ms = min(limit.until_ms, motion.time_at(to_m - motion.margin_m))
    if from_ms >= until_ms:
        return None
    if limit.from_ms >= motion.start_ms and motion.state_at(limit.from_ms)[1] > limit.speed_mps:
        # The limit began while the train was faster, so it is held to its braking curve until that meets the limit.
        at_ms = from_ms
        for head_m, most_mps in motion.braking_curve(limit.from_ms, limit.speed_mps):
            if (at_ms := motion.time_at(head_m)) >= until_ms:
                return None
            if at_ms >= from_ms and (speed_mps := motion.state_at(at_ms)[1]) > most_mps + SPEED_TOLERANCE_MPS:
                return speed_mps, at_ms
        from_ms = max(from_ms, at_ms)
    fastest = max(motion.speeds_between(from_ms, until_ms), default=None)
    return fastest if fastest and fastest[0] > limit.speed_mps + SPEED_TOLERANCE_MPS else None


def _kmh(speed_mps: float) -> str:
    return f"{speed_mps * 3.6:.0f} km/h"
