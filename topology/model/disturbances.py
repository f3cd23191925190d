"""Everything that will make a day differ from its timetable. The centre is never given any of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from random import Random


@dataclass(frozen=True, slots=True)
class Distribution:
    """A random duration: a band (low, high, weight) is chosen by weight, then a value within it."""

    bands: tuple[tuple[float, float, float], ...]

    @classmethod
    def exactly(cls, seconds: float) -> "Distribution":
        return cls(((seconds, seconds, 1.0),))

    @property
    def least_s(self) -> float:
        return min(low for low, _, weight in self.bands if weight)

    @property
    def most_s(self) -> float:
        return max(high for _, high, weight in self.bands if weight)

    def at_least(self, least_s: float) -> "Distribution":
        return Distribution(tuple((max(low, least_s), max(high, least_s), weight) for low, high, weight in self.bands))

    def draw_s(self, random: Random) -> float:
        low, high, _ = random.choices(self.bands, [weight for _, _, weight in self.bands])[0]
        return random.uniform(low, high)


@dataclass(frozen=True, slots=True)
class RandomDelays:
    """The distributions from which the field draws one train's lateness at its entry, and its dwell times."""

    entry: Distribution
    dwells: tuple[Distribution, ...]  # by call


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
class ScriptedLine:
    """A line that the dispatcher types on the keypad."""

    at_ms: int
    text: str


@dataclass(frozen=True, slots=True)
class Disturbances:
    faults: tuple[Fault, ...] = ()
    links: tuple[LinkFault, ...] = ()
    keypad: tuple[ScriptedLine, ...] = ()
    nodes: tuple[NodeFault, ...] = ()
    delays: Mapping[str, RandomDelays] = field(default_factory=dict)  # by unit
