"""Joins the field to its carrier, and keeps the external interlocking's clock.

With a staff channel, that clock is stepped: the interlocking is told the time of each message, and says when it next
has something to do. The field then waits for an interlocking that is slow to answer, as it would on a busy machine.
"""

import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.nodes.base.interlocking_messages import INTERLOCKING
from blockpost.nodes.base.node import NEVER_MS
from blockpost.runtime.host import NodeHost
from blockpost.runtime.links.interlocking.carrier import Watcher
from blockpost.runtime.links.interlocking.ends import open_railway_end
from blockpost.runtime.links.model import ExternalInterlocking
from blockpost.runtime.recovery.recording import FROM_DEVICE, FROM_PEER, TO_DEVICE, TO_PEER

AHEAD_MS = 500  # of railway time, that the field may run past what the interlocking has yet to answer
ANSWER_WITHIN_S = 10.0  # after which the field waits no more, and the interlocking's clock runs by itself
CLOCK_EVERY_S = 0.2
MOST_OUTAGES_KEPT = 1000
MOST_REMARKS_A_SECOND = 20


class InterlockingGateway(Watcher):
    def __init__(self, host: NodeHost, external: ExternalInterlocking) -> None:
        """Raises OSError or InputError."""
        self._host, self._external = host, external
        self._remarks, self._remarks_since_s = 0, 0.0
        self.carrier = open_railway_end(external, host.config.scenario.infrastructure, self)
        self._news: deque[messages.FromInterlocking] = deque()
        self._is_up = self._is_stepped = False  # as the field has been told
        self._told, self._told_s = messages.Clock(host.node.timers.now_ms, 0), 0.0
        self.due_ms = NEVER_MS  # when the interlocking wants to be woken
        self._unpinged_ms: int | None = None  # the time of the first message since the last ping
        self._pings: deque[tuple[int, int, float]] = deque()  # number, that time, and when it was sent
        self._pinged = self._connections = self._sent = self._received = 0
        self._outages: list[list[int | None]] = [[host.node.timers.now_ms, None]]
        self.carrier.send(self._told)
        for peer, data in host.node.outbox.messages:  # so that what connects before the clock starts sees the railway
            if peer == INTERLOCKING:
                self.carrier.send(messages.decode_from_railway(data))

    @property
    def is_connected(self) -> bool:
        """Even if the field has yet to be told."""
        return next((one.is_up for one in reversed(self._news) if isinstance(one, messages.Link)), self._is_up)

    @property
    def hold_ms(self) -> int:
        """The field's time must not pass this until the interlocking has answered."""
        if self._news:
            return self._host.clock_ms
        since_ms = self._pings[0][1] if self._pings else self._unpinged_ms
        return NEVER_MS if since_ms is None else since_ms + AHEAD_MS

    def wait_ms(self) -> int:
        return 0 if self._news or self._unpinged_ms is not None else self.carrier.wait_ms()

    def idle(self) -> None:
        """Before the clock starts."""
        self._news += self.carrier.pump()

    def send(self, data: bytes) -> None:
        message = messages.decode_from_railway(data)
        if self._is_stepped:
            self._step(self._host.node.timers.now_ms)
        if self._is_up or not isinstance(message, messages.Complete):
            self._sent += 1
            self.carrier.send(message)

    def pump(self, speed: float) -> Iterator[bytes]:
        """What has come for the field, whose time stands until it has had all. `speed` is 0 while the run is paused."""
        self._keep_time(max(self._host.clock_ms, self._told.now_ms), speed)
        self._news += self.carrier.pump()
        while self._news:
            if isinstance(message := self._news[0], messages.Pong):
                self._answered(message)
            else:
                if isinstance(message, messages.Link):
                    self._linked(message)
                self._received += 1
                yield messages.encode(message)
            self._news.popleft()

    def _keep_time(self, now_ms: int, speed: float) -> None:
        now_s = time.monotonic()
        if self._pings and now_s - self._pings[0][2] > ANSWER_WITHIN_S:
            self.remark(f"no Pong has come for {ANSWER_WITHIN_S:g} s, so the railway will not wait for one again")
            self._stop_stepping()
        is_old = now_s - self._told_s > CLOCK_EVERY_S
        if not self._is_stepped:
            if is_old or speed != self._told.speed:
                self._tell(messages.Clock(now_ms, speed))
            return
        if self.due_ms <= now_ms or (is_old and now_ms > self._told.now_ms):
            self._step(now_ms)
        if self._unpinged_ms is not None:
            self._pinged += 1
            self._pings.append((self._pinged, self._unpinged_ms, now_s))
            self.carrier.send(messages.Ping(self._pinged))
            self._unpinged_ms = None

    def _step(self, now_ms: int) -> None:
        if now_ms > self._told.now_ms:
            self._tell(messages.Clock(now_ms, 0))
        if self._unpinged_ms is None:
            self._unpinged_ms, self.due_ms = self._told.now_ms, NEVER_MS

    def _tell(self, clock: messages.Clock) -> None:
        self._told, self._told_s = clock, time.monotonic()
        self.carrier.send(clock)

    def _answered(self, pong: messages.Pong) -> None:
        while self._pings and self._pings[0][0] <= pong.number:
            self._pings.popleft()
        if self._is_stepped and not self._pings and self._unpinged_ms is None:
            self.due_ms = max(pong.due_ms, self._told.now_ms + 1)

    def _stop_stepping(self) -> None:
        self._is_stepped, self._unpinged_ms, self.due_ms = False, None, NEVER_MS
        self._pings.clear()

    def _linked(self, link: messages.Link) -> None:
        now_ms = max(self._host.clock_ms, self._told.now_ms)
        self._stop_stepping()
        if link.is_up:
            self._connections += 1
            self._is_stepped = link.has_staff_channel
            self._tell(messages.Clock(now_ms, 0))
            if self._outages and self._outages[-1][1] is None:
                self._outages[-1][1] = now_ms
            if self._outages == [[self._host.config.scenario.start_ms] * 2]:
                self._outages.clear()
        elif self._is_up:
            self._outages = [*self._outages[1 - MOST_OUTAGES_KEPT :], [now_ms, None]]
        self._is_up = link.is_up
        self._host.log(*(("info", "interlocking connected") if link.is_up else ("warning", "interlocking lost")))

    def standing(self) -> dict[str, Any]:
        return {
            "kind": self._external.kind.value,
            "areas": [*self._external.scope.areas],
            "state": "up" if self._is_up else "down",
            "connections": self._connections,
            "sent": self._sent,
            "received": self._received,
            "rejected": dict(self.carrier.rejected),
            "outages": self._outages,
        }

    def remark(self, text: str) -> None:
        if (now_s := time.monotonic()) - self._remarks_since_s > 1:
            self._remarks, self._remarks_since_s = 0, now_s
        self._remarks += 1
        if self._remarks <= MOST_REMARKS_A_SECOND:
            self._host.log("info", "interlocking", text=text)

    def datagram(self, is_sent: bool, data: bytes) -> None:
        self._host.note((TO_DEVICE if is_sent else FROM_DEVICE) + INTERLOCKING, data)

    def field_telegram(self, area: str, is_sent: bool, data: bytes) -> None:
        self._host.note((TO_PEER if is_sent else FROM_PEER) + INTERLOCKING, data)
