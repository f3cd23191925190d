"""What a train, or the queue at an entry, can be woken for."""

from collections.abc import Callable
from enum import IntEnum, auto

from blockpost.nodes.field.keyed_timers import KeyedTimers
from blockpost.nodes.field.railway import Railway


class Wake(IntEnum):
    # A train has one of these at a time.
    LOOK_POINT = auto()
    WAYPOINT = auto()
    TAIL_AT_JOINT = auto()
    HALT = auto()
    DWELL_END = auto()
    # These find out for themselves whether they still apply.
    LOOK = auto()
    LOOK_IF_ASTRIDE = auto()
    GO_ON_SIGHT = auto()
    MOVE_UP = auto()
    GO_ON_AFTER_OVERRUN = auto()
    RECONSIDER = auto()
    CHANGE_FORMATION = auto()
    LOOK_OUT = auto()
    # For a train that is outside.
    NEAR_ENTRY = auto()
    AT_ENTRY = auto()
    STOPPED_OUTSIDE = auto()
    # For the queue outside an entry, which is known by its signal.
    OFFER_NEXT = auto()
    TRACK_FREED = auto()
    ADMIT = auto()
    # For a section in which there could be an accident.
    CHECK_SECTION = auto()


class TrainTimers(KeyedTimers[Wake]):
    def __init__(self, railway: Railway, handler: Callable[[Wake, int], None]) -> None:
        super().__init__(railway.timers, handler)
        self._awaiting_track: list[tuple[Wake, int]] = []
        railway.interlocking.on_release = self._track_freed

    def within(self, wait_ms: int, kind: Wake, index: int) -> None:
        """Unlike `after`, it leaves alone a timer that is due by then."""
        due_ms = self.due_ms(kind, index)
        if due_ms is None or due_ms > self.now_ms + wait_ms:
            self.after(wait_ms, kind, index)

    def when_track_is_freed(self, kind: Wake, index: int) -> None:
        self._awaiting_track.append((kind, index))

    def _track_freed(self) -> None:
        awaiting, self._awaiting_track = self._awaiting_track, []
        for kind, index in awaiting:
            self.within(0, kind, index)
