"""The configuration of a whole run, and the part of it that each node is given."""

from dataclasses import dataclass

from blockpost.nodes.base.interlocking_messages import INTERLOCKING
from blockpost.nodes.base.options import EndCondition, Mode, PlugIn, Policy
from blockpost.nodes.base.wiring import FIELD, node_wirings
from blockpost.nodes.comms.config import CommsConfig
from blockpost.nodes.field.config import FieldConfig
from blockpost.nodes.main.config import Carryover, MainConfig
from blockpost.protocol.field.states import ElementKind
from blockpost.topology.model.disturbances import NodeFault
from blockpost.topology.model.scenario import Scenario


@dataclass(frozen=True)
class RunConfig:
    """Only the runtime sees this. A node of the centre never gets the seed or the disturbances."""

    scenario: Scenario
    seed: int = 0
    until_ms: int | None = None
    speed: float | None = None  # at the start; None is lockstep
    mode: Mode = Mode.AUTO  # at the start
    policy: Policy = Policy.OPTIMISE
    save_at_ms: tuple[int, ...] = ()  # when main writes the situation out
    has_console: bool = False  # or a describer feed, which is a client like it
    ends: EndCondition = EndCondition.WHEN_STUCK
    bound: tuple[tuple[ElementKind, int], ...] = ()  # the elements that are real devices, by kind and index
    devices: tuple[str, ...] = ()  # and their names
    absent: tuple[str, ...] = ()  # nodes that someone else's equipment stands in for
    has_real_links: bool = False
    external_areas: tuple[str, ...] = ()  # those that an interlocking in another process works
    feed_address: str | None = None  # where the describer feed is served
    plug_in: PlugIn | None = None  # for main; `policy` stands in when it fails
    reports_plan: bool = False  # for the bench
    runs_interlocking: bool = False  # that is ours, and the supervisor starts it

    @property
    def nodes(self) -> list[str]:
        return [wiring.name for wiring in node_wirings(self.scenario.layout) if wiring.name not in self.absent]

    @property
    def is_open(self) -> bool:
        """Whether a console can attach."""
        return self.has_console or self.speed is not None

    def objection_to(self, fault: NodeFault) -> str | None:
        if fault.node == INTERLOCKING and not self.runs_interlocking:
            return "the interlocking can be killed only in a run that starts it, with --interlocking"
        if fault.node in self.absent:
            return f"{fault.node} is external, so it cannot be killed or cut off from here"
        if fault.is_kill and fault.node == FIELD and self.has_real_links:
            return "the field cannot be killed while it holds real links or devices; isolate it instead"
        return None

    def for_field(self) -> FieldConfig:
        disturbances = self.scenario.disturbances
        may_be_typed = self.is_open or self.ends is EndCondition.NEVER
        is_scripted = any(Mode.MONITOR in line.text.lower() for line in disturbances.keypad)
        return FieldConfig(
            infrastructure=self.scenario.infrastructure,
            timetable=self.scenario.timetable,
            speed=self.speed,
            seed=self.seed,
            faults=disturbances.faults,
            delays=disturbances.delays,
            bound=self.bound,
            external_areas=self.external_areas,
            has_local_operators=self.mode is Mode.MONITOR or may_be_typed or is_scripted,
            mode=self.mode,
            policy=self.policy,
            until_ms=self.until_ms,
            ends=self.ends,
            outages=(*disturbances.nodes, *disturbances.links),
            keypad_times_ms=tuple(line.at_ms for line in disturbances.keypad),
        )

    def for_comms(self, area: str) -> CommsConfig:
        return CommsConfig(
            area=area,
            infrastructure=self.scenario.infrastructure,
            timetable=self.scenario.timetable,
            speed=self.speed,
            absent=self.absent,
        )

    def for_main(self, carryover: Carryover | None = None) -> MainConfig:
        return MainConfig(
            infrastructure=self.scenario.infrastructure,
            timetable=self.scenario.timetable,
            speed=self.speed,
            absent=self.absent,
            mode=self.mode,
            policy=self.policy,
            save_at_ms=self.save_at_ms,
            until_ms=self.until_ms,
            has_plug_in=self.plug_in is not None,
            reports_plan=self.reports_plan,
            carryover=carryover,
        )
