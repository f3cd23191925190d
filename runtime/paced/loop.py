"""Paced time for one node: tied to the wall clock, with each message sent as soon as it is made."""

import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import chain
from math import ceil, inf
from queue import SimpleQueue
from select import POLLIN, POLLOUT
from typing import Any, Protocol

import zmq

from blockpost.nodes.base.device_messages import DEVICES
from blockpost.nodes.base.interlocking_messages import INTERLOCKING
from blockpost.nodes.base.interventions import Connected, Intervention, InterventionResult, NewSpeed, Restarted
from blockpost.nodes.base.node import Job, TimerQueue
from blockpost.nodes.base.wiring import FIELD
from blockpost.runtime.faults.outages import Outages
from blockpost.runtime.host import NodeHost
from blockpost.runtime.links.external_links import ExternalLinks
from blockpost.runtime.network.sockets import PATIENCE_MS
from blockpost.runtime.paced.clock import Clock

_JOB_POLL_MS = 1


class Transport(Protocol):
    """What carries a node's messages over ZeroMQ. It never waits."""

    def check(self) -> None:
        """Raises StoppedError."""

    def polled(self) -> list["zmq.Socket[bytes]"]: ...

    def carries(self, peer: str) -> bool: ...

    def offer(self, peer: str, data: bytes) -> bool:
        """False if it is dropped."""

    def messages(self, ready: list[Any]) -> Iterator[tuple[str, bytes | None]]:
        """With its peer. None says that the peer is back."""


def run_paced(
    host: NodeHost,
    transport: Transport,
    external_links: ExternalLinks,
    clock: Clock,
    interventions: SimpleQueue[Intervention],
    restarted: Restarted | None = None,
) -> None:
    """Another thread may change the clock, and add interventions."""
    with ThreadPoolExecutor(1) as worker:
        _Pacer(host, transport, external_links, worker, clock).run(interventions, restarted)


class _Pacer:
    def __init__(
        self,
        host: NodeHost,
        transport: Transport,
        external_links: ExternalLinks,
        worker: ThreadPoolExecutor,
        clock: Clock,
    ) -> None:
        self._host, self._node, self._worker, self._clock = host, host.node, worker, clock
        self._transport, self._external_links = transport, external_links
        self._outages = Outages(host.wiring.name, host.config.scenario)
        self._poller, self._polled = zmq.Poller(), dict[Any, int]()
        self._idle_s = time.monotonic()  # when there was last nothing waiting
        self._jobs: list[tuple[Future[Any], Job]] = []
        self._dropping: set[str] = set()
        self._in_transit = TimerQueue(0)  # telegrams that an impaired link delays
        host.clock_ms = host.node.timers.now_ms

    def _clock_ms(self) -> int:
        """It never goes back, even if news of a pause has come late."""
        host = self._host
        host.clock_ms = min(max(host.clock_ms, min(self._clock.now_ms(), self._horizon_ms())), self._node.end_ms)
        return host.clock_ms

    def _horizon_ms(self) -> int:
        """The field waits for an interlocking whose clock it steps."""
        return min(self._external_links.hold_ms, self._external_links.due_ms)

    def run(self, interventions: SimpleQueue[Intervention], restarted: Restarted | None) -> None:
        host, node = self._host, self._node
        if restarted:
            # The railway has run on meanwhile, so the field has that to work through. The centre has done nothing.
            host.intervene(self._catch_up() if node.name == FIELD else self._clock_ms(), restarted)
        self._collect()
        for peer, news in self._external_links.device_news():
            host.receive(node.timers.now_ms, peer, news)
            self._collect()
        while (now_ms := self._catch_up()) < node.end_ms:
            self._transport.check()
            if (pace := self._clock.pace()).speed != node.pacing.speed:
                self._intervene(NewSpeed(pace.speed))
            while not interventions.empty():
                self._intervene(interventions.get())
            host.serve_clients(now_ms, self._intervene)
            received = self._external_links.received(0 if pace.is_paused else pace.speed)
            for peer, data in chain(self._transport.messages(self._ready()), received):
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
            if answer := host.plug_in_answer():
                self._intervene(answer)
            host.save_if_due()

    def _ready(self) -> list[Any]:
        """Waits until there is something to do."""
        sockets = self._transport.polled() + ([self._host.listener.socket] if self._host.listener else [])
        if (interests := dict.fromkeys(sockets, POLLIN) | self._external_links.interests()) != self._polled:
            for fd in self._polled.keys() | interests.keys():
                events = interests.get(fd, 0)
                self._poller.register(fd, zmq.POLLIN * bool(events & POLLIN) | zmq.POLLOUT * bool(events & POLLOUT))
            self._polled = interests
        if ready := self._poller.poll(0):
            self._host.lateness.note_behind(time.monotonic() - self._idle_s)
        else:
            is_planning = self._jobs or (self._host.plug_in and self._host.plug_in.is_busy)
            longest_ms = self._external_links.wait_ms(_JOB_POLL_MS if is_planning else PATIENCE_MS)
            due_ms = min(self._host.due_ms(), self._in_transit.due_ms(), self._node.end_ms, self._external_links.due_ms)
            wait_s = inf if due_ms > self._external_links.hold_ms else self._clock.wait_s(due_ms)
            ready = self._poller.poll(ceil(min(wait_s * 1000, longest_ms)))
            self._idle_s = time.monotonic()
        return [socket for socket, _ in ready]

    def _receive(self, peer: str, data: bytes) -> None:
        if not self._is_cut_off(peer, now_ms := self._catch_up()):
            self._host.receive(now_ms, peer, data)
            self._collect()

    def _is_cut_off(self, peer: str, now_ms: int) -> bool:
        return bool(self._outages.faults) and peer not in (DEVICES, INTERLOCKING) and self._outages.is_cut_off(now_ms)

    def _intervene(self, what: Intervention) -> InterventionResult:
        verdict = self._host.intervene(now_ms := self._catch_up(), what)
        self._outages.note(now_ms, what)
        self._collect()
        return verdict

    def _catch_up(self) -> int:
        """Runs each timer at the time it was set for, however late it is now. Returns the time."""
        now_ms = self._clock_ms()
        while (due_ms := self._host.due_ms()) <= now_ms and due_ms < self._node.end_ms:
            if (late_ms := self._clock.late_ms(due_ms)) is not None:
                self._host.lateness.note(late_ms)
            self._host.wake(due_ms)
            self._collect()
            now_ms = self._host.clock_ms = max(due_ms, min(now_ms, self._horizon_ms()))
        self._in_transit.run(now_ms)
        return now_ms

    def _collect(self) -> None:
        outbox = self._node.outbox
        while outbox.jobs:
            self._jobs.append((self._worker.submit((job := outbox.jobs.pop(0)).work), job))
        if outbox.messages and self._host.is_durable:
            self._host.commit()
        for peer, sent in self._host.take_messages():
            if self._is_cut_off(peer, self._node.timers.now_ms):
                continue
            if peer not in self._host.links.impairments:
                self._send(peer, sent)
                continue
            for at_ms, data in self._host.links.impairments[peer].carry(self._node.timers.now_ms, sent):
                self._in_transit.at(at_ms, partial(self._send, peer, data))
        self._in_transit.run(self._node.timers.now_ms)
        if outbox.logs:
            self._host.write_logs()

    def _send(self, peer: str, data: bytes) -> None:
        if peer in self._external_links.links or not self._transport.carries(peer):
            self._external_links.send(peer, data)
        elif self._transport.offer(peer, data):
            self._dropping.discard(peer)
        elif peer not in self._dropping:
            # Nobody waits for a slow peer. Sequence numbers will tell it what it has missed.
            self._dropping.add(peer)
            self._host.log("error", "peer is away, or not keeping up; dropping messages", peer=peer)
