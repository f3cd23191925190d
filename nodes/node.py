"""What every node is: a deterministic state machine that reads no clock, socket, file or global random state.

A runtime hands it messages and the time, wakes it when `due_ms` says, and empties its outbox.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from blockpost.ext.agenda import NEVER_MS as NEVER_MS
from blockpost.ext.agenda import Agenda as Agenda
from blockpost.ext.agenda import Timer as Timer
from blockpost.ext.agenda import first_due_ms
from blockpost.nodes.interventions import Intervention, Verdict
from blockpost.nodes.wiring import FIELD, places
from blockpost.protocol.link import LAG_MS
from blockpost.topology.scenario import NodeFault, Scenario

Row = tuple[str | int | float | None, ...]


class Mode(StrEnum):
    """Who sets routes."""

    AUTO = "auto"  # main
    ADVISE = "advise"  # main, but it changes its plan only as the dispatcher agrees
    MANUAL = "manual"  # the dispatcher
    MONITOR = "monitor"  # local operators in the field; the centre only watches


class Policy(StrEnum):
    """How conflicts are settled."""

    OPTIMISE = "optimise"  # for the least weighted delay
    FCFS = "fcfs"  # first come, first served
    TIMETABLE = "timetable"  # in the planned order


class Ends(StrEnum):
    """When a run ends by itself."""

    WHEN_STUCK = "stuck"  # or when every train is done
    WHEN_DONE = "done"  # since someone may yet get stuck trains going
    NEVER = "never"


@dataclass
class Setup:
    """What all nodes of a run are given. Only the speed changes while it lasts."""

    scenario: Scenario
    seed: int = 0
    until_ms: int | None = None
    speed: float | None = None  # None is lockstep
    mode: Mode = Mode.AUTO  # at the start
    policy: Policy = Policy.OPTIMISE
    save_at_ms: tuple[int, ...] = ()  # when main writes the situation out
    has_console: bool = False
    ends: Ends = Ends.WHEN_STUCK
    bound: tuple[tuple[str, int], ...] = ()  # the elements that are real devices: kind and index
    devices: tuple[str, ...] = ()  # and their names
    absent: tuple[str, ...] = ()  # nodes that someone else's equipment stands in for
    has_real_links: bool = False

    def objection_to(self, fault: NodeFault) -> str | None:
        if fault.node in self.absent:
            return f"{fault.node} is external, so it cannot be killed or cut off from here"
        if fault.is_kill and fault.node == FIELD and self.has_real_links:
            return "the field cannot be killed while it holds real links or devices; isolate it instead"
        return None

    @property
    def nodes(self) -> list[str]:
        return [place.name for place in places(self.scenario.layout) if place.name not in self.absent]

    @property
    def is_open(self) -> bool:
        """Whether a console can attach."""
        return self.has_console or self.speed is not None

    @property
    def lag_ms(self) -> int:
        """Railway time that a busy machine may lose in a paced run; timeouts are stretched by it."""
        return round((self.speed or 0) * LAG_MS)


class Job(NamedTuple):
    """Long work that touches no node state. A paced runtime does it aside, and then calls `done`."""

    work: Callable[[], Any]
    done: Callable[[Any], None]


@dataclass(slots=True)
class Outbox:
    messages: list[tuple[str, bytes]] = field(default_factory=list)  # to a peer
    records: list[tuple[str, Row]] = field(default_factory=list)  # for a table
    logs: list[tuple[str, str, dict[str, object]]] = field(default_factory=list)  # level, event, details
    jobs: list[Job] = field(default_factory=list)
    files: list[tuple[str, bytes]] = field(default_factory=list)  # by their paths in the run's folder


class Node:
    def __init__(self, name: str, setup: Setup) -> None:
        self.name, self.setup = name, setup
        self.agenda = Agenda(setup.scenario.start_ms)
        self.agendas = [self.agenda]  # all that it has to be woken for
        self.outbox = Outbox()
        self.end_ms = NEVER_MS  # set by the node that knows when the run is over

    def due_ms(self) -> int:
        return first_due_ms(self.agendas)

    def wake(self, now_ms: int) -> None:
        self.agenda.run(now_ms)

    def receive(self, now_ms: int, peer: str, data: bytes) -> None:
        raise NotImplementedError

    def intervene(self, now_ms: int, what: Intervention) -> Verdict:
        """A node passes over what does not concern it."""
        return None

    def report(self) -> dict[str, Any]:
        """Counters for the progress bar, the test bench and the summary."""
        return {}

    def log(self, level: str, event: str, **details: object) -> None:
        self.outbox.logs.append((level, event, details))
