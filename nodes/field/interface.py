"""All that passes between an interlocking and the trackside: orders one way, and detection the other."""

from collections.abc import Sequence
from enum import Enum
from typing import Protocol

from blockpost.protocol.field.states import CrossingState, ElementKind, SignalState
from blockpost.topology.model.layout import Position


class StopCause(Enum):
    TRAIN = "train"  # one is taken to have passed the signal
    LOCKING = "locking"  # the track is wanted for another move, and no train can be approaching
    REPLACED = "replaced"  # by an operator or a fault, perhaps in the face of a train


class SignalOrders(Protocol):
    def clear(self, signal: int, aspect: SignalState, route: int, is_call_on: bool) -> None:
        """Also when the aspect of a clear signal changes. A hand signal is clear with no aspect but stop."""

    def stop(self, signal: int, cause: StopCause) -> None: ...

    def repeat(self, distant: int, aspect: SignalState) -> None: ...


class PointsOrders(Protocol):
    def throw(self, points: int, position: Position, takes_ms: int) -> bool:
        """False if the machine does not start."""

    def put(self, points: int, position: Position) -> None:
        """They have lain so since before the run began."""


class CrossingOrders(Protocol):
    def order(self, crossing: int, is_closed: bool) -> None: ...


class Indicator(Protocol):
    """Where an interlocking shows states to the centre."""

    def indicate(self, kind: ElementKind, index: int, state: int) -> None: ...

    def show_crossing(self, index: int, state: CrossingState) -> None: ...


class Detection(Protocol):
    """What an interlocking is told by the trackside."""

    def section_detected(self, section: int, is_occupied: bool) -> None: ...

    def points_detected(self, points: int, position: Position | None) -> None: ...

    def points_mended(self, points: int) -> None:
        """A machine that would not start may be tried again."""

    def signal_detected(self, signal: int, aspect: SignalState, is_clear: bool) -> None: ...

    def crossing_detected(self, crossing: int, state: CrossingState) -> None: ...

    def trains_reported(self, section: int, edges: Sequence[int], is_occupied: bool) -> None:
        """Staff say what detection cannot show: each train now in a section, by an edge in its direction."""
