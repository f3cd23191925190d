"""What the carriers to an external interlocking have in common, whatever their protocol and at either end."""

from collections import Counter
from typing import Protocol, TypeVar

from blockpost.nodes.base.interlocking_messages import FromInterlocking, FromRailway

Sent = TypeVar("Sent", contravariant=True)
Received = TypeVar("Received")


class InterlockingCarrier(Protocol[Sent, Received]):
    """It never blocks, and connects again by itself. It makes the `Link` messages, and is never sent one.

    It checks every index and state from the wire against the scope, and drops and counts what is wrong.
    The railway's end learns railway time from the `Clock` messages that it is sent, even while the link is down.
    """

    address: str  # at which this end listens, as HOST:PORT
    rejected: Counter[str]  # by cause

    def send(self, message: Sent) -> None:
        """It is dropped while the link is down. It may be held until the next `pump`."""

    def pump(self) -> list[Received]:
        """Does whatever can be done now, and returns the messages that have come, in order."""

    def interests(self) -> dict[int, int]:
        """File descriptors, and what to poll them for."""

    def wait_ms(self) -> int:
        """How long `pump` can wait if none of those is ready. It is 0 while anything is held, and at most 100."""

    def close(self) -> None: ...


RailwayEnd = InterlockingCarrier[FromRailway, FromInterlocking]
InterlockingEnd = InterlockingCarrier[FromInterlocking, FromRailway]


class Watcher:
    """Is told what a carrier does, for logs and captures. This one takes no notice."""

    def remark(self, text: str) -> None:
        """Why the link is up or down, or what was rejected."""

    def datagram(self, is_sent: bool, data: bytes) -> None:
        """Of RaSTA."""

    def sci_telegram(self, is_sent: bool, data: bytes) -> None: ...

    def field_telegram(self, area: str, is_sent: bool, data: bytes) -> None: ...
