"""A node's field links and device channels in the runtime: what faults do to them, and the last telegrams seen."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from blockpost.nodes.base.wiring import FIELD, NodeWiring, comms_name
from blockpost.protocol.field.impairment import Impairment, ImpairmentPeriod
from blockpost.runtime.config import RunConfig
from blockpost.topology.model.disturbances import LinkFault

MOST_TAPPED = 40

Tapped = tuple[int, int, bool, bytes]  # a serial number, the time, whether it came from the field, and the telegram


class LinkImpairments:
    """On a field link the sending end does the damage. On a channel the field does it, both ways."""

    def __init__(self, wiring: NodeWiring, config: RunConfig) -> None:
        self._name, self._seed = wiring.name, config.seed
        self._peers = [peer for peer in wiring.peers if FIELD in (wiring.name, peer)]
        self.impairments: dict[str, Impairment] = {}  # by peer
        self._of_devices: dict[tuple[str, int, bool], Impairment] = {}  # by name, channel, and whether towards it
        self._injected: dict[int, list[tuple[Impairment, int]]] = {}
        self.tapped: deque[Tapped] = deque(maxlen=MOST_TAPPED)
        for fault in config.scenario.disturbances.links:
            self._impair(fault)

    def inject(self, identifier: int, fault: LinkFault) -> None:
        self._injected[identifier] = self._impair(fault)

    def mend(self, identifier: int) -> None:
        for impairment, index in self._injected.pop(identifier, ()):
            impairment.periods[index] = replace(impairment.periods[index], until_ms=0)

    def carry(self, now_ms: int, peer: str, data: bytes) -> list[tuple[int, bytes]]:
        """What comes out at the far end, and when."""
        return self.impairments[peer].carry(now_ms, data) if peer in self.impairments else [(now_ms, data)]

    def carry_for_device(self, now_ms: int, way: tuple[str, int, bool], data: bytes) -> list[tuple[int, bytes]]:
        """What comes out at the far end, and after how long."""
        copies = self._of_devices[way].carry(now_ms, data) if way in self._of_devices else [(now_ms, data)]
        return [(at_ms - now_ms, copy) for at_ms, copy in copies]

    def tap(self, now_ms: int, peer: str, is_from_field: bool, data: bytes) -> None:
        if peer == FIELD:
            self.tapped.append((self.tapped[-1][0] + 1 if self.tapped else 1, now_ms, is_from_field, data))

    def _impair(self, fault: LinkFault) -> list[tuple[Impairment, int]]:
        shares, added = (fault.loss, fault.duplicate, fault.reorder, fault.corrupt), []
        period = ImpairmentPeriod(fault.at_ms, fault.until_ms, *shares, fault.delay_ms, fault.jitter_ms, fault.bit_rate)
        for impairment in self._of_channels(fault, fault.device) if fault.device else self._of_links(fault):
            added.append((impairment, len(impairment.periods)))
            impairment.periods.append(period)
        return added

    def _of_links(self, fault: LinkFault) -> Iterator[Impairment]:
        direction = "to-centre" if self._name == FIELD else "to-field"
        for peer in self._peers:
            comms = self._name if peer == FIELD else peer
            if fault.direction in (None, direction) and (fault.area is None or comms_name(fault.area) == comms):
                yield self.impairments.setdefault(peer, Impairment([], f"{self._seed}/{comms}/{direction}"))

    def _of_channels(self, fault: LinkFault, device: str) -> Iterator[Impairment]:
        for channel, direction in product((1, 2), ("to-centre", "to-field")):
            if fault.channel in (None, channel) and fault.direction in (None, direction):
                fresh = Impairment([], f"{self._seed}/{device}/{channel}/{direction}")
                yield self._of_devices.setdefault((device, channel, direction == "to-field"), fresh)
