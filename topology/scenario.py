"""A scenario: everything that a run needs, checked and ready."""

from dataclasses import dataclass

from blockpost.topology.layout import Layout
from blockpost.topology.timetable import Unit


@dataclass(frozen=True, slots=True)
class Equipment:
    """How long each step of route setting takes, and how often the centre transmits to the field."""

    claim_ms: int
    lock_ms: int
    throw_ms: int  # for each set of points that has to move
    clear_ms: int
    release_ms: int
    cancel_ms: int
    emergency_release_ms: int
    cycle_ms: int


@dataclass(frozen=True, slots=True)
class Hold:
    """An operator keeps a signal at stop."""

    signal: int
    at_ms: int
    until_ms: int | None


@dataclass(frozen=True, slots=True)
class Scenario:
    name: str
    description: str
    layout: Layout
    units: tuple[Unit, ...]
    equipment: Equipment
    start_ms: int
    events: tuple[Hold, ...]
