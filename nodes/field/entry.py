"""The queue of trains outside one entry."""

from heapq import heappop, heappush

from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.train import Train
from blockpost.topology.layout import SignalKind

# A train that is let in this soon has not had to slow down outside.
KEEPS_ITS_SPEED_MS = 30_000


class Entry:
    """Once the boundary track is free, the waiting train of highest priority is named to the centre.

    It comes in when the entry signal clears: by itself on a one-way track, and otherwise by a route.
    """

    def __init__(self, signal: int, railway: Railway) -> None:
        self.signal, self._railway = signal, railway
        self.offered: Train | None = None
        self._offered_due_ms = 0
        self._queue: list[tuple[int, int, int, Train]] = []
        self._is_waiting_for_track = False

    def arrive(self, train: Train) -> None:
        rank = -train.unit.calls[0].service.priority
        heappush(self._queue, (rank, self._railway.agenda.now_ms, train.index, train))
        self._railway.agenda.after(0, self._offer_next)  # after any others that are due at this moment

    def _offer_next(self) -> None:
        railway = self._railway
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
            and railway.block.occupants[railway.layout.steps[signal.steps[0]].section]
        ):
            if not self._is_waiting_for_track:
                self._is_waiting_for_track = True
                railway.block.when_freed.append(self._track_freed)
            return

        _, self._offered_due_ms, _, self.offered = heappop(self._queue)
        railway.stations.offer(self.signal, self.offered.number)
        railway.lookout.offered(self.offered.number)
        if self.offered.unit.present and routes:
            railway.interlocking.set_at_once(routes[0])
        self._admit()

    def _track_freed(self) -> None:
        self._is_waiting_for_track = False
        self._offer_next()

    def _admit(self) -> None:
        railway, train = self._railway, self.offered
        assert train is not None
        if (route := railway.signals.route[self.signal]) is None:
            railway.signals.watcher[self.signal] = self._admit
            return
        has_waited = railway.agenda.now_ms - self._offered_due_ms > KEEPS_ITS_SPEED_MS
        train.enter(railway.layout.routes[route], 0.0 if has_waited else train.unit.entry_speed_mps)
        railway.stations.offer(self.signal, None)
        self.offered = None
        self._offer_next()
