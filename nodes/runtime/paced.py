"""Paced time for one node: tied to the wall clock, with each message sent as soon as it is made."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from math import ceil
from queue import SimpleQueue
from select import POLLIN, POLLOUT
from typing import Any

import zmq

from blockpost.nodes.interventions import Connected, Intervention, NewSpeed, Verdict
from blockpost.nodes.node import Agenda, Job
from blockpost.nodes.runtime.clock import Clock
from blockpost.nodes.runtime.host import Host
from blockpost.nodes.runtime.outside import Outside
from blockpost.nodes.runtime.sockets import PATIENCE_MS, Sockets

_JOB_POLL_MS = 1


def run_paced(
    host: Host, sockets: Sockets, outside: Outside, clock: Clock, interventions: SimpleQueue[Intervention]
) -> None:
    """Another thread may change the clock, and add interventions."""
    with ThreadPoolExecutor(1) as worker:
        _Pacer(host, sockets, outside, worker, clock).run(interventions)


class _Pacer:
    def __init__(
        self, host: Host, sockets: Sockets, outside: Outside, worker: ThreadPoolExecutor, clock: Clock
    ) -> None:
        self._host, self._node, self._worker, self._clock = host, host.node, worker, clock
        self._sockets, self._outside = sockets, outside
        self._peers = {socket: peer for peer, socket in sockets.to.items()}
        self._poller, self._polled = zmq.Poller(), dict[int, int]()
        for socket in [*self._peers, *([host.listener.socket] if host.listener else [])]:
            self._poller.register(socket, zmq.POLLIN)
        self._idle_s = time.monotonic()  # when there was last nothing waiting
        self._jobs: list[tuple[Future[Any], Job]] = []
        self._dropping: set[str] = set()
        self._in_transit = Agenda(0)  # telegrams that an impaired link delays

    def _clock_ms(self) -> int:
        """It never goes back, even if news of a pause has come late."""
        host = self._host
        host.clock_ms = min(max(host.clock_ms, self._clock.now_ms()), self._node.end_ms)
        return host.clock_ms

    def run(self, interventions: SimpleQueue[Intervention]) -> None:
        host, node = self._host, self._node
        self._collect()
        for peer, news in self._outside.device_news():
            host.receive(node.agenda.now_ms, peer, news)
            self._collect()
        while (now_ms := self._catch_up()) < node.end_ms:
            self._sockets.check()
            if (speed := self._clock.pace().speed) != node.setup.speed:
                self._intervene(NewSpeed(speed))
            while not interventions.empty():
                self._intervene(interventions.get())
            host.serve_clients(now_ms, self._intervene)
            for socket in self._ready():
                if socket in self._peers:
                    self._receive(self._peers[socket], socket.recv())
            for peer, data in self._outside.received():
                if data is None:
                    self._intervene(Connected(peer))
                else:
                    self._receive(peer, data)
            while self._jobs and self._jobs[0][0].done():
                future, job = self._jobs.pop(0)
                host.wake(self._catch_up())
                self._collect()
                host.finish(job, future.result())
                self._collect()
            host.save_if_due()

    def _ready(self) -> list[Any]:
        """Waits until there is something to do."""
        if (interests := self._outside.interests()) != self._polled:
            for fd in self._polled.keys() | interests.keys():
                events = interests.get(fd, 0)
                self._poller.register(fd, zmq.POLLIN * bool(events & POLLIN) | zmq.POLLOUT * bool(events & POLLOUT))
            self._polled = interests
        if ready := self._poller.poll(0):
            self._host.lateness.note_behind(time.monotonic() - self._idle_s)
        else:
            wait_s = self._clock.wait_s(min(self._node.due_ms(), self._in_transit.due_ms(), self._node.end_ms))
            longest_ms = self._outside.wait_ms(_JOB_POLL_MS if self._jobs else PATIENCE_MS)
            ready = self._poller.poll(ceil(min(wait_s * 1000, longest_ms)))
            self._idle_s = time.monotonic()
        return [socket for socket, _ in ready]

    def _receive(self, peer: str, data: bytes) -> None:
        self._host.receive(self._catch_up(), peer, data)
        self._collect()

    def _intervene(self, what: Intervention) -> Verdict:
        verdict = self._host.intervene(self._catch_up(), what)
        self._collect()
        return verdict

    def _catch_up(self) -> int:
        """Runs each timer at the time it was set for, however late it is now. Returns the time."""
        now_ms = self._clock_ms()
        while (due_ms := self._node.due_ms()) <= now_ms and due_ms < self._node.end_ms:
            if (late_ms := self._clock.late_ms(due_ms)) is not None:
                self._host.lateness.note(late_ms)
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
        if peer not in self._sockets.to:
            self._outside.send(peer, data)
            return
        try:
            self._sockets.to[peer].send(data, zmq.DONTWAIT)
            self._dropping.discard(peer)
        except zmq.Again:
            # Nobody waits for a slow peer. Sequence numbers will tell it what it has missed.
            if peer not in self._dropping:
                self._dropping.add(peer)
                self._host.log("error", "peer is not keeping up; dropping messages", peer=peer)
