"""The states that field equipment reports. A telegram carries the number, the bus the name."""

from enum import IntEnum, StrEnum


class ElementKind(StrEnum):
    """What a field link reports on. The values are the names on the bus and in the journal."""

    SECTION = "section"
    POINTS = "points"
    SIGNAL = "signal"
    ROUTE = "route"


# A section's state is a sum of these.
OCCUPIED = 1
LOCKED = 2
CLOSED = 4
RESTRICTED = 8
_SECTION_FLAGS = {OCCUPIED: "occupied", LOCKED: "locked", CLOSED: "closed", RESTRICTED: "restricted"}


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
    SHUNT = 5


class RouteState(IntEnum):
    FREE = 0
    SETTING = 1
    SET = 2
    IN_USE = 3
    CANCELLING = 4


class CrossingState(IntEnum):
    """A level crossing, as the road sees it. Crossings are not elements, and have a telegram of their own."""

    OPEN = 0
    CLOSING = 1
    CLOSED = 2
    FAILED = 3


CROSSING_STATE_NAMES = tuple(state.name.lower() for state in CrossingState)
STATE_NAMES: dict[ElementKind, tuple[str, ...]] = {
    ElementKind.SECTION: tuple(
        "_".join(name for flag, name in _SECTION_FLAGS.items() if n & flag) or "clear" for n in range(16)
    ),
    ElementKind.POINTS: tuple(state.name.lower() for state in PointsState),
    ElementKind.SIGNAL: tuple(state.name.lower() for state in SignalState),
    ElementKind.ROUTE: tuple(state.name.lower() for state in RouteState),
}
PROCEED = frozenset(SignalState) - {SignalState.STOP, SignalState.HELD}
