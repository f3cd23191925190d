"""The queue of trains outside one entry."""

from heapq import heappop, heappush
from operator import itemgetter

from blockpost.nodes.field.trains.joining_order import JoiningOrder
from blockpost.nodes.field.trains.movement import Movement, State
from blockpost.nodes.field.trains.traffic import Traffic
from blockpost.nodes.field.trains.train import Train
from blockpost.nodes.field.trains.train_timers import Wake
from blockpost.protocol.field.states import CrossingState
from blockpost.topology.model.layout import SignalKind

# A train that is let in this soon has not had to slow down outside.
KEEPS_ITS_SPEED_MS = 30_000
TRY_AGAIN_AFTER_MS = 5000


class EntryQueue:
    """Once the boundary track is free, the waiting train of highest priority is named to the centre.

    It comes in when the entry signal clears: by itself on a one-way track, and otherwise by a route.
    A train that has failed stays outside until it is mended. Others go by it, unless it has been named already.
    Trains that are to join keep the order that the join needs.
    """

    def __init__(self, signal: int, traffic: Traffic, trains: list[Train], order: JoiningOrder) -> None:
        self.signal, self._traffic, self._railway, self._trains = signal, traffic, traffic.railway, trains
        self._order = order
        self.offered: Train | None = None
        self._admitted: Movement | None = None  # the last
        self._offered_due_ms = 0
        self._queue: list[tuple[int, int, int]] = []  # rank, arrival, train
        self._held: list[tuple[int, int, int]] = []  # taken out of the queue until another train is in
        self._is_waiting_for_track = False
        self._stopped: set[int] = set()  # trains that a failure has brought to rest outside
        self._set_aside: set[int] = set()  # those that wait to be mended
        self._expected: set[int] = set()  # those for which level crossings near the boundary have been closed

    def arrive(self, train: Train) -> None:
        rank = -train.unit.calls[0].service.priority
        heappush(self._queue, (rank, self._railway.timers.now_ms, train.index))
        self._traffic.timers.within(0, Wake.OFFER_NEXT, self.signal)  # after any others that are due at this moment
        if train.index in self._expected:
            self._traffic.timers.after(KEEPS_ITS_SPEED_MS + 1, Wake.STOPPED_OUTSIDE, train.index)

    def expect(self, train: int, is_coming: bool) -> None:
        """A train works the automatic crossings just inside a boundary before it is in, unless it has had to stop."""
        signal = self._railway.layout.signals[self.signal]
        if signal.kind is SignalKind.BOUNDARY and is_coming != (train in self._expected):
            (self._expected.add if is_coming else self._expected.remove)(train)
            self._railway.crossings.expect(signal.edges[0], is_coming)

    def mended(self, train: Train) -> None:
        if train.index in self._set_aside:
            self._set_aside.remove(train.index)
            if train is self.offered:
                self._admit()
            else:
                self.arrive(train)

    def give_way(self) -> bool:
        """Puts the offered train back, if one that is needed for a join waits behind it, and offers that one.

        False unless such a train has still to come in here, and there is no route for the offered one.
        """
        if self.offered is None or self._railway.interlocking.has_route_from(self.signal):
            return False
        trains = (self._trains[waiting[-1]] for waiting in sorted(self._queue + self._held, key=itemgetter(1)))
        if train := next((train for train in trains if self._order.may_go_first(train.movement)), None):
            self._queue = sorted(waiting for waiting in self._queue if waiting[-1] != train.index)
            self._held = [waiting for waiting in self._held if waiting[-1] != train.index]
            self._stopped.update((train.index, self.offered.index))
            self._set_aside.discard(self.offered.index)
            self.arrive(self.offered)
            self._offer(train)
        return self._order.is_expecting(self.signal)

    def wake(self, kind: Wake) -> None:
        if kind is Wake.ADMIT:
            self._admit()
            return
        if kind is Wake.TRACK_FREED:
            self._is_waiting_for_track = False
        self._offer_next()

    def _offer_next(self) -> None:
        railway = self._railway
        while self._queue:
            if self._is_kept_outside(first := self._trains[self._queue[0][-1]]):
                heappop(self._queue)
            elif self._order.goes_before(first.unit, railway.timers.now_ms):
                self._held.append(heappop(self._queue))
            else:
                break
        if self.offered or not self._queue:
            return
        signal = railway.layout.signals[self.signal]
        routes = railway.layout.routes_from.get(self.signal, [])
        if routes and railway.layout.routes[routes[0]].automatic:
            if railway.signals.route[self.signal] is None or railway.signals.is_passed(self.signal):
                self._traffic.waiting[self.signal] = Wake.OFFER_NEXT, self.signal
                return
        elif (
            signal.kind is SignalKind.BOUNDARY
            and railway.detection.occupants[railway.layout.edges[signal.edges[0]].section]
        ):
            if not self._is_waiting_for_track:
                self._is_waiting_for_track = True
                self._traffic.timers.when_track_is_freed(Wake.TRACK_FREED, self.signal)
            return

        _, self._offered_due_ms, index = heappop(self._queue)
        self._offer(self._trains[index])

    def _offer(self, train: Train) -> None:
        railway, self.offered = self._railway, train
        routes = railway.layout.routes_from.get(self.signal, [])
        railway.outstations.offer(self.signal, self.offered.movement.number)
        railway.observer.offered(self.offered.movement.number)
        if self.offered.unit.present and routes:
            railway.interlocking.set_at_once(routes[0])
        self._admit()

    def _is_kept_outside(self, train: Train) -> bool:
        """A train that is on the track from the start is there whether or not it has failed."""
        if is_kept := train.movement.has_failed and not train.unit.present:
            self._stopped.add(train.index)
            self._set_aside.add(train.index)
        return is_kept

    def _crossing_closes_ms(self, train: Train) -> int | None:
        """When an automatic crossing in the boundary's own section will be closed, if it is not yet."""
        layout, crossings = self._railway.layout, self._railway.crossings
        section = layout.edges[layout.signals[self.signal].edges[0]].section
        if section not in crossings.in_section or layout.signals[self.signal].kind is not SignalKind.BOUNDARY:
            return None
        self._traffic.timers.cancel(Wake.STOPPED_OUTSIDE, train.index)
        self.expect(train.index, True)
        closing = (index for index in crossings.in_section[section] if crossings.state[index] is CrossingState.CLOSING)
        return max((crossings.closed_ms[index] for index in closing), default=None)

    def _train_across_boundary(self) -> Movement | None:
        """One that is partly outside, where this one would have to be. Only a wrong signal lets that matter."""
        layout, signal = self._railway.layout, self._railway.layout.signals[self.signal]
        if (last := self._admitted) and last.state is not State.DONE and not last.authority.beneath:
            return last  # it stands at the boundary, short of a closed section
        occupants = self._railway.detection.occupants[layout.edges[signal.edges[0]].section]
        for movement in (self._traffic.movements[index] for index in occupants if signal.kind is SignalKind.BOUNDARY):
            authority, head_m = movement.authority, movement.place()[0]
            is_coming_in = authority.edges[0] in signal.edges and head_m - movement.length_m < authority.start_m
            if is_coming_in or (authority.edges[-1] ^ 1 in signal.edges and head_m > authority.end_m):
                return movement
        return None

    def _admit(self) -> None:
        railway, train = self._railway, self.offered
        if train is None or self._is_kept_outside(train):
            return
        route = railway.signals.route[self.signal]
        # An interlocking in another process puts the signal back a little after the last train has come in.
        if (
            route is None
            or railway.signals.is_passed(self.signal)
            or train.driver.refuses(railway.layout.routes[route])
        ):
            self._traffic.waiting[self.signal] = Wake.ADMIT, self.signal
            return
        if across := self._train_across_boundary():
            if across.run:
                self._traffic.timers.after(TRY_AGAIN_AFTER_MS, Wake.ADMIT, self.signal)
            else:
                self._traffic.timers.when_track_is_freed(Wake.ADMIT, self.signal)
            return
        if closed_ms := self._crossing_closes_ms(train):
            self._traffic.timers.at(closed_ms, Wake.ADMIT, self.signal)
            return
        has_waited = railway.timers.now_ms - self._offered_due_ms > KEEPS_ITS_SPEED_MS
        is_at_rest = has_waited or train.movement.has_failed or train.index in self._stopped
        train.enter(railway.layout.routes[route], 0.0 if is_at_rest else train.unit.entry_speed_mps)
        self.expect(train.index, False)
        railway.outstations.offer(self.signal, None)
        self.offered, self._admitted = None, train.movement
        while self._held:
            heappush(self._queue, self._held.pop())
        self._offer_next()
