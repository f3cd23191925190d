"""A node's ZeroMQ sockets: one for each peer, on loopback, at ports that the system chooses."""

import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from math import inf
from threading import Event
from typing import Any

import zmq

from blockpost.nodes.base.wiring import NodeWiring

CLIENTS = "clients"  # stands for a peer's name, for the endpoint at which main serves them
LARGEST_MESSAGE_BYTES = 64 * 2**20  # in lockstep, one message carries a whole cycle's batch
MOST_QUEUED = 100_000
PATIENCE_MS = 100  # between looks at whether to stop
CONNECT_WITHIN_S = 0.5  # for a restarted node, some of whose peers may be dead
_MOST_AT_ONCE = 64  # from one peer, before the others have their turn
_DONT_WAIT = int(zmq.DONTWAIT)  # as an enum, it costs as much as the call


class StoppedError(Exception):
    """The supervisor has asked the node to stop, or is gone."""


def waiting(socket: "zmq.Socket[bytes]", most: int) -> Iterator[bytes]:
    """What has come already."""
    with suppress(zmq.Again):
        for _ in range(most):
            yield socket.recv(_DONT_WAIT)


class Sockets:
    def __init__(
        self, wiring: NodeWiring, peers: list[str], stop: Event, binds: Mapping[str, str] | None = None
    ) -> None:
        """`binds` has fixed endpoints, by peer."""
        self._stop = stop
        self._context = zmq.Context()
        for option, value in (
            (zmq.LINGER, 0),
            (zmq.MAXMSGSIZE, LARGEST_MESSAGE_BYTES),
            (zmq.SNDHWM, MOST_QUEUED),
            (zmq.RCVHWM, MOST_QUEUED),
            (zmq.SNDTIMEO, PATIENCE_MS),
            (zmq.RCVTIMEO, PATIENCE_MS),
            (zmq.IMMEDIATE, 1),
        ):
            self._context.setsockopt(option, value)
        self.to: dict[str, zmq.Socket[bytes]] = {peer: self._context.socket(zmq.DEALER) for peer in peers}
        self._peers = {socket: peer for peer, socket in self.to.items()}
        # Of each pair, the lower node binds.
        higher = wiring.above + [peer for peer in wiring.beside if peer > wiring.name]
        self.endpoints = {peer: self._bind(peer, (binds or {}).get(peer)) for peer in higher if peer in peers}

    def _bind(self, peer: str, endpoint: str | None) -> str:
        self.to[peer].bind(endpoint or "tcp://127.0.0.1:*")
        return self.to[peer].getsockopt_string(zmq.LAST_ENDPOINT)

    def connect(self, endpoints: dict[str, str], is_patient: bool = True) -> None:
        """If it is patient, it returns only once every peer is connected."""
        for peer, endpoint in endpoints.items():
            self.to[peer].connect(endpoint)
        deadline_s = time.monotonic() + (inf if is_patient else CONNECT_WITHIN_S)
        for socket in self.to.values():
            while not socket.poll(PATIENCE_MS, zmq.POLLOUT) and time.monotonic() < deadline_s:
                self.check()

    def polled(self) -> list["zmq.Socket[bytes]"]:
        return [*self._peers]

    def carries(self, peer: str) -> bool:
        return peer in self.to

    def offer(self, peer: str, data: bytes) -> bool:
        try:
            self.to[peer].send(data, _DONT_WAIT)
        except zmq.Again:
            return False
        return True

    def messages(self, ready: list[Any]) -> Iterator[tuple[str, bytes | None]]:
        for socket in ready:
            if peer := self._peers.get(socket):
                for data in waiting(socket, _MOST_AT_ONCE):
                    yield peer, data

    def check(self) -> None:
        if self._stop.is_set():
            raise StoppedError

    def send(self, peer: str, data: bytes) -> None:
        while True:
            try:
                self.to[peer].send(data)
            except zmq.Again:
                self.check()
            else:
                return

    def receive(self, peer: str) -> bytes:
        while True:
            try:
                return self.to[peer].recv()
            except zmq.Again:
                self.check()

    def close(self) -> None:
        self._context.destroy()
