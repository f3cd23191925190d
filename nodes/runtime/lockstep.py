"""Virtual time for one node. Both runtimes use this, which is why they give the same journal.

Messages going up, from the field towards main, take a moment. Messages going down or sideways wait for
the next transmission cycle. So within one cycle, cause and effect run upwards only: the field can work
through a whole cycle alone, then each communication computer, and then main.

A stepper is the network around its node too, so it outlives a node that is killed.
"""

from functools import partial
from heapq import heappop, heappush
from typing import Any

from blockpost.nodes.interventions import Intervention, Line, Restarted, Verdict
from blockpost.nodes.node import NEVER_MS
from blockpost.nodes.runtime.host import Host, Start
from blockpost.nodes.runtime.outages import Outages
from blockpost.nodes.wiring import FIELD

UPWARD_LATENCY_MS = 20

Batch = list[tuple[int, bytes]]  # time of delivery, and message


class Stepper:
    def __init__(self, host: Host) -> None:
        self.host, self.node = host, host.node
        self.cycle_ms = host.node.setup.scenario.equipment.cycle_ms
        self._ranks = {peer: rank for rank, peer in enumerate(host.place.peers)}
        self._above = set(host.place.above)
        self._inbox: list[tuple[int, int, int, str, bytes]] = []
        self._received = 0
        self.outgoing: dict[str, Batch] = {}
        self._outages = Outages(host.place.name, host.node.setup.scenario)
        self._started_ms = -1
        self._killed_ms: int | None = None
        self._turn_ms = self._next_turn_ms()  # when it is next killed, or started again
        self._is_idle = False
        self.successor: Start | None = None  # once it is killed: at the end of the cycle, the runtime must `attach` one
        self._collect(self.node.agenda.now_ms)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("host", "node")}

    def attach(self, host: Host) -> None:
        self.host, self.node, self.successor = host, host.node, None

    def deliver(self, peer: str, batch: Batch) -> None:
        rank, outages = self._ranks[peer], self._outages
        for at_ms, data in batch:
            if not (outages.faults and outages.is_cut_off(at_ms)):
                self._received += 1
                heappush(self._inbox, (at_ms, rank, self._received, peer, data))

    def next_ms(self) -> int:
        """The earliest event here, or that this node has caused elsewhere and not yet handed over."""
        earliest_ms = NEVER_MS if self._is_idle else self.node.due_ms()
        if self._inbox and self._inbox[0][0] < earliest_ms:
            earliest_ms = self._inbox[0][0]
        for batch in self.outgoing.values():
            earliest_ms = min(earliest_ms, min(batch)[0])
        return earliest_ms if earliest_ms < self._turn_ms else self._turn_ms

    def end_of_cycle_ms(self, at_ms: int) -> int:
        return (at_ms // self.cycle_ms + 1) * self.cycle_ms

    def run_until(self, limit_ms: int) -> None:
        """Handles every event before `limit_ms`. At equal times, messages come before timers."""
        while self._turn_ms < limit_ms:
            self._run_until(self._turn_ms)
            self._turn(self._turn_ms)
        self._run_until(limit_ms)
        host, now_ms = self.host, self.node.agenda.now_ms
        if not self._is_idle and host.save_if_due() and self.node.setup.speed is None:
            host.serve_clients(now_ms, partial(self.intervene, now_ms))

    def _run_until(self, limit_ms: int) -> None:
        host, node, inbox = self.host, self.node, self._inbox
        while self._is_idle and inbox and inbox[0][0] < limit_ms:
            heappop(inbox)
        while not self._is_idle:
            now_ms = node.due_ms()
            if inbox and inbox[0][0] <= now_ms and inbox[0][0] < limit_ms:
                now_ms, _, _, peer, data = heappop(inbox)
                host.receive(now_ms, peer, data)
            elif now_ms < limit_ms:
                host.wake(now_ms)
            else:
                break
            self._collect(now_ms)

    def _turn(self, now_ms: int) -> None:
        """The railway runs on, unheard, while the field's process is dead."""
        if self._killed_ms is None:
            self._killed_ms, self._is_idle = now_ms, self.node.name != FIELD
            self.successor = Start.COLD if self._outages.is_wiped(now_ms) else Start.WARM
            self._turn_ms = self._next_turn_ms()
        else:
            is_cold = self._outages.is_wiped(self._killed_ms)
            self._started_ms, self._killed_ms, self._is_idle = now_ms, None, False
            self.intervene(now_ms, Restarted(is_cold))

    def _next_turn_ms(self) -> int:
        if self._killed_ms is None:
            return self._outages.next_kill_ms(self._started_ms)
        return self._outages.restart_ms(self.end_of_cycle_ms(self._killed_ms))

    def intervene(self, now_ms: int, what: Intervention) -> Verdict:
        """`now_ms` lies between the last limit and the next event of any node."""
        self._outages.note(now_ms, what)
        self._turn_ms = self._next_turn_ms()
        if self._is_idle:
            return f"{self.node.name} is dead" if isinstance(what, Line) else None
        verdict = self.host.intervene(now_ms, what)
        self._collect(now_ms)
        return verdict

    def _collect(self, now_ms: int) -> None:
        host, outbox = self.host, self.node.outbox
        while True:
            if outbox.messages:
                self._post(now_ms, host.take_messages())
            if not outbox.jobs:
                break
            job = outbox.jobs.pop(0)
            host.finish(job, job.work())
        if outbox.logs:
            host.write_logs()

    def _post(self, now_ms: int, messages: list[tuple[str, bytes]]) -> None:
        if self._outages.faults and self._outages.is_cut_off(now_ms):
            return
        impairments = self.host.links.impairments
        for peer, sent in messages:
            for at_ms, data in impairments[peer].carry(now_ms, sent) if peer in impairments else [(now_ms, sent)]:
                arrives_ms = at_ms + UPWARD_LATENCY_MS if peer in self._above else self.end_of_cycle_ms(at_ms)
                self.outgoing.setdefault(peer, []).append((arrives_ms, data))
