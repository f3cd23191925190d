"""Rolling stock, and the day's work of each physical train."""

from dataclasses import dataclass
from enum import Enum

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
    is_lineside: bool = False  # its driver goes by the signals that he can see, and has no cab signalling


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
    min_dwell_s: float = 0.0
    due_ms: int | None = None  # what the arrival is judged against
    ends_service: bool = False  # the service's delay is taken here
    source: str = ""
    is_track_inner: bool = False  # some way leads to its track through another track of the station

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
    present: bool  # already on the track when the scenario starts
    calls: tuple[Call, ...]


@dataclass(frozen=True, slots=True)
class Timetable:
    start_ms: int
    units: tuple[Unit, ...]

    def categories(self) -> dict[str, str]:
        """The category of every train number."""
        return {call.service.number: call.service.category for unit in self.units for call in unit.calls}
