"""What the truth checker finds: violations, the exceptions that it has allowed, and signals passed at stop."""

from collections import Counter
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from blockpost.topology.model.layout import LevelCrossing, Points, Section, Signal
from blockpost.topology.model.railway_time import format_time

Subject = str | Section | Points | Signal | LevelCrossing  # what a violation is about; a train is given by its unit


class Rule(Enum):
    """The values are names in `summary.json`."""

    COLLISION = "collision"
    DERAILMENT = "derailment"
    OCCUPIED_SECTION = "occupied_section"
    CLOSED_SECTION = "closed_section"
    POINTS_UNDER_TRAIN = "points_under_train"
    POINTS_NOT_SET = "points_not_set"
    PAIRED_POINTS = "paired_points"
    PASSED_AT_STOP = "passed_at_stop"
    SPEED = "speed"
    MOTION = "motion"
    FORMATION = "formation"
    PROCEED_INTO_OCCUPIED = "proceed_into_occupied"
    PROCEED_OVER_POINTS = "proceed_over_points"
    CONFLICTING_SIGNALS = "conflicting_signals"
    ASPECT = "aspect"
    OVERLAP = "overlap"
    FLANK = "flank"
    LEVEL_CROSSING = "level_crossing"

    @property
    def is_accident(self) -> bool:
        return self in (Rule.COLLISION, Rule.DERAILMENT)


class Violation(NamedTuple):
    at_ms: int
    text: str
    rule: Rule
    about: tuple[Subject, ...]  # the first that is no train gives the place


@dataclass(frozen=True)
class Breach:
    """What is wrong with a signal's path at this moment."""

    rule: Rule
    text: str
    about: tuple[Subject, ...] = field(compare=False)
    # When the railway changed so, if that was not the interlocking's own doing and it has only to answer.
    since_ms: int | None = field(default=None, compare=False)


class Order(NamedTuple):
    """From an external interlocking."""

    at_ms: int
    kind: str
    element: str
    order: str


class Explanation(NamedTuple):
    violation: Violation
    section: str | None
    units: list[str]
    orders: list[Order]  # the last to the signals, points and crossings concerned, in order of time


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
    LINK_LATENCY = "link_latency"
    DETECTION_FAILED = "detection_failed"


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
    explanations: list[Explanation] = field(default_factory=list)  # of the first violations and accidents, in order

    def descriptions(self) -> list[str]:
        """Of the violations, in order of time."""
        ordered = sorted(self.violations, key=lambda violation: violation.at_ms)
        return [f"{format_time(violation.at_ms)} {violation.text}" for violation in ordered]
