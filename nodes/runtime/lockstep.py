"""Virtual time for one node. Both runtimes use this, which is why they give the same journal.

Messages going up, from the field towards main, take a moment. Messages going down or sideways wait for
the next transmission cycle. So within one cycle, cause and effect run upwards only: the field can work
through a whole cycle alone, then each communication computer, and then main.
"""

from functools import partial
from heapq import heappop, heappush

from blockpost.nodes.interventions import Intervention, Verdict
from blockpost.nodes.runtime.host import Host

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
        self._collect(self.node.agenda.now_ms)

    def deliver(self, peer: str, batch: Batch) -> None:
        rank = self._ranks[peer]
        for at_ms, data in batch:
            self._received += 1
            heappush(self._inbox, (at_ms, rank, self._received, peer, data))

    def next_ms(self) -> int:
        """The earliest event here, or that this node has caused elsewhere and not yet handed over."""
        earliest_ms = min(self.node.due_ms(), self._inbox[0][0]) if self._inbox else self.node.due_ms()
        for batch in self.outgoing.values():
            earliest_ms = min(earliest_ms, min(batch)[0])
        return earliest_ms

    def end_of_cycle_ms(self, at_ms: int) -> int:
        return (at_ms // self.cycle_ms + 1) * self.cycle_ms

    def run_until(self, limit_ms: int) -> None:
        """Handles every event before `limit_ms`. At equal times, messages come before timers."""
        host, node, inbox = self.host, self.node, self._inbox
        while True:
            now_ms = node.due_ms()
            if inbox and inbox[0][0] <= now_ms and inbox[0][0] < limit_ms:
                now_ms, _, _, peer, data = heappop(inbox)
                host.receive(now_ms, peer, data)
            elif now_ms < limit_ms:
                host.wake(now_ms)
            else:
                break
            self._collect(now_ms)
        if host.save_if_due() and node.setup.speed is None:
            host.serve_clients(node.agenda.now_ms, partial(self.intervene, node.agenda.now_ms))

    def intervene(self, now_ms: int, what: Intervention) -> Verdict:
        """`now_ms` lies between the last limit and the next event of any node."""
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
        impairments = self.host.links.impairments
        for peer, sent in messages:
            for at_ms, data in impairments[peer].carry(now_ms, sent) if peer in impairments else [(now_ms, sent)]:
                arrives_ms = at_ms + UPWARD_LATENCY_MS if peer in self._above else self.end_of_cycle_ms(at_ms)
                self.outgoing.setdefault(peer, []).append((arrives_ms, data))
