"""The redundancy layer: each PDU goes on every channel, and is passed on once and in order."""

from blockpost.protocol.rasta.pdu import Cause, RastaError, since, unwrap, wrap
from blockpost.protocol.rasta.settings import Settings

_AHEAD_BY_QUEUES = 10


class Redundancy:
    """One is made each time the connection opens, since numbers then start from 0."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._sent = self._expected = 0
        self._deferred: dict[int, tuple[int, bytes]] = {}  # by number: when it came, and the PDU

    def wrap(self, data: bytes) -> bytes:
        self._sent += 1
        return wrap(since(self._sent, 1), data, self._settings.crc)

    def receive(self, now_ms: int, datagram: bytes) -> list[bytes]:
        """The PDUs that are now in order; none for a copy from another channel. Raises RastaError."""
        number, data = unwrap(datagram, self._settings.crc)
        ahead = since(number, self._expected)
        is_first = not self._sent and not self._expected
        if ahead >= 2**31 and not is_first:
            return []
        if ahead > (0 if is_first else _AHEAD_BY_QUEUES * self._settings.defer_queue):
            raise RastaError(Cause.NUMBER)
        if not ahead or len(self._deferred) < self._settings.defer_queue:
            self._deferred.setdefault(number, (now_ms, data))
        return self._in_order()

    def due_ms(self) -> int | None:
        return min(at_ms for at_ms, _ in self._deferred.values()) + self._settings.t_seq_ms if self._deferred else None

    def wake(self, now_ms: int) -> list[bytes]:
        """Gives up on what has been missing for too long. The safety layer will see the gap."""
        found = []
        while (due_ms := self.due_ms()) is not None and due_ms <= now_ms:
            self._expected = min(self._deferred, key=lambda number: since(number, self._expected))
            found += self._in_order()
        return found

    def _in_order(self) -> list[bytes]:
        found = []
        while self._expected in self._deferred:
            found.append(self._deferred.pop(self._expected)[1])
            self._expected = since(self._expected, -1)
        return found
