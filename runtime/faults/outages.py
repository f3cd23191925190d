"""When one node is dead or cut off, by the scenario's events or on demand."""

from dataclasses import replace

from blockpost.nodes.base.interventions import Injection, Intervention, Mending
from blockpost.nodes.base.node import NEVER_MS
from blockpost.topology.model.disturbances import NodeFault
from blockpost.topology.model.scenario import Scenario


class Outages:
    """Periods that overlap are one."""

    def __init__(self, name: str, scenario: Scenario) -> None:
        self._name = name
        self.faults = {
            -number: replace(fault, at_ms=max(fault.at_ms, scenario.start_ms))
            for number, fault in enumerate(scenario.disturbances.nodes)
            if fault.node == name and _end_ms(fault) > scenario.start_ms
        }

    def note(self, now_ms: int, what: Intervention) -> None:
        if isinstance(what, Injection) and what.node and what.node.node == self._name:
            self.faults[what.id] = replace(what.node, at_ms=now_ms)
        elif isinstance(what, Mending) and what.id in self.faults:
            self.faults[what.id] = replace(self.faults[what.id], until_ms=now_ms)

    def is_cut_off(self, now_ms: int) -> bool:
        return any(fault.at_ms <= now_ms < _end_ms(fault) for fault in self.faults.values())

    def next_kill_ms(self, after_ms: int) -> int:
        """The first that is later than that."""
        return min((fault.at_ms for fault in self._kills() if fault.at_ms > after_ms), default=NEVER_MS)

    def restart_ms(self, soonest_ms: int) -> int:
        for fault in sorted(self._kills(), key=lambda fault: fault.at_ms):
            if fault.at_ms <= soonest_ms:
                soonest_ms = max(soonest_ms, _end_ms(fault))
        return soonest_ms

    def is_wiped(self, killed_ms: int) -> bool:
        return any(fault.is_wiped and killed_ms <= fault.at_ms <= self.restart_ms(killed_ms) for fault in self._kills())

    def _kills(self) -> list[NodeFault]:
        return [fault for fault in self.faults.values() if fault.is_kill]


def _end_ms(fault: NodeFault) -> int:
    return NEVER_MS if fault.until_ms is None else fault.until_ms
