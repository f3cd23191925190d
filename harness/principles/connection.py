"""How the test reaches an interlocking, and the quickest way: Blockpost's own, in this process and in virtual time."""

from typing import Protocol

from blockpost.harness.principles.wording import Wording
from blockpost.nodes.base.interlocking_messages import (
    INTERLOCKING,
    FromInterlocking,
    FromRailway,
    Link,
    decode_from_interlocking,
    encode,
)
from blockpost.nodes.field.standalone import InterlockingNode
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.scopes import Scope


class LinkError(Exception):
    """The interlocking cannot be reached, or no longer answers."""


class Connection(Protocol):
    scope: Scope
    wording: Wording
    description: str  # of how it is reached
    has_staff_channel: bool
    now_ms: int  # railway time
    # Both are in railway time, and are 0 unless that runs by itself.
    lag_ms: int  # that a message and its answer usually take at most
    patience_ms: int  # for which an answer is awaited beyond its time

    def start(self) -> None:
        """Links up, or does so anew, with an interlocking as fresh as it can be made. Raises LinkError."""

    def send(self, message: FromRailway) -> None: ...

    def advance(self, until_ms: int) -> list[FromInterlocking]:
        """Lets time pass until some messages come, or else until `until_ms`. Raises LinkError."""

    def close(self) -> None: ...


class InProcess:
    lag_ms = patience_ms = now_ms = 0
    description = "in the test's process, in virtual time"
    _node: InterlockingNode

    def __init__(self, infrastructure: Infrastructure, scope: Scope, has_staff_channel: bool = True) -> None:
        self._infrastructure, self.scope, self.has_staff_channel = infrastructure, scope, has_staff_channel
        self.wording = Wording(infrastructure.layout)

    def start(self) -> None:
        self._node = InterlockingNode(self._infrastructure, self.scope.areas, self.now_ms)
        self.send(Link(True, self.has_staff_channel))

    def send(self, message: FromRailway) -> None:
        self._node.receive(self.now_ms, INTERLOCKING, encode(message))

    def advance(self, until_ms: int) -> list[FromInterlocking]:
        node = self._node
        while not node.outbox.messages and node.due_ms() <= until_ms:
            self.now_ms = max(self.now_ms, node.due_ms())
            node.wake(self.now_ms)
        messages = [decode_from_interlocking(data) for _, data in node.outbox.messages]
        node.outbox.messages.clear()
        node.outbox.logs.clear()
        if not messages:
            self.now_ms = max(self.now_ms, until_ms)
        return messages

    def close(self) -> None:
        pass
