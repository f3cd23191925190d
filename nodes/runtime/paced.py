"""Paced time for one node: tied to the wall clock, with each message sent as soon as it is made."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from math import ceil
from typing import Any

import zmq

from blockpost.nodes.node import Agenda, Job
from blockpost.nodes.runtime.host import Host
from blockpost.nodes.runtime.sockets import PATIENCE_MS, Sockets

_JOB_POLL_MS = 1


def run_paced(host: Host, sockets: Sockets, speed: float, started_s: float) -> None:
    """`started_s` is the moment, on the machine's monotonic clock, at which the scenario starts."""
    with ThreadPoolExecutor(1) as worker:
        _Pacer(host, sockets, worker, speed, started_s).run()


class _Pacer:
    def __init__(
        self, host: Host, sockets: Sockets, worker: ThreadPoolExecutor, speed: float, started_s: float
    ) -> None:
        self._host, self._node, self._sockets, self._worker = host, host.node, sockets, worker
        self._speed, self._started_s = speed, started_s
        self._jobs: list[tuple[Future[Any], Job]] = []
        self._dropping: set[str] = set()
        self._in_transit = Agenda(0)  # telegrams that an impaired link delays

    def _clock_ms(self) -> int:
        elapsed_ms = (time.monotonic() - self._started_s) * 1000 * self._speed
        return min(self._node.setup.scenario.start_ms + max(0, int(elapsed_ms)), self._node.end_ms)

    def run(self) -> None:
        node, poller = self._node, zmq.Poller()
        peers = {socket: peer for peer, socket in self._sockets.to.items()}
        for socket in peers:
            poller.register(socket, zmq.POLLIN)
        self._collect()
        while self._catch_up() < node.end_ms:
            self._sockets.check()
            wait_ms = ceil(
                (min(node.due_ms(), self._in_transit.due_ms(), node.end_ms) - self._clock_ms()) / self._speed
            )
            for socket, _ in poller.poll(max(0, min(wait_ms, _JOB_POLL_MS if self._jobs else PATIENCE_MS))):
                node.receive(self._catch_up(), peers[socket], socket.recv())
                self._collect()
            while self._jobs and self._jobs[0][0].done():
                future, job = self._jobs.pop(0)
                node.wake(self._catch_up())
                job.done(future.result())
                self._collect()
            self._host.save_if_due()

    def _catch_up(self) -> int:
        """Runs each timer at the time it was set for, however late it is now. Returns the time."""
        now_ms = self._clock_ms()
        while (due_ms := self._node.due_ms()) <= now_ms and due_ms < self._node.end_ms:
            self._node.wake(due_ms)
            self._collect()
        self._in_transit.run(now_ms)
        return now_ms

    def _collect(self) -> None:
        outbox = self._node.outbox
        self._jobs += [(self._worker.submit(job.work), job) for job in outbox.jobs]
        outbox.jobs.clear()
        for peer, sent in outbox.messages:
            if peer not in self._host.impairments:
                self._send(peer, sent)
                continue
            for at_ms, data in self._host.impairments[peer].carry(self._node.agenda.now_ms, sent):
                self._in_transit.at(at_ms, partial(self._send, peer, data))
        outbox.messages.clear()
        self._in_transit.run(self._node.agenda.now_ms)
        self._host.write_logs()

    def _send(self, peer: str, data: bytes) -> None:
        try:
            self._sockets.to[peer].send(data, zmq.DONTWAIT)
            self._dropping.discard(peer)
        except zmq.Again:
            # Nobody waits for a slow peer. Sequence numbers will tell it what it has missed.
            if peer not in self._dropping:
                self._dropping.add(peer)
                self._host.log("error", "peer is not keeping up; dropping messages", peer=peer)
