"""Rolling stock, and the day's work of each physical train."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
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
    STABLE = "stable"  # the last stop: the train is put away, off the supervised track, or it joins another
    LEAVE = "leave"  # over a boundary


_STOPS = (Action.STOP, Action.REVERSE, Action.STABLE)


@dataclass(frozen=True, slots=True)
class Service:
    number: str
    category: str
    priority: int


@dataclass(frozen=True, slots=True)
class Partner:
    """The other train of a join, a division or a shared platform, and its call there."""

    unit: str
    call: int


@dataclass(frozen=True, slots=True)
class FormationChange:
    """While a train stands, another couples to it, or a portion is detached from it."""

    partner: Partner
    is_join: bool
    is_at_front: bool  # the front as the train arrived, whether or not it has reversed since
    stock: Stock  # the whole train afterwards


@dataclass(frozen=True, slots=True)
class StoppingPlace:
    """Where a train stands in a platform that also holds another. The platform is the last section of its route."""

    section: int
    edge: int  # by which it enters the section
    head_m: float  # from there


@dataclass(frozen=True, slots=True)
class Sharing:
    """A stop in a platform with another train. A first and a second train of the same `division` fit together."""

    is_first: bool
    division: tuple[int, float]  # the edge by which the second enters, and how far from there the first begins
    leaves_backwards: bool | None  # by the end at which the second enters; None if it is stabled
    partners: tuple[Partner, ...] = field(compare=False)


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
    formation: Stock | None = None  # the stock that arrives, once the train has been joined or has divided
    changes: tuple[FormationChange, ...] = ()  # in order; it leaves only when all have been made
    joins: Partner | None = None  # on its last call: the train to which it couples
    stopping_place: StoppingPlace | None = None  # unless it is only `sharing`, the call can be made nowhere else
    sharing: Sharing | None = None

    @property
    def partners(self) -> list[Partner]:
        """The trains that join it here or are detached from it, the one that it joins, or those that it stands with."""
        shared = self.sharing.partners if self.sharing else ()
        return [*(change.partner for change in self.changes), *filter(None, [self.joins]), *shared]

    @property
    def is_bound(self) -> bool:
        """Whether a join or a division ties it to one track, and one direction."""
        return self.stopping_place is not None and self.sharing is None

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
    divides_from: Partner | None = None  # for a portion, which appears at its first call when that train divides

    def stock_before(self, call: int) -> Stock:
        """On the way to a call. `stock` is what the train enters with."""
        return self.calls[call].formation or self.stock

    def stock_after(self, call: int) -> Stock:
        changes = self.calls[call].changes
        return changes[-1].stock if changes else self.stock_before(call)

    def with_stock(self, changed: Callable[[Stock], Stock]) -> "Unit":
        """With a change to each formation that the train has in its day."""
        calls = tuple(
            replace(
                call,
                formation=call.formation and changed(call.formation),
                changes=tuple(replace(change, stock=changed(change.stock)) for change in call.changes),
            )
            for call in self.calls
        )
        return replace(self, stock=changed(self.stock), calls=calls)

    def front_shift_m(self, call: int) -> float:
        """How far the joins and divisions at a call move the end that arrived first: forwards if positive."""
        shift_m, length_m = 0.0, self.stock_before(call).length_m
        for change in self.calls[call].changes:
            if change.is_at_front:
                shift_m += change.stock.length_m - length_m
            length_m = change.stock.length_m
        return shift_m


@dataclass(frozen=True, slots=True)
class Timetable:
    start_ms: int
    units: tuple[Unit, ...]

    def categories(self) -> dict[str, str]:
        """The category of every train number."""
        return {call.service.number: call.service.category for unit in self.units for call in unit.calls}
