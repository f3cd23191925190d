"""Trains that share a section must keep apart: neither may run into the other, nor through it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise
from math import inf
from typing import NamedTuple

from blockpost.analysis.scoring.findings import Rule, Violation
from blockpost.analysis.scoring.motion_record import MotionRecord
from blockpost.analysis.scoring.replay import Replay, Train
from blockpost.topology.model.layout import Layout

_STEP_MS = 500


class Placing(NamedTuple):
    """Turns places on one train's motion record into those on another's."""

    origin_m: float = 0.0
    sign: int = 1  # -1 if they face opposite ways

    def span_m(self, ends_m: tuple[float, float]) -> tuple[float, float]:
        one_m, other_m = (self.origin_m + self.sign * end_m for end_m in ends_m)
        return min(one_m, other_m), max(one_m, other_m)


def place_on(layout: Layout, train: Train, other: Train, section: int) -> Placing | None:
    """From the record of `other` to that of `train`. None if their ways through the section are not the same track."""
    way, theirs = train.ways[section], other.ways[section]
    if theirs == way:
        return Placing(train.ends_m[section] - other.ends_m[section], 1)
    if theirs == [edge ^ 1 for edge in reversed(way)]:
        return Placing(train.ends_m[section] - layout.length_m(way) + other.ends_m[section], -1)
    return None


class _Sharer(NamedTuple):
    motion: MotionRecord
    placing: Placing  # on the first sharer's record

    def body_m(self, at_ms: float) -> tuple[float, float]:
        head_m = self.motion.state_at(at_ms)[0]
        return self.placing.span_m((head_m - self.motion.stock.length_m, head_m))


@dataclass
class _Sharing:
    section: int
    first: _Sharer
    second: _Sharer
    from_ms: int
    until_ms: float = inf


class SharingChecks:
    """Speeds are recorded late, so this only notes who shares what, and judges that at the end."""

    def __init__(self, replay: Replay) -> None:
        self._replay = replay
        self._open: dict[int, list[_Sharing]] = {}  # by section
        self._all: list[_Sharing] = []

    def note(self, section: int) -> None:
        """After a train has come into the section or left it, or has reversed, joined or divided there."""
        replay = self._replay
        for sharing in self._open.pop(section, ()):
            sharing.until_ms = replay.now_ms
        if len(replay.occupants[section]) < 2:
            return
        for one, other in combinations(replay.occupants[section], 2):
            # If their ways cross, that was a violation as the second came in.
            if placing := place_on(replay.layout, one, other, section):
                sharing = _Sharing(
                    section, _Sharer(one.motion, Placing()), _Sharer(other.motion, placing), replay.now_ms
                )
                self._open.setdefault(section, []).append(sharing)
                self._all.append(sharing)

    def judge(self) -> Iterator[Violation]:
        reported = set()
        for sharing in self._all:
            one, other = sharing.first.motion.unit, sharing.second.motion.unit
            key = (sharing.section, frozenset((one, other)))
            if key not in reported and (at_ms := _collision_ms(sharing)) is not None:
                reported.add(key)
                section = self._replay.layout.sections[sharing.section]
                text = f"trains {one} and {other} ran into each other in section {section.id}"
                yield Violation(round(at_ms), text, Rule.COLLISION, (section, one, other))


def _collision_ms(sharing: _Sharing) -> float | None:
    first, second = sharing.first, sharing.second
    if not (first.motion.times_ms and second.motion.times_ms):
        return None
    if first.motion.is_way_in_doubt or second.motion.is_way_in_doubt:
        return None
    margin_m = first.motion.margin_m + second.motion.margin_m
    behind, ahead = sorted((first, second), key=lambda sharer: sum(sharer.body_m(sharing.from_ms)))
    return next((t for t in _moments(sharing) if behind.body_m(t)[1] > ahead.body_m(t)[0] + margin_m), None)


def _moments(sharing: _Sharing) -> Iterator[float]:
    """Each recorded speed's time, and every half second while either train moves."""
    motions = (sharing.first.motion, sharing.second.motion)
    until_ms = sharing.until_ms
    if until_ms == inf:  # the run was stopped, so the record of a train that had set off may be behind the other's
        last_ms = max(motion.times_ms[-1] for motion in motions)
        until_ms = min(last_ms if motion.has_come_to_rest else motion.times_ms[-1] for motion in motions)
    else:  # and that of a train at a steady speed may end before it left the section
        until_ms = min([until_ms, *(motion.times_ms[-1] for motion in motions if motion.speeds_mps[-1])])
    if until_ms < sharing.from_ms:
        return
    inner = sorted({t for motion in motions for t in motion.times_ms if sharing.from_ms < t < until_ms})
    for from_ms, to_ms in pairwise([sharing.from_ms, *inner, round(until_ms)]):
        is_moving = any(motion.state_at((from_ms + to_ms) / 2)[1] for motion in motions)
        yield from range(from_ms, to_ms, _STEP_MS) if is_moving else [from_ms]
    yield until_ms
