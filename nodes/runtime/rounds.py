"""Lockstep between processes. In each round, every node sends each peer one batch, even an empty one.

A batch going up says where the round ends, and the earliest event known below. Main sends the earliest
of all back down, and the field skips every cycle before it. Nobody waits for that answer: it is used a
round late, so the field works on the next cycle while main works on this one.
"""

import msgpack

from blockpost.nodes.node import NEVER_MS
from blockpost.nodes.runtime.lockstep import Stepper
from blockpost.nodes.runtime.sockets import Sockets


class Rounds:
    def __init__(self, stepper: Stepper) -> None:
        self.stepper, scenario = stepper, stepper.node.setup.scenario
        self._reached_ms = 0
        self._quiet_until_ms = scenario.start_ms  # nothing happens anywhere before this
        self._kills_ms = sorted((fault.at_ms for fault in scenario.script.nodes if fault.is_kill), reverse=True)

    def run(self, sockets: Sockets) -> bool:
        """False at the end. True after a round in which any node is killed, with no batch left on its way."""
        stepper, place, kills_ms = self.stepper, self.stepper.host.place, self._kills_ms
        pack = msgpack.Packer().pack

        def send(peers: list[str], limit_ms: int | None, earliest_ms: int) -> None:
            for peer in peers:
                sockets.send(peer, pack((limit_ms, earliest_ms, stepper.outgoing.pop(peer, ()))))

        def receive(peer: str) -> tuple[int | None, int]:
            limit_ms, earliest_ms, batch = msgpack.unpackb(sockets.receive(peer))
            stepper.deliver(peer, batch)
            return limit_ms, earliest_ms

        while True:
            sockets.check()
            limit_ms, earliest_ms = None, NEVER_MS
            for peer in place.below:
                limit_ms, below_ms = receive(peer)
                earliest_ms = min(earliest_ms, below_ms)
            if not place.below:
                next_ms, end_ms = max(self._reached_ms, self._quiet_until_ms), stepper.node.end_ms
                limit_ms = None if next_ms >= end_ms else min(stepper.end_of_cycle_ms(next_ms), end_ms)
            if limit_ms is None:
                send(place.above, None, NEVER_MS)
                return False

            stepper.run_until(limit_ms)
            self._reached_ms, earliest_ms = limit_ms, min(earliest_ms, stepper.next_ms())
            send(place.below, limit_ms, self._quiet_until_ms if place.above else earliest_ms)
            send(place.above + place.beside, limit_ms, earliest_ms)
            for peer in place.beside:
                receive(peer)
            for peer in place.above:
                self._quiet_until_ms = max(self._quiet_until_ms, receive(peer)[1])
            if kills_ms and kills_ms[-1] < limit_ms:
                kills_ms[:] = [at_ms for at_ms in kills_ms if at_ms >= limit_ms]
                return True
