"""Main's side of its bus clients, such as consoles: they get the journal as it is written, and may type.

It stands beside the node, so that who is watching changes nothing that main does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from blockpost.nodes.base import journal
from blockpost.nodes.base.interventions import InterventionResult
from blockpost.nodes.base.records import Record
from blockpost.nodes.base.wiring import MAIN
from blockpost.nodes.main.journal_snapshot import JournalSnapshot
from blockpost.protocol import bus
from blockpost.protocol.bus.stream import Stream
from blockpost.topology.model.layout import Layout

ONLY_WATCHED = "a run in virtual time can only be watched; start it with --speed N"
MOST_CLIENTS = 32
HISTORY = 1000  # messages; a client that has missed more gets a snapshot
MOST_ROWS = 2000  # in one message
TICK_S = 0.25  # a client hears the time at least this often
SILENT_FOR_S = 10.0  # and is forgotten after this, in real time, since railway time can be paused


@dataclass(slots=True)
class _Client:
    name: str
    stream: Stream
    heard_s: float
    typed: dict[int, int] = field(default_factory=dict)  # a number in the register -> the client's own id


class ClientFeed:
    """Clients are known by their transport's addresses."""

    def __init__(self, layout: Layout, send: Callable[[bytes, bytes], None], is_paced: bool = True) -> None:
        self._snapshot, self._send, self._is_paced = JournalSnapshot(layout), send, is_paced
        self._clients: dict[bytes, _Client] = {}
        self._told_s = 0.0

    def receive(self, now_ms: int, now_s: float, address: bytes, data: bytes) -> bus.Typed | None:
        """Returns a line to be typed, and then answered. Raises BusError."""
        if address not in self._clients:
            frame = bus.decode(data)
            if frame.body != bus.Resend():
                raise bus.BusError("a client must first ask for a fresh start")
            if len(self._clients) >= MOST_CLIENTS:
                raise bus.BusError(f"there are already {MOST_CLIENTS} clients")
            self._clients[address] = _Client(frame.sender, Stream(MAIN, frame.sender, HISTORY), now_s)
        client = self._clients[address]
        body, replies, wants_snapshot = client.stream.receive(data)
        client.heard_s = now_s
        for reply in replies:
            self._send(address, reply)
        if wants_snapshot:
            self._tell(address, now_ms, list(self._snapshot.records()))
        if not isinstance(body, bus.Typed):
            return None
        if self._is_paced and now_ms <= body.expires_ms:
            return body
        self.answer(address, body, "the command has expired" if self._is_paced else ONLY_WATCHED)
        return None

    def has_client(self, prefix: str) -> bool:
        return any(client.name.startswith(prefix) for client in self._clients.values())

    def answer(self, address: bytes, typed: bus.Typed, verdict: InterventionResult) -> None:
        client = self._clients[address]
        if isinstance(verdict, int):
            client.typed[verdict] = typed.id
        else:
            self._send(address, client.stream.send(bus.Outcome(typed.id, False, verdict or "")))

    def publish(self, now_ms: int, now_s: float, records: Sequence[Record]) -> None:
        for record in records:
            self._snapshot.take(record)
        if not records and now_s - self._told_s < TICK_S:
            return
        self._told_s = now_s
        self._clients = {key: c for key, c in self._clients.items() if now_s - c.heard_s < SILENT_FOR_S}
        for address in self._clients:
            self._tell(address, now_ms, records)

    def _tell(self, address: bytes, now_ms: int, records: Sequence[Record]) -> None:
        client = self._clients[address]
        rows = [(record.table, journal.SCHEMA.row(record)) for record in records]
        for first in range(0, len(rows) or 1, MOST_ROWS):
            self._send(address, client.stream.send(bus.Entries(now_ms, rows[first : first + MOST_ROWS])))
        for record in records if client.typed else ():
            if isinstance(record, journal.Outcome) and record.id in client.typed:
                outcome = bus.Outcome(client.typed.pop(record.id), record.accepted, record.reason)
                self._send(address, client.stream.send(outcome))
