"""Everything that has passed over a run's links and its bus, read from the nodes' recordings as they grow.

So a tap costs the run nothing, misses nothing, and shows each message as it arrived, damage and all.
"""

import time
from collections.abc import Iterator, Sequence
from heapq import merge
from pathlib import Path
from threading import Event

from blockpost.analysis.captures.packets import rasta_packet
from blockpost.nodes.base.device_messages import DEVICES
from blockpost.nodes.base.interlocking_messages import INTERLOCKING
from blockpost.nodes.base.wiring import FIELD, comms_name
from blockpost.protocol.capture import pcap
from blockpost.protocol.capture.pcap import Packet
from blockpost.runtime.network.endpoints import read_endpoints
from blockpost.runtime.recovery.recording import (
    FROM_DEVICE,
    NOT_PEERS,
    NOTES,
    TO_DEVICE,
    TO_PEER,
    Input,
    Recording,
    recordings,
)
from blockpost.topology.errors import InputError, unknown
from blockpost.topology.model.layout import Layout

BUS = "bus"
POLL_S = 0.1


def tap(folder: Path, layout: Layout, wanted: Sequence[str], from_ms: int | None, stop: Event) -> Iterator[Packet]:
    """`wanted` are areas, devices, "interlocking" and "bus"; none means all.

    Of a live run it gives, by default, what is new. Raises InputError.
    """
    is_live = read_endpoints(folder) is not None
    nodes = recordings(folder, layout)
    header = next(iter(nodes.values())).header
    known = [*layout.areas, *header.devices, *[INTERLOCKING] * bool(header.external_areas), BUS]
    for name in wanted:
        if name not in known:
            raise InputError(f"--on: {unknown('link', name, known)}")
    chosen = {comms_name(name) if name in layout.areas else name for name in wanted}
    return _follow(folder, nodes, chosen, from_ms, is_live, stop)


def _follow(
    folder: Path, nodes: dict[str, Recording], chosen: set[str], from_ms: int | None, is_live: bool, stop: Event
) -> Iterator[Packet]:
    def new_packets() -> Iterator[Packet]:
        return merge(
            *(_packets(node, recording.read(), chosen) for node, recording in nodes.items()), key=lambda p: p.at_us
        )

    if is_live and from_ms is None:
        for _ in new_packets():
            pass
    while True:
        is_last = read_endpoints(folder) is None
        for packet in new_packets():
            if stop.is_set():
                return
            if packet.at_us >= (from_ms or 0) * 1000:
                yield packet
        if is_last or stop.is_set():
            return
        time.sleep(POLL_S)


def _interlocking_packet(at_us: int, mark: str, data: bytes) -> Packet:
    if mark in (TO_DEVICE, FROM_DEVICE):
        return rasta_packet(at_us, "railway", mark == FROM_DEVICE, data)
    return Packet(at_us, pcap.TELEGRAMS, " > ".join(("railway", INTERLOCKING)[:: 1 if mark == TO_PEER else -1]), data)


def _packets(node: str, inputs: Iterator[Input], chosen: set[str]) -> Iterator[Packet]:
    for _, now_ms, source, data in inputs:
        mark, rest = source[:1], source[1:]
        if rest == INTERLOCKING and mark in NOTES:
            link, packet = rest, _interlocking_packet(now_ms * 1000, mark, data)
        elif mark in (TO_DEVICE, FROM_DEVICE):
            link, packet = rest, rasta_packet(now_ms * 1000, rest, mark == TO_DEVICE, data)
        elif source not in (*NOT_PEERS, DEVICES, INTERLOCKING):
            ends = (node, rest) if mark == TO_PEER else (source, node)
            link = BUS if FIELD not in ends else ends[ends[0] == FIELD]
            packet = Packet(now_ms * 1000, pcap.BUS if link == BUS else pcap.TELEGRAMS, " > ".join(ends), data)
        else:
            continue
        if not chosen or link in chosen:
            yield packet
