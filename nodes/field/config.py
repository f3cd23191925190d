"""All that the field is given at its start."""

from collections.abc import Mapping
from dataclasses import dataclass

from blockpost.nodes.base.options import EndCondition, Mode, Policy
from blockpost.protocol.field.states import ElementKind
from blockpost.topology.model.disturbances import Fault, LinkFault, NodeFault, RandomDelays
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.timetable import Timetable


@dataclass(frozen=True, kw_only=True)
class FieldConfig:
    infrastructure: Infrastructure
    timetable: Timetable
    speed: float | None
    seed: int
    faults: tuple[Fault, ...]
    delays: Mapping[str, RandomDelays]  # by unit
    bound: tuple[tuple[ElementKind, int], ...]  # the elements that are real devices, by kind and index
    external_areas: tuple[str, ...]  # those that an interlocking in another process works

    # The local operators. Following the trains costs time, so there are none unless they can be called on.
    has_local_operators: bool
    mode: Mode  # at the start
    policy: Policy

    # When the run ends. A railway that waits for an outage to end, or for a scripted keypad line, is not stuck.
    until_ms: int | None
    ends: EndCondition
    outages: tuple[NodeFault | LinkFault, ...]
    keypad_times_ms: tuple[int, ...]
