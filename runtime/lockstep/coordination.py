"""Lockstep between processes. The field process coordinates it, and wakes only the nodes with pending events.

A round is a transmission cycle in which something happens. The field works through it first, then the comms nodes, and
then main, while the field is already on the next round. Messages go straight from node to node, in batches. Each node
tells the coordinator to whom it has sent a batch. The coordinator's next order to that receiver says which batches to
wait for.
"""

from collections.abc import Iterable
from dataclasses import replace
from enum import IntEnum

import msgpack

from blockpost.nodes.base.node import NEVER_MS
from blockpost.nodes.base.wiring import FIELD, MAIN, NodeWiring
from blockpost.runtime.lockstep.runner import LockstepRunner
from blockpost.runtime.network.sockets import Sockets

_pack = msgpack.Packer().pack


class _Stop(IntEnum):
    """In an order, in place of the round's limit."""

    FOR_GOOD = -1
    FOR_A_KILL = -2


def wired_for_lockstep(wiring: NodeWiring) -> NodeWiring:
    """The field and main are no peers, but the coordinator's orders must reach both."""
    if wiring.name == FIELD:
        return replace(wiring, above=[*wiring.above, MAIN])
    return replace(wiring, below=[*wiring.below, FIELD]) if wiring.name == MAIN else wiring


class Participant:
    def __init__(self, runner: LockstepRunner) -> None:
        self.runner = runner

    def run(self, sockets: Sockets) -> bool:
        """False at the end. True after a round in which any node is killed, with no batch left on its way."""
        runner = self.runner
        while True:
            sockets.check()
            limit_ms, from_field, senders = msgpack.unpackb(sockets.receive(FIELD))
            if from_field:
                runner.deliver(FIELD, from_field)
            for peer in senders:
                runner.deliver(peer, msgpack.unpackb(sockets.receive(peer)))
            if limit_ms < 0:
                return bool(limit_ms == _Stop.FOR_A_KILL)
            runner.run_until(limit_ms)
            to_field, sent = runner.outgoing.pop(FIELD, ()), []
            while runner.outgoing:
                peer, batch = runner.outgoing.popitem()
                sockets.send(peer, _pack(batch))
                sent.append((peer, min(batch)[0]))
            sockets.send(FIELD, _pack((runner.next_ms(), to_field, sent)))


class Coordinator:
    def __init__(self, runner: LockstepRunner) -> None:
        self.runner, self._comms, scenario = runner, runner.host.wiring.above, runner.host.config.scenario
        self._next_ms = dict.fromkeys([*self._comms, MAIN], scenario.start_ms)
        self._senders: dict[str, list[str]] = {name: [] for name in self._next_ms}  # of the batches that await each
        self._kills_ms = sorted((fault.at_ms for fault in scenario.disturbances.nodes if fault.is_kill), reverse=True)

    def run(self, sockets: Sockets) -> bool:
        """As for a participant."""
        runner, next_ms, kills_ms = self.runner, self._next_ms, self._kills_ms
        busy: list[str] = []  # main, while it is still on the last round
        limit_ms = 0
        while True:
            sockets.check()
            earliest_ms, end_ms = min(runner.next_ms(), *next_ms.values()), runner.node.end_ms
            if busy and earliest_ms >= min(limit_ms + runner.cycle_ms, end_ms):  # main may know of something sooner
                self._hear(sockets, [busy.pop()])
                continue
            if earliest_ms >= end_ms:
                self._order(sockets, next_ms, _Stop.FOR_GOOD)
                return False
            limit_ms = min(runner.end_of_cycle_ms(earliest_ms), end_ms)
            runner.run_until(limit_ms)
            self._hear(sockets, busy)
            for name, batch in runner.outgoing.items():
                next_ms[name] = min(next_ms[name], min(batch)[0])
            self._hear(sockets, self._order(sockets, [n for n in self._comms if next_ms[n] < limit_ms], limit_ms))
            busy = self._order(sockets, [MAIN] * (next_ms[MAIN] < limit_ms), limit_ms)
            if kills_ms and kills_ms[-1] < limit_ms:
                kills_ms[:] = [at_ms for at_ms in kills_ms if at_ms >= limit_ms]
                self._hear(sockets, busy)
                self._order(sockets, [*next_ms], _Stop.FOR_A_KILL)
                return True

    def _order(self, sockets: Sockets, names: Iterable[str], limit_ms: int) -> list[str]:
        for name in (names := list(names)):
            sockets.send(name, _pack((limit_ms, self.runner.outgoing.pop(name, ()), self._senders[name])))
            self._senders[name].clear()
            if limit_ms >= 0:
                self._next_ms[name] = NEVER_MS  # until it answers
        return names

    def _hear(self, sockets: Sockets, names: list[str]) -> None:
        next_ms = self._next_ms
        for name in names:
            own_ms, to_field, sent = msgpack.unpackb(sockets.receive(name))
            next_ms[name] = min(next_ms[name], own_ms)
            if to_field:
                self.runner.deliver(name, to_field)
            for peer, at_ms in sent:
                self._senders[peer].append(name)
                next_ms[peer] = min(next_ms[peer], at_ms)


LockstepRole = Coordinator | Participant


def role_for(runner: LockstepRunner) -> LockstepRole:
    return Coordinator(runner) if runner.node.name == FIELD else Participant(runner)
