"""A scenario: everything that a run needs, checked and ready."""

from dataclasses import dataclass

from blockpost.topology.layout import Layout
from blockpost.topology.timetable import Unit

FIELD = "field"
MAIN = "main"


def comms_name(area: str) -> str:
    return f"comms-{area}"


@dataclass(frozen=True, slots=True)
class Equipment:
    """How long each step of route setting takes, and how often the centre transmits to the field."""

    claim_ms: int
    lock_ms: int
    throw_ms: int  # for each set of points that has to move
    clear_ms: int
    release_ms: int
    cancel_ms: int
    emergency_release_ms: int
    cycle_ms: int


@dataclass(frozen=True, slots=True)
class Rules:
    """How the railway is worked and supervised."""

    permissive: bool
    has_full_points_information: bool
    answer_after_ms: int  # how long the simulated dispatcher takes over a question


@dataclass(frozen=True, slots=True)
class Fault:
    """A fault or intervention in the field. `target` is a signal, section, points or unit, by its kind."""

    kind: str
    at_ms: int
    until_ms: int | None
    target: int
    amount: float = 0.0  # seconds, or metres a second
    call: int | None = None


@dataclass(frozen=True, slots=True)
class LinkFault:
    """For all areas, both directions and both channels, where those are None; but with a device, for no area."""

    at_ms: int
    until_ms: int | None
    area: str | None
    direction: str | None
    loss: float
    duplicate: float
    reorder: float
    corrupt: float
    delay_ms: int
    jitter_ms: int
    bit_rate: float | None
    device: str | None = None
    channel: int | None = None
    source: str = ""


@dataclass(frozen=True, slots=True)
class NodeFault:
    """A node is killed, and then started again; or it runs on, cut off from all the others."""

    node: str
    at_ms: int
    until_ms: int | None
    is_kill: bool
    is_wiped: bool = False  # it loses its store too
    source: str = ""


@dataclass(frozen=True, slots=True)
class Typed:
    """A line that the dispatcher types on the keypad."""

    at_ms: int
    text: str


@dataclass(frozen=True, slots=True)
class Script:
    faults: tuple[Fault, ...] = ()
    links: tuple[LinkFault, ...] = ()
    typed: tuple[Typed, ...] = ()
    nodes: tuple[NodeFault, ...] = ()


@dataclass(frozen=True, slots=True)
class Graph:
    """A line for the train graph: the shortest way by these stations and boundaries."""

    id: str
    places: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Scenario:
    name: str
    description: str
    layout: Layout
    units: tuple[Unit, ...]
    equipment: Equipment
    rules: Rules
    start_ms: int
    script: Script
    graphs: tuple[Graph, ...] = ()  # as the author has chosen them

    def categories(self) -> dict[str, str]:
        """Of every train number."""
        return {call.service.number: call.service.category for unit in self.units for call in unit.calls}
