"""A train's operations, as the scheduling core has them and as route setting follows them. Times are in seconds."""

from dataclasses import dataclass, field

from blockpost.ext.scheduling.problem import Train
from blockpost.nodes.dispatching.resources import Held
from blockpost.nodes.dispatching.shared_platforms import PlatformStop


@dataclass(slots=True)
class Operation:
    leg: int
    duration_s: int = 0
    uses: dict[int, int] = field(default_factory=dict)  # resource -> release time
    successors: list[int] = field(default_factory=list)
    entered: list[tuple[int, float]] = field(default_factory=list)  # section, and seconds into the operation
    line_ahead: tuple[int, ...] = ()  # among its uses only to keep opposing trains off a line
    stops_for: int | None = None  # the call at the end of a run
    next_call: int = 0


@dataclass(slots=True)
class TimingPoint:
    """A call, made in `section` (None at a boundary) `early_s` before the start of `operation`."""

    call: int
    operation: int
    early_s: float
    section: int | None
    fits: bool = True


@dataclass(slots=True)
class LegOperations:
    """The operations of one leg."""

    route: int
    first: int
    last: int
    lead_s: float  # how long before the head passes the signal its route must be commanded
    unused: tuple[int, ...]  # the part of the route beyond a reversal or stabling
    timing_points: list[TimingPoint]
    sections: tuple[int, ...]  # from under the tail at its start
    reverses: bool
    locks: dict[int, Held]  # by section: the derived resources that go with it
    overlap: Held
    overlap_release_s: float  # from entering the route's last section; zero if the overlap is not locked
    platform_stop: PlatformStop | None  # at its end
    starting: Held  # what it takes to move out of a shared platform at its start
    alternatives: list[int] = field(default_factory=list)  # the first operations of all legs from the same place


@dataclass(eq=False, slots=True)
class OperationGraph:
    """All of a train's operations, without the times and costs of its own timetable."""

    operations: list[Operation]
    legs: list[LegOperations]
    train: Train
    legs_over: dict[int, list[LegOperations]]  # by route
    timing_points_at: dict[int, list[TimingPoint]]  # by operation
    tokens: dict[int, tuple[tuple[int, int], ...]]  # that it holds: the last operations to, and their release times
    waits: dict[int, tuple[int, ...]]  # by each token of another train: the operations that need it
