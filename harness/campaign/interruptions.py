"""When the faults of a run held up an area's comms node. A loss that overlaps such a time lasts longer."""

from collections.abc import Iterable
from math import inf
from typing import NamedTuple

from blockpost.topology.model.disturbances import Fault, LinkFault, NodeFault
from blockpost.topology.model.node_names import FIELD, MAIN, comms_name
from blockpost.topology.model.scenario import Scenario

CATCHING_UP_MS = 70_000  # A gap may not show until the next full status, which comes once a minute.


class Period(NamedTuple):
    at_ms: float
    until_ms: float

    @classmethod
    def of(cls, fault: Fault | LinkFault | NodeFault, longer_by_ms: int = 0) -> "Period":
        return cls(fault.at_ms, inf if fault.until_ms is None else fault.until_ms + longer_by_ms)

    def has(self, at_ms: float) -> bool:
        return self.at_ms <= at_ms <= self.until_ms

    def overlaps(self, other: "Period") -> bool:
        return self.at_ms <= other.until_ms and other.at_ms <= self.until_ms


class Interruptions:
    def __init__(self, periods: Iterable[Period]) -> None:
        self._periods = sorted(periods)

    def after(self, at_ms: float, work_ms: int) -> float:
        """The end of the first undisturbed `work_ms` from this time on."""
        for period in self._periods:
            if period.at_ms <= at_ms + work_ms:
                at_ms = max(at_ms, period.until_ms)
        return at_ms + work_ms

    def before(self, at_ms: float) -> float:
        """Since when the node has been held up without a break. It is the time given if the node is not held up."""
        for period in reversed(self._periods):
            if period.at_ms < at_ms <= period.until_ms:
                return self.before(period.at_ms)
        return at_ms


def interruptions(scenario: Scenario, area: str, with_main: bool) -> Interruptions:
    """Tracking needs the field, and waits for a neighbour's handover. It needs main only to have its results stored."""
    layout, script = scenario.layout, scenario.disturbances
    areas = [layout.sections[edge.section].area for edge in layout.edges]
    nearby = {areas[onward] for edge, own in enumerate(areas) if own == area for onward in layout.after(edge)}
    nodes = {FIELD, *map(comms_name, {area, *nearby}), *([MAIN] if with_main else [])}
    faults: list[LinkFault | NodeFault] = [f for f in script.links if f.area in (None, area) and not f.device]
    faults += [fault for fault in script.nodes if fault.node in nodes]
    return Interruptions(Period.of(fault, CATCHING_UP_MS) for fault in faults)
