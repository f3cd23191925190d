"""Writes one train's speed into the truth, at each moment at which its acceleration changes."""

from blockpost.ext.motion import Run
from blockpost.nodes.field.truth import SPEED_DIGITS, TruthRecorder


class SpeedRecorder:
    """It sets no timers, which would wake the field. A moment is written when the train next does something."""

    def __init__(self, unit: str, truth: TruthRecorder) -> None:
        self._unit, self._truth = unit, truth
        self._run: Run | None = None
        self._start_ms = 0
        self._corner: tuple[float, float] | None = None  # the next of the run, in seconds and metres a second
        self._written: tuple[int, float] = (-1, -1.0)

    def follow(self, run: Run | None, now_ms: int) -> None:
        """From now on the train makes this run, or has none."""
        self.catch_up(now_ms)
        before = [self._run.state_at((now_ms - self._start_ms) / 1000)[1]] if self._run else []
        self._run, self._start_ms, self._corner = run, now_ms, run.corner_after(0) if run else None
        speeds_mps = [*before, run.start_mps] if run else before
        is_steady = self._corner is not None and all(
            round(speed_mps, SPEED_DIGITS) == self._written[1] for speed_mps in (*speeds_mps, self._corner[1])
        )
        if not is_steady:
            for speed_mps in speeds_mps:
                self.write(now_ms, speed_mps)

    def catch_up(self, now_ms: int) -> None:
        while self._run and self._corner and (at_ms := self._start_ms + round(self._corner[0] * 1000)) <= now_ms:
            self.write(at_ms, self._corner[1])
            self._corner = self._run.corner_after(self._corner[0])

    def write(self, at_ms: int, speed_mps: float) -> None:
        if (point := (at_ms, round(speed_mps, SPEED_DIGITS))) != self._written:
            self._written = point
            self._truth.speed(self._unit, *point)
