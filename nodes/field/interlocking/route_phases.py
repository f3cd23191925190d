"""The ten phases of setting and releasing a route, as a table. What each phase does is in `routes`."""

from enum import Enum, IntEnum

from blockpost.protocol.field.states import RouteState


class RoutePhase(IntEnum):
    IDLE = 0
    CLAIM = 1
    LOCK = 2
    CLEAR = 3
    AWAIT = 4
    RELEASE_APPROACH = 5
    RELEASE_ROUTE = 6
    EMERGENCY_STOP = 7
    EMERGENCY_RELEASE = 8
    EMERGENCY_UNCLAIM = 9


UNDER_TRAIN = (RoutePhase.RELEASE_APPROACH, RoutePhase.RELEASE_ROUTE)


class Trigger(Enum):
    DONE = "done"
    CANCEL = "cancel"
    TRAIN = "train"  # a head has passed the signal


_DONE, _CANCEL, _TRAIN = Trigger

# Going to IDLE ends the request. A trigger that a phase does not list is refused.
NEXT: dict[RoutePhase, dict[Trigger, RoutePhase]] = {
    RoutePhase.IDLE: {_DONE: RoutePhase.CLAIM, _CANCEL: RoutePhase.IDLE},
    RoutePhase.CLAIM: {_DONE: RoutePhase.LOCK, _CANCEL: RoutePhase.IDLE},
    RoutePhase.LOCK: {_DONE: RoutePhase.CLEAR, _CANCEL: RoutePhase.EMERGENCY_RELEASE},
    RoutePhase.CLEAR: {_DONE: RoutePhase.AWAIT, _CANCEL: RoutePhase.EMERGENCY_STOP},
    RoutePhase.AWAIT: {_TRAIN: RoutePhase.RELEASE_APPROACH, _CANCEL: RoutePhase.EMERGENCY_STOP},
    RoutePhase.RELEASE_APPROACH: {_DONE: RoutePhase.RELEASE_ROUTE},
    RoutePhase.RELEASE_ROUTE: {_DONE: RoutePhase.IDLE},
    # A train that was too close to stop runs into the route, which then stays locked for it.
    RoutePhase.EMERGENCY_STOP: {_DONE: RoutePhase.EMERGENCY_RELEASE, _TRAIN: RoutePhase.RELEASE_APPROACH},
    RoutePhase.EMERGENCY_RELEASE: {_DONE: RoutePhase.EMERGENCY_UNCLAIM, _TRAIN: RoutePhase.RELEASE_APPROACH},
    RoutePhase.EMERGENCY_UNCLAIM: {_DONE: RoutePhase.IDLE},
}

SHOWN_AS: dict[RoutePhase, RouteState] = {
    RoutePhase.IDLE: RouteState.FREE,
    RoutePhase.CLAIM: RouteState.SETTING,
    RoutePhase.LOCK: RouteState.SETTING,
    RoutePhase.CLEAR: RouteState.SETTING,
    RoutePhase.AWAIT: RouteState.SET,
    RoutePhase.RELEASE_APPROACH: RouteState.IN_USE,
    RoutePhase.RELEASE_ROUTE: RouteState.IN_USE,
    RoutePhase.EMERGENCY_STOP: RouteState.CANCELLING,
    RoutePhase.EMERGENCY_RELEASE: RouteState.CANCELLING,
    RoutePhase.EMERGENCY_UNCLAIM: RouteState.CANCELLING,
}
