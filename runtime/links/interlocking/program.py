"""Runs our interlocking at the far end of a carrier, on the railway's clock."""

import select
import time
from collections.abc import Callable, Sequence
from math import ceil

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.nodes.base.interlocking_messages import INTERLOCKING
from blockpost.nodes.field.standalone import InterlockingNode
from blockpost.runtime.links.interlocking.carrier import InterlockingEnd
from blockpost.topology.model.infrastructure import Infrastructure

MOST_HELD = 200_000  # messages that come before the time does


class InterlockingProgram:
    """Each connection gets a new interlocking, since it may be another run's, with an earlier time."""

    def __init__(self, infrastructure: Infrastructure, areas: Sequence[str], carrier: InterlockingEnd) -> None:
        self._infrastructure, self._areas, self._carrier = infrastructure, areas, carrier
        self._node: InterlockingNode | None = None
        self._held: list[messages.FromRailway] = []
        self._clock, self._clock_s = messages.Clock(0, 0), 0.0

    @property
    def told_ms(self) -> int:
        """The railway time that it has last been given."""
        return self._clock.now_ms

    def run(self, is_stopped: Callable[[], bool]) -> None:
        while not is_stopped():
            poll = select.poll()
            for fd, events in self._carrier.interests().items():
                poll.register(fd, events)
            poll.poll(self._wait_ms())
            for message in self._carrier.pump():
                self._take(message)
            if self._node:
                self._node.wake(self._now_ms(self._node))
                self._send(self._node)

    def _now_ms(self, node: InterlockingNode) -> int:
        clock = self._clock
        return max(node.timers.now_ms, clock.now_ms + int((time.monotonic() - self._clock_s) * 1000 * clock.speed))

    def _wait_ms(self) -> int:
        if not (self._node and self._clock.speed):
            return self._carrier.wait_ms()
        ahead_ms = max(self._node.due_ms() - self._now_ms(self._node), 0)
        return ceil(min(self._carrier.wait_ms(), ahead_ms / self._clock.speed))

    def _take(self, message: messages.FromRailway) -> None:
        if isinstance(message, messages.Link):
            self._node, self._held = None, [message] * message.is_up
            return
        if isinstance(message, messages.Clock):
            self._clock, self._clock_s = message, time.monotonic()
            if self._node is None and self._held:
                self._node = InterlockingNode(self._infrastructure, self._areas, message.now_ms)
                for held in self._held:
                    self._give(self._node, held)
                self._held = []
        if self._node:
            self._give(self._node, message)
        elif 0 < len(self._held) < MOST_HELD:
            self._held.append(message)

    def _give(self, node: InterlockingNode, message: messages.FromRailway) -> None:
        node.receive(self._now_ms(node), INTERLOCKING, messages.encode(message))
        self._send(node)

    def _send(self, node: InterlockingNode) -> None:
        for _, data in node.outbox.messages:
            self._carrier.send(messages.decode_from_interlocking(data))
        node.outbox.messages.clear()
        node.outbox.logs.clear()
