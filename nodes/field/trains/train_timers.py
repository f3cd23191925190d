"""What a train can be woken for. Each timer is a kind, a train and one more number."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial

from blockpost.nodes.base.node import Timer
from blockpost.nodes.field.railway import Railway


class Wake(IntEnum):
    # A train has one of these at a time.
    LOOK_POINT = 0
    WAYPOINT = 1
    TAIL_AT_JOINT = 2
    HALT = 3
    DWELL_END = 4
    # These find out for themselves whether they still apply.
    LOOK = 5
    LOOK_IF_ASTRIDE = 6
    GO_ON_SIGHT = 7  # with the signal
    MOVE_UP = 8
    GO_ON_AFTER_OVERRUN = 9
    AT_ENTRY = 10
    # For the queue outside an entry, which is known by its signal.
    OFFER_NEXT = 11
    TRACK_FREED = 12
    ADMIT = 13
    # For a train that joins, is joined or divides.
    CHANGE_FORMATION = 14


class TrainTimers:
    def __init__(self, railway: Railway, handler: Callable[[Wake, int, int], None]) -> None:
        self._railway, self._handler = railway, handler
        self._awaiting_track: list[tuple[Wake, int, int]] = []
        railway.interlocking.on_release = self._track_freed

    def at(self, at_ms: int, kind: Wake, subject: int, detail: int = 0) -> Timer:
        return self._railway.timers.at(at_ms, partial(self._handler, kind, subject, detail))

    def after(self, wait_ms: int, kind: Wake, subject: int, detail: int = 0) -> Timer:
        return self.at(self._railway.timers.now_ms + wait_ms, kind, subject, detail)

    def when_track_is_freed(self, kind: Wake, subject: int, detail: int = 0) -> None:
        self._awaiting_track.append((kind, subject, detail))

    def _track_freed(self) -> None:
        awaiting, self._awaiting_track = self._awaiting_track, []
        for kind, subject, detail in awaiting:
            self.after(0, kind, subject, detail)
