"""The states that field equipment reports. A telegram carries the number, the bus the name."""

from enum import IntEnum


class SectionState(IntEnum):
    CLEAR = 0
    OCCUPIED = 1
    LOCKED = 2
    OCCUPIED_LOCKED = 3


class PointsState(IntEnum):
    """One bit for each end position. Both at once is impossible, and has no member."""

    UNDETECTED = 0
    NORMAL = 1
    REVERSE = 2


class SignalState(IntEnum):
    STOP = 0
    CAUTION = 1
    PRELIMINARY_CAUTION = 2
    CLEAR = 3
    HELD = 4  # at stop, and kept there by an operator


class RouteState(IntEnum):
    FREE = 0
    SETTING = 1
    SET = 2
    IN_USE = 3
    CANCELLING = 4


STATES: dict[str, type[IntEnum]] = {
    "section": SectionState,
    "points": PointsState,
    "signal": SignalState,
    "route": RouteState,
}
STATE_NAMES = {kind: tuple(state.name.lower() for state in states) for kind, states in STATES.items()}
PROCEED = frozenset({SignalState.CAUTION, SignalState.PRELIMINARY_CAUTION, SignalState.CLEAR})
