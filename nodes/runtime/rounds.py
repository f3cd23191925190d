"""Lockstep between processes. In each round, every node sends each peer one batch, even an empty one.

A batch going up says where the round ends, and the earliest event known below. Main sends the earliest
of all back down, and the field skips every cycle before it. Nobody waits for that answer: it is used a
round late, so the field works on the next cycle while main works on this one.
"""

import msgpack

from blockpost.nodes.node import NEVER_MS
from blockpost.nodes.runtime.host import Host
from blockpost.nodes.runtime.lockstep import Stepper
from blockpost.nodes.runtime.sockets import Sockets


def run_rounds(host: Host, sockets: Sockets) -> None:
    place, stepper = host.place, Stepper(host)
    pack = msgpack.Packer().pack

    def send(peers: list[str], limit_ms: int | None, earliest_ms: int) -> None:
        for peer in peers:
            sockets.send(peer, pack((limit_ms, earliest_ms, stepper.outgoing.pop(peer, ()))))

    def receive(peer: str) -> tuple[int | None, int]:
        limit_ms, earliest_ms, batch = msgpack.unpackb(sockets.receive(peer))
        stepper.deliver(peer, batch)
        return limit_ms, earliest_ms

    limit_ms: int | None = None
    quiet_until_ms = host.node.agenda.now_ms  # nothing happens anywhere before this
    while True:
        sockets.check()
        is_first_round, reached_ms, earliest_ms = limit_ms is None, limit_ms or 0, NEVER_MS
        if not is_first_round:
            for peer in place.beside:
                receive(peer)
            for peer in place.above:
                quiet_until_ms = max(quiet_until_ms, receive(peer)[1])
        for peer in place.below:
            limit_ms, below_ms = receive(peer)
            earliest_ms = min(earliest_ms, below_ms)
        if not place.below:
            next_ms, end_ms = max(reached_ms, quiet_until_ms), host.node.end_ms
            limit_ms = None if next_ms >= end_ms else min(stepper.end_of_cycle_ms(next_ms), end_ms)
        if limit_ms is None:
            send(place.above, None, NEVER_MS)
            return

        stepper.run_until(limit_ms)
        earliest_ms = min(earliest_ms, stepper.next_ms())
        send(place.below, limit_ms, quiet_until_ms if place.above else earliest_ms)
        send(place.above + place.beside, limit_ms, earliest_ms)
