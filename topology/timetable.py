"""Rolling stock, and the day's work of each physical train."""

from dataclasses import dataclass
from enum import Enum
from random import Random

GRAVITY_MPS2 = 9.81


@dataclass(frozen=True, slots=True)
class Stock:
    """Forces are held per kilogram of inertia, so stock given only by its rates needs no mass."""

    id: str
    length_m: float
    top_speed_mps: float
    traction_mps2: float
    braking_mps2: float
    power_w_per_kg: float = 0.0  # zero: the tractive force does not fall with speed
    drag: tuple[float, float, float] = (0.0, 0.0, 0.0)  # constant, per m/s, per (m/s) squared
    gravity_mps2: float = 0.0  # zero: gradients have no effect


@dataclass(frozen=True, slots=True)
class Spread:
    """A random duration: a band (low, high, weight) is chosen by weight, then a value within it."""

    bands: tuple[tuple[float, float, float], ...]

    @classmethod
    def exactly(cls, seconds: float) -> "Spread":
        return cls(((seconds, seconds, 1.0),))

    @property
    def least_s(self) -> float:
        return min(low for low, _, weight in self.bands if weight)

    def draw_s(self, random: Random) -> float:
        low, high, _ = random.choices(self.bands, [weight for _, _, weight in self.bands])[0]
        return random.uniform(low, high)


class Action(Enum):
    PASS = "pass"
    STOP = "stop"
    REVERSE = "reverse"
    STABLE = "stable"  # the last stop: the train is put away, off the supervised track
    LEAVE = "leave"  # over a boundary


_STOPS = (Action.STOP, Action.REVERSE, Action.STABLE)


@dataclass(frozen=True, slots=True)
class Service:
    number: str
    category: str
    priority: int


@dataclass(frozen=True, slots=True)
class Call:
    """What a train does at a station or boundary. `place` is None for "any boundary"."""

    place: str | None
    action: Action
    service: Service  # the one that arrives
    track: str | None = None
    arrival_ms: int | None = None
    departure_ms: int | None = None
    dwell: Spread = Spread.exactly(0)  # noqa: RUF009
    due_ms: int | None = None  # what the arrival is judged against
    ends_service: bool = False  # the service's delay is taken here
    source: str = ""

    @property
    def stops(self) -> bool:
        return self.action in _STOPS


@dataclass(frozen=True, slots=True)
class Unit:
    """A physical train, named after its first service. Its last call stables it or takes it out."""

    id: str
    stock: Stock
    entry: int  # a signal
    head_m: float  # where the head appears, beyond that signal
    entry_ms: int
    entry_speed_mps: float
    entry_delay: Spread
    present: bool  # already on the track when the scenario starts
    calls: tuple[Call, ...]
