"""Virtual time for one node. Both runtimes use this, which is why they give the same journal.

Messages going up, from the field towards main, take a moment. Messages going down or sideways wait for
the next transmission cycle. So within one cycle, cause and effect run upwards only: the field can work
through a whole cycle alone, then each communication computer, and then main.

A runner is the network around its node too, so it outlives a node that is killed.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from blockpost.ext.kernel.mailbox import Mailbox
from blockpost.nodes.base.interventions import Intervention, InterventionResult, KeypadLine, Restarted
from blockpost.nodes.base.wiring import FIELD
from blockpost.runtime.faults.outages import Outages
from blockpost.runtime.host import NodeHost, StartMode

Batch = list[tuple[int, bytes]]  # time of delivery, and message


class LockstepRunner:
    def __init__(self, host: NodeHost) -> None:
        self.host, self.node = host, host.node
        self.cycle_ms = host.config.scenario.infrastructure.equipment.cycle_ms
        self._mailbox = Mailbox(host.wiring.peers, host.wiring.above, self.cycle_ms)
        self.outgoing = self._mailbox.outgoing
        self._outages = Outages(host.wiring.name, host.config.scenario)
        self._started_ms = -1
        self._killed_ms: int | None = None
        self._turn_ms = self._next_turn_ms()  # when it is next killed, or started again
        self.is_idle = False
        self.successor: StartMode | None = (
            None  # once it is killed: at the end of the cycle, the runtime must `attach` one
        )
        self._collect(self.node.timers.now_ms)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("host", "node")}

    def attach(self, host: NodeHost) -> None:
        self.host, self.node, self.successor = host, host.node, None

    def deliver(self, peer: str, batch: Batch) -> None:
        if self._outages.faults:
            batch = [message for message in batch if not self._outages.is_cut_off(message[0])]
        self._mailbox.deliver(peer, batch)

    def next_ms(self) -> int:
        """The earliest event here, or that this node has caused elsewhere and not yet handed over."""
        return self._mailbox.next_ms(None if self.is_idle else self.host, self._turn_ms)

    def end_of_cycle_ms(self, at_ms: int) -> int:
        return self._mailbox.end_of_cycle_ms(at_ms)

    def run_until(self, limit_ms: int) -> None:
        """Handles every event before `limit_ms`."""
        while self._turn_ms < limit_ms:
            self._run_until(self._turn_ms)
            self._turn(self._turn_ms)
        self._run_until(limit_ms)
        if not self.is_idle and self.host.save_if_due() and self.node.pacing.speed is None:
            now_ms = self.node.timers.now_ms
            self.host.serve_clients(now_ms, partial(self.intervene, now_ms))

    def _run_until(self, limit_ms: int) -> None:
        if self.is_idle:
            self._mailbox.discard_until(limit_ms)
            return
        while (now_ms := self._mailbox.serve(self.host, limit_ms, self._carrier())) is not None:
            self._collect(now_ms)

    def _turn(self, now_ms: int) -> None:
        """The railway runs on, unheard, while the field's process is dead."""
        if self._killed_ms is None:
            self._killed_ms, self.is_idle = now_ms, self.node.name != FIELD
            self.successor = StartMode.COLD if self._outages.is_wiped(now_ms) else StartMode.WARM
            self._turn_ms = self._next_turn_ms()
        else:
            is_cold = self._outages.is_wiped(self._killed_ms)
            self._started_ms, self._killed_ms, self.is_idle = now_ms, None, False
            self.intervene(now_ms, Restarted(is_cold))

    def _next_turn_ms(self) -> int:
        if self._killed_ms is None:
            return self._outages.next_kill_ms(self._started_ms)
        return self._outages.restart_ms(self.end_of_cycle_ms(self._killed_ms))

    def intervene(self, now_ms: int, what: Intervention) -> InterventionResult:
        """`now_ms` lies between the last limit and the next event of any node."""
        self._outages.note(now_ms, what)
        self._turn_ms = self._next_turn_ms()
        if self.is_idle:
            return f"{self.node.name} is dead" if isinstance(what, KeypadLine) else None
        verdict = self.host.intervene(now_ms, what)
        self._collect(now_ms)
        return verdict

    def _collect(self, now_ms: int) -> None:
        host, jobs = self.host, self.node.outbox.jobs
        self._mailbox.collect(host, now_ms, self._carrier())
        while jobs:
            job = jobs.pop(0)
            host.finish(job, job.work())
            if host.plug_in and self.node.pacing.speed is None and (answer := host.await_plug_in()):
                host.intervene(now_ms, answer)
            self._mailbox.collect(host, now_ms, self._carrier())
        host.write_logs()

    def _carrier(self) -> Callable[[int, str, bytes], Batch] | None:
        return self._carry if self._outages.faults or self.host.links.impairments else None

    def _carry(self, now_ms: int, peer: str, data: bytes) -> Batch:
        return [] if self._outages.is_cut_off(now_ms) else self.host.links.carry(now_ms, peer, data)
