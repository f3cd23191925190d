"""A node with peers on the bus."""

from collections.abc import Iterable

from blockpost.nodes.node import Node, Setup
from blockpost.protocol import bus
from blockpost.protocol.stream import HEARTBEAT_PERIOD_MS, Stream


class BusNode(Node):
    def __init__(self, name: str, setup: Setup, peers: Iterable[str]) -> None:
        super().__init__(name, setup)
        self._streams = {peer: Stream(name, peer) for peer in peers}
        self.agenda.every(HEARTBEAT_PERIOD_MS, self._beat)

    def on_message(self, peer: str, body: bus.Body) -> None:
        raise NotImplementedError

    def on_snapshot_wanted(self, peer: str) -> None:
        """The peer has lost messages for good, and needs whatever state this node owes it."""

    def send(self, peer: str, body: bus.Body) -> None:
        self.outbox.messages.append((peer, self._streams[peer].send(body)))

    def receive(self, now_ms: int, peer: str, data: bytes) -> None:
        self.agenda.now_ms = now_ms
        try:
            body, replies, wants_snapshot = self._streams[peer].receive(data)
        except bus.BusError as error:
            self.log("warning", "bus frame rejected", peer=peer, cause=str(error))
            return
        if replies:
            self.outbox.messages += [(peer, reply) for reply in replies]
        if wants_snapshot:
            self.on_snapshot_wanted(peer)
        if body is not None:
            self.on_message(peer, body)

    def _beat(self) -> None:
        self.outbox.messages += [(peer, stream.heartbeat()) for peer, stream in self._streams.items()]
