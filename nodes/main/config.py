"""All that the main computer is given at its start."""

from dataclasses import dataclass

from msgspec import Struct

from blockpost.nodes.base.options import Mode, Policy
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.timetable import Timetable


class Carryover(Struct, frozen=True):
    """What main takes from the journal so far, when it has to go on with it but cannot replay its recording."""

    at_ms: int
    mode: Mode
    last_alarm_id: int
    last_proposal_id: int
    trains: tuple[str, ...]  # the numbers that have been announced


@dataclass(frozen=True, kw_only=True)
class MainConfig:
    infrastructure: Infrastructure
    timetable: Timetable
    speed: float | None
    absent: tuple[str, ...]  # nodes that someone else's equipment stands in for
    mode: Mode  # at the start
    policy: Policy
    save_at_ms: tuple[int, ...]  # when to write the situation out
    until_ms: int | None
    has_plug_in: bool = False
    reports_plan: bool = False  # for the bench
    carryover: Carryover | None = None
