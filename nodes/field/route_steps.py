"""The ten steps of setting and releasing a route, as a table. What each step does is in `interlocking`."""

from enum import Enum, IntEnum

from blockpost.protocol.states import RouteState


class Step(IntEnum):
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


class Trigger(Enum):
    DONE = "done"
    CANCEL = "cancel"
    TRAIN = "train"  # a head has passed the signal


_DONE, _CANCEL, _TRAIN = Trigger

# Going to IDLE ends the decision. A trigger that a step does not list is refused.
NEXT: dict[Step, dict[Trigger, Step]] = {
    Step.IDLE: {_DONE: Step.CLAIM, _CANCEL: Step.IDLE},
    Step.CLAIM: {_DONE: Step.LOCK, _CANCEL: Step.IDLE},
    Step.LOCK: {_DONE: Step.CLEAR, _CANCEL: Step.EMERGENCY_RELEASE},
    Step.CLEAR: {_DONE: Step.AWAIT, _CANCEL: Step.EMERGENCY_STOP},
    Step.AWAIT: {_TRAIN: Step.RELEASE_APPROACH, _CANCEL: Step.EMERGENCY_STOP},
    Step.RELEASE_APPROACH: {_DONE: Step.RELEASE_ROUTE},
    Step.RELEASE_ROUTE: {_DONE: Step.IDLE},
    # A train that was too close to stop runs into the route, which then stays locked for it.
    Step.EMERGENCY_STOP: {_DONE: Step.EMERGENCY_RELEASE, _TRAIN: Step.RELEASE_APPROACH},
    Step.EMERGENCY_RELEASE: {_DONE: Step.EMERGENCY_UNCLAIM, _TRAIN: Step.RELEASE_APPROACH},
    Step.EMERGENCY_UNCLAIM: {_DONE: Step.IDLE},
}

SHOWN_AS: dict[Step, RouteState] = {
    Step.IDLE: RouteState.FREE,
    Step.CLAIM: RouteState.SETTING,
    Step.LOCK: RouteState.SETTING,
    Step.CLEAR: RouteState.SETTING,
    Step.AWAIT: RouteState.SET,
    Step.RELEASE_APPROACH: RouteState.IN_USE,
    Step.RELEASE_ROUTE: RouteState.IN_USE,
    Step.EMERGENCY_STOP: RouteState.CANCELLING,
    Step.EMERGENCY_RELEASE: RouteState.CANCELLING,
    Step.EMERGENCY_UNCLAIM: RouteState.CANCELLING,
}
