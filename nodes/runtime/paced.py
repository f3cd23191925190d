"""Paced time for one node: tied to the wall clock, with each message sent as soon as it is made."""

from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from math import ceil
from queue import SimpleQueue
from typing import Any

import zmq

from blockpost.nodes.interventions import Intervention, NewSpeed, Verdict
from blockpost.nodes.node import Agenda, Job
from blockpost.nodes.runtime.clock import Clock
from blockpost.nodes.runtime.host import Host
from blockpost.nodes.runtime.sockets import PATIENCE_MS, Sockets

_JOB_POLL_MS = 1


def run_paced(host: Host, sockets: Sockets, clock: Clock, interventions: SimpleQueue[Intervention]) -> None:
    """Another thread may change the clock, and add interventions."""
    with ThreadPoolExecutor(1) as worker:
        _Pacer(host, sockets, worker, clock).run(interventions)


class _Pacer:
    def __init__(self, host: Host, sockets: Sockets, worker: ThreadPoolExecutor, clock: Clock) -> None:
        self._host, self._node, self._sockets, self._worker, self._clock = host, host.node, sockets, worker, clock
        self._now_ms = host.node.agenda.now_ms
        self._jobs: list[tuple[Future[Any], Job]] = []
        self._dropping: set[str] = set()
        self._in_transit = Agenda(0)  # telegrams that an impaired link delays

    def _clock_ms(self) -> int:
        """It never goes back, even if news of a pause has come late."""
        self._now_ms = min(max(self._now_ms, self._clock.now_ms()), self._node.end_ms)
        return self._now_ms

    def run(self, interventions: SimpleQueue[Intervention]) -> None:
        host, node, poller = self._host, self._node, zmq.Poller()
        peers = {socket: peer for peer, socket in self._sockets.to.items()}
        for socket in [*peers, *([host.listener.socket] if host.listener else [])]:
            poller.register(socket, zmq.POLLIN)
        self._collect()
        while (now_ms := self._catch_up()) < node.end_ms:
            self._sockets.check()
            if (speed := self._clock.pace().speed) != node.setup.speed:
                self._intervene(NewSpeed(speed))
            while not interventions.empty():
                self._intervene(interventions.get())
            host.serve_clients(now_ms, self._intervene)
            for socket, _ in poller.poll(self._wait_ms()):
                if socket in peers:
                    host.receive(self._catch_up(), peers[socket], socket.recv())
                    self._collect()
            while self._jobs and self._jobs[0][0].done():
                future, job = self._jobs.pop(0)
                host.wake(self._catch_up())
                self._collect()
                host.finish(job, future.result())
                self._collect()
            host.save_if_due()

    def _wait_ms(self) -> int:
        wait_s = self._clock.wait_s(min(self._node.due_ms(), self._in_transit.due_ms(), self._node.end_ms))
        return ceil(min(wait_s * 1000, _JOB_POLL_MS if self._jobs else PATIENCE_MS))

    def _intervene(self, what: Intervention) -> Verdict:
        verdict = self._host.intervene(self._catch_up(), what)
        self._collect()
        return verdict

    def _catch_up(self) -> int:
        """Runs each timer at the time it was set for, however late it is now. Returns the time."""
        now_ms = self._clock_ms()
        while (due_ms := self._node.due_ms()) <= now_ms and due_ms < self._node.end_ms:
            self._host.wake(due_ms)
            self._collect()
        self._in_transit.run(now_ms)
        return now_ms

    def _collect(self) -> None:
        outbox = self._node.outbox
        self._jobs += [(self._worker.submit(job.work), job) for job in outbox.jobs]
        outbox.jobs.clear()
        for peer, sent in self._host.take_messages():
            if peer not in self._host.links.impairments:
                self._send(peer, sent)
                continue
            for at_ms, data in self._host.links.impairments[peer].carry(self._node.agenda.now_ms, sent):
                self._in_transit.at(at_ms, partial(self._send, peer, data))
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
