"""The level crossing rules: a train is on a crossing only while that is closed to the road, or has failed."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from blockpost.analysis.scoring.cleared_paths import ClearedPath, ClearedPaths, Finding
from blockpost.analysis.scoring.findings import Allowance, Breach, Rule
from blockpost.analysis.scoring.motion_record import SPEED_TOLERANCE_MPS
from blockpost.analysis.scoring.replay import Replay, Train
from blockpost.analysis.scoring.speed_checks import ON_SIGHT_MPS
from blockpost.nodes.base.truth import CrossingShows
from blockpost.topology.model.layout import LevelCrossing


@dataclass(eq=False)
class _Crossing:
    built: LevelCrossing
    state: CrossingShows = "open"
    warning_ms: int = 0  # when it was last open
    failed_ms: int | None = None  # when its latest failure began, until it has closed again
    mended_ms: int | None = None  # and when that ended
    is_closed_by_hand: bool = False  # by whoever mended it, who has seen that the road is clear


class CrossingChecks:
    def __init__(self, replay: Replay, paths: ClearedPaths) -> None:
        self._replay, self._paths = replay, paths
        self._by_name = {crossing.id: _Crossing(crossing) for crossing in replay.layout.level_crossings}
        self.in_section: dict[int, list[_Crossing]] = defaultdict(list)
        for crossing in self._by_name.values():
            for section in crossing.built.sections:
                self.in_section[section].append(crossing)

    def change(self, name: str, state: CrossingShows) -> None:
        replay, crossing = self._replay, self._by_name[name]
        before, crossing.state = crossing.state, state
        crossing.is_closed_by_hand = (before, state) == ("failed", "closed")
        if before == "open":
            crossing.warning_ms = replay.now_ms
        if state == "failed" != before:
            crossing.failed_ms, crossing.mended_ms = replay.now_ms, None
        elif state == "closed":
            crossing.failed_ms = crossing.mended_ms = None
        elif before == "failed" != state:
            crossing.mended_ms = replay.now_ms
        for section in crossing.built.sections:
            self._paths.touch(section)
            for train in replay.occupants[section] if state == "open" != before else ():
                self._report(f"level crossing {name} opened under train {train.unit}", crossing, train)

    def enter(self, train: Train, section: int, speed_mps: float) -> None:
        """After the train's way through the section has been added."""
        replay = self._replay
        for crossing in self.in_section[section] if train.placed_ms != replay.now_ms else ():
            if any(other != section and other in train.ways for other in crossing.built.sections):
                continue  # it was judged as it came onto the crossing
            entered = f"train {train.unit} entered level crossing {crossing.built.id}"
            warned_ms = replay.now_ms - crossing.warning_ms
            if crossing.state == "closed":
                if warned_ms >= crossing.built.closing_ms:
                    continue
                if crossing.is_closed_by_hand:
                    replay.allow(Allowance.CROSSING_MENDED)
                else:
                    self._report(f"{entered} after only {warned_ms / 1000:.1f} s of warning", crossing, train)
            elif allowance := self._leave_to_cross(train, section, crossing, speed_mps):
                replay.allow(allowance)
            elif crossing.state == "failed":
                self._report(f"{entered}, which had failed, at {speed_mps * 3.6:.0f} km/h", crossing, train)
            else:
                self._report(f"{entered}, which was {crossing.state}", crossing, train)

    def _report(self, text: str, crossing: _Crossing, train: Train) -> None:
        self._replay.report(Rule.LEVEL_CROSSING, text, crossing.built, train.unit)

    def _leave_to_cross(self, train: Train, section: int, crossing: _Crossing, speed_mps: float) -> Allowance | None:
        """A crossing that has just been mended still counts as failed, for a train that is too near to stop."""
        motion = train.motion
        at_m = train.ends_m[section] - self._replay.layout.length_m(train.ways[section])
        if crossing.failed_ms is None:
            return None
        if crossing.mended_ms is not None and not motion.was_unable_to_stop(crossing.mended_ms, at_m):
            return None
        if speed_mps <= ON_SIGHT_MPS + SPEED_TOLERANCE_MPS:
            return Allowance.CROSSING_FAILED
        # It must have braked fully ever since the failure.
        curve = motion.braking_curve(crossing.failed_ms, ON_SIGHT_MPS)
        most_mps, was_running = motion.state_at(crossing.failed_ms)[1], motion.has_moved_since(crossing.failed_ms)
        for head_m, curve_mps in curve:
            if head_m > at_m:
                break
            most_mps = curve_mps
        is_braking = was_running and speed_mps <= most_mps + SPEED_TOLERANCE_MPS
        return Allowance.CROSSING_FAILED_TOO_LATE if is_braking else None

    def judge(self, path: ClearedPath) -> Iterator[Finding]:
        """A signal that protects a controlled crossing shows proceed only while that is closed."""
        for section in path.ways if path.train is None else ():
            for crossing in self.in_section.get(section, ()):
                if not crossing.built.is_automatic:
                    self._paths.depend(path, [section])
                    if crossing.state != "closed":
                        signal, built = self._replay.layout.signals[path.signal], crossing.built
                        text = f"signal {signal.id} showed proceed while level crossing {built.id} was not closed"
                        yield Breach(Rule.LEVEL_CROSSING, text, (built, signal), crossing.failed_ms)
