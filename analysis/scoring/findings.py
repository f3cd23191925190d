"""What the truth checker finds: violations, the exceptions that it has allowed, and signals passed at stop."""

from collections import Counter
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from blockpost.topology.model.railway_time import format_time


class Violation(NamedTuple):
    at_ms: int
    text: str


class Allowance(Enum):
    """Why something that would otherwise be a violation is none. The values are keys in `summary.json`."""

    SIGNAL_PUT_BACK = "signal_put_back"
    CLOSED_TOO_LATE = "closed_too_late"
    ON_SIGHT = "on_sight"
    CALL_ON = "call_on"
    OVERRUN = "overrun"
    OVERLAP_SWINGING = "overlap_swinging"
    OVERLAP_CUT_SHORT = "overlap_cut_short"
    FLANK_POINTS_CONTESTED = "flank_points_contested"
    FLANK_GIVEN_UP = "flank_given_up"
    FLANK_TRAIN_LEAVING = "flank_train_leaving"
    ROUTE_OVERRIDE = "route_override"
    CROSSING_FAILED = "crossing_failed"
    CROSSING_FAILED_TOO_LATE = "crossing_failed_too_late"
    CROSSING_MENDED = "crossing_mended"


class PassedAtStop(NamedTuple):
    at_ms: int
    train: str
    signal: str
    speed_mps: float
    was_put_back: bool  # too late for the train to stop, so that this is no violation


@dataclass
class Findings:
    violations: list[Violation] = field(default_factory=list)
    allowances: Counter[Allowance] = field(default_factory=Counter)
    passed_at_stop: list[PassedAtStop] = field(default_factory=list)

    def descriptions(self) -> list[str]:
        """Of the violations, in order of time."""
        ordered = sorted(self.violations, key=lambda violation: violation.at_ms)
        return [f"{format_time(at_ms)} {text}" for at_ms, text in ordered]
