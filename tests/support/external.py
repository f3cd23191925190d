"""Joins the field to our interlocking as a node of its own, in one process, over a link with a latency."""

from functools import partial

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.nodes.base.interlocking_messages import INTERLOCKING
from blockpost.nodes.field.node import FieldNode
from blockpost.nodes.field.standalone import InterlockingNode


class FieldWithInterlocking(FieldNode):
    """The other interlocking is away for each of `outages`, which are pairs of times."""

    def __init__(self, config, latency_ms=200, has_staff_channel=True, outages=()):
        super().__init__(config)
        self._config, self._latency_ms, self._has_staff_channel = config, latency_ms, has_staff_channel
        self.other = None
        self.timers.after(0, self._connect)
        for from_ms, until_ms in outages:
            self.timers.at(from_ms, self._disconnect)
            self.timers.at(until_ms, self._connect)
        self._carry()

    def _connect(self):
        config, link = self._config, messages.encode(messages.Link(True, self._has_staff_channel))
        self.other = InterlockingNode(config.infrastructure, config.external_areas, self.timers.now_ms)
        self.other.receive(self.timers.now_ms, INTERLOCKING, link)
        super().receive(self.timers.now_ms, INTERLOCKING, link)

    def _disconnect(self):
        self.other = None
        super().receive(self.timers.now_ms, INTERLOCKING, messages.encode(messages.Link(False)))

    def _carry(self):
        sent = self.outbox.messages
        for data in (data for peer, data in sent if peer == INTERLOCKING and self.other):
            self.timers.after(self._latency_ms, partial(self._to_interlocking, self.other, data))
        sent[:] = [message for message in sent if message[0] != INTERLOCKING]

    def _to_interlocking(self, other, data=None):
        if other is not self.other:
            return
        other.wake(self.timers.now_ms)
        if data:
            other.receive(self.timers.now_ms, INTERLOCKING, data)
        while other.outbox.messages:
            self.timers.after(self._latency_ms, partial(self._to_field, other, other.outbox.messages.pop(0)[1]))
        if (due_ms := other.due_ms()) != getattr(other, "awaited_ms", None):
            other.awaited_ms = due_ms
            self.timers.at(due_ms, partial(self._wake_other, other))

    def _wake_other(self, other):
        other.awaited_ms = None
        self._to_interlocking(other)

    def _to_field(self, other, data):
        if other is self.other:
            super().receive(self.timers.now_ms, INTERLOCKING, data)

    def wake(self, now_ms):
        super().wake(now_ms)
        self._carry()

    def receive(self, now_ms, peer, data):
        super().receive(now_ms, peer, data)
        self._carry()
