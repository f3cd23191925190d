"""A node with peers on the bus."""

from collections.abc import Iterable

from blockpost.nodes.base.interventions import Connected, Intervention, InterventionResult, Restarted
from blockpost.nodes.base.node import Node
from blockpost.protocol import bus
from blockpost.protocol.bus.stream import HEARTBEAT_PERIOD_MS, Stream


class BusNode(Node):
    def __init__(self, name: str, start_ms: int, speed: float | None, peers: Iterable[str]) -> None:
        super().__init__(name, start_ms, speed)
        self.streams = {peer: Stream(name, peer) for peer in peers}
        self.heard_ms = dict.fromkeys(self.streams, self.timers.now_ms)
        self.timers.every(HEARTBEAT_PERIOD_MS, self._beat)

    def on_message(self, peer: str, body: bus.Body) -> None:
        raise NotImplementedError

    def on_snapshot_wanted(self, peer: str) -> None:
        """The peer has lost messages for good, and needs whatever state this node owes it."""

    def send(self, peer: str, body: bus.Body) -> None:
        self.outbox.messages.append((peer, self.streams[peer].send(body)))

    def receive(self, now_ms: int, peer: str, data: bytes) -> None:
        self.timers.now_ms = now_ms
        try:
            body, replies, wants_snapshot = self.streams[peer].receive(data)
        except bus.BusError as error:
            self.outbox.log("warning", "bus frame rejected", peer=peer, cause=str(error))
            return
        self.heard_ms[peer] = now_ms
        if replies:
            self.outbox.messages += [(peer, reply) for reply in replies]
        if wants_snapshot:
            self.on_snapshot_wanted(peer)
        if body is not None:
            self.on_message(peer, body)

    def intervene(self, now_ms: int, what: Intervention) -> InterventionResult:
        self.timers.now_ms = now_ms
        if isinstance(what, Connected) and what.peer in self.streams:
            self.outbox.messages += [(what.peer, data) for data in self.streams[what.peer].resume()]
        elif isinstance(what, Restarted):
            self.outbox.log("warning", "restarted", with_its_store=not what.is_cold)
            for peer, stream in self.streams.items():
                self.heard_ms[peer] = now_ms
                self.outbox.messages += [
                    (peer, data) for data in ([stream.join()] if what.is_cold else stream.resume())
                ]
            self.on_restart(what.is_cold)
            self.timers.run(now_ms)  # whatever fell due while it was dead happens now, and once
        return None

    def on_restart(self, is_cold: bool) -> None:
        raise NotImplementedError

    def remind(self, peer: str) -> None:
        self.outbox.messages.append((peer, self.streams[peer].heartbeat()))

    def _beat(self) -> None:
        for peer in self.streams:
            self.remind(peer)
