"""The field's end of the conversation with the other interlocking.

While the link is down only detection goes to the carrier, which may have other readers.
"""

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.nodes.base.node import Outbox
from blockpost.protocol.field.telegram import Verb

_IDS = 2**16


class InterlockingLink:
    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self.is_up = self.has_staff_channel = False
        self._last_id = 0

    def send(self, message: messages.FromRailway) -> None:
        if self.is_up or isinstance(message, messages.Detection):
            self._outbox.messages.append((messages.INTERLOCKING, messages.encode(message)))

    def tell_staff_news(self, message: messages.FromStaff) -> None:
        if self.has_staff_channel:
            self.send(message)

    def request(self, verb: Verb, element: int) -> int:
        """Returns its id."""
        self._last_id = (self._last_id + 1) % _IDS
        self.send(messages.Request(self._last_id, verb, element))
        return self._last_id

    def log_refusal(self, reason: str) -> None:
        self._outbox.log("info", "the interlocking has refused a request", reason=reason)
