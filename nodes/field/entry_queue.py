"""The queue of trains outside one entry."""

from functools import partial
from heapq import heappop, heappush

from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.train import Train
from blockpost.topology.model.layout import SignalKind

# A train that is let in this soon has not had to slow down outside.
KEEPS_ITS_SPEED_MS = 30_000


class EntryQueue:
    """Once the boundary track is free, the waiting train of highest priority is named to the centre.

    It comes in when the entry signal clears: by itself on a one-way track, and otherwise by a route.
    A train that has failed stays outside until it is mended. Others go by it, unless it has been named already.
    """

    def __init__(self, signal: int, railway: Railway) -> None:
        self.signal, self._railway = signal, railway
        self.offered: Train | None = None
        self._offered_due_ms = 0
        self._queue: list[tuple[int, int, int, Train]] = []
        self._is_waiting_for_track = False
        self._stopped: set[int] = set()  # trains that a failure has brought to rest outside

    def arrive(self, train: Train) -> None:
        rank = -train.unit.calls[0].service.priority
        heappush(self._queue, (rank, self._railway.timers.now_ms, train.index, train))
        self._railway.timers.after(0, self._offer_next)  # after any others that are due at this moment

    def _offer_next(self) -> None:
        railway = self._railway
        while self._queue and self._is_kept_outside(self._queue[0][-1]):
            train = heappop(self._queue)[-1]
            train.when_mended = partial(self.arrive, train)
        if self.offered or not self._queue:
            return
        signal = railway.layout.signals[self.signal]
        routes = railway.layout.routes_from.get(self.signal, [])
        if routes and railway.layout.routes[routes[0]].automatic:
            if railway.signals.route[self.signal] is None:
                railway.signals.watcher[self.signal] = self._offer_next
                return
        elif (
            signal.kind is SignalKind.BOUNDARY
            and railway.detection.occupants[railway.layout.edges[signal.edges[0]].section]
        ):
            if not self._is_waiting_for_track:
                self._is_waiting_for_track = True
                railway.block.when_freed.append(self._track_freed)
            return

        _, self._offered_due_ms, _, self.offered = heappop(self._queue)
        railway.outstations.offer(self.signal, self.offered.number)
        railway.observer.offered(self.offered.number)
        if self.offered.unit.present and routes:
            railway.interlocking.set_at_once(routes[0])
        self._admit()

    def _is_kept_outside(self, train: Train) -> bool:
        """A train that is on the track from the start is there whether or not it has failed."""
        if is_kept := train.has_failed and not train.unit.present:
            self._stopped.add(train.index)
        return is_kept

    def _track_freed(self) -> None:
        self._is_waiting_for_track = False
        self._offer_next()

    def _admit(self) -> None:
        railway, train = self._railway, self.offered
        assert train is not None
        if self._is_kept_outside(train):
            train.when_mended = self._admit
            return
        if (route := railway.signals.route[self.signal]) is None or train.refuses(railway.layout.routes[route]):
            railway.signals.watcher[self.signal] = self._admit
            return
        has_waited = railway.timers.now_ms - self._offered_due_ms > KEEPS_ITS_SPEED_MS
        is_at_rest = has_waited or train.has_failed or train.index in self._stopped
        train.enter(railway.layout.routes[route], 0.0 if is_at_rest else train.unit.entry_speed_mps)
        railway.outstations.offer(self.signal, None)
        self.offered = None
        self._offer_next()
