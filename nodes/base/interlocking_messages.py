"""How the field speaks with an interlocking in another process, whatever carries it there.

The runtime turns these into SCI and field telegrams, or into Modbus registers, and back again at the other end.
Every element is known by its index in the layout's list of its kind.
"""

import msgspec
from msgspec import Struct

from blockpost.protocol.field.states import CrossingState, RouteState, SignalState
from blockpost.protocol.field.telegram import Verb
from blockpost.topology.model.layout import Position
from blockpost.topology.model.node_names import INTERLOCKING as INTERLOCKING  # it stands for a peer's name


class _Message(Struct, frozen=True, array_like=True, tag=True):
    pass


class Link(_Message, frozen=True):
    """From the runtime, at either end. Once it is up, the field sends all its detection and then `Complete`."""

    is_up: bool
    has_staff_channel: bool = False


# From the railway.


class SectionDetected(_Message, frozen=True):
    section: int
    is_occupied: bool


class PointsDetected(_Message, frozen=True):
    points: int
    position: Position | None


class SignalDetected(_Message, frozen=True):
    signal: int
    aspect: SignalState  # never HELD; a hand signal that is clear has SHUNT


class CrossingDetected(_Message, frozen=True):
    crossing: int
    state: CrossingState


class Complete(_Message, frozen=True):
    """Every element has been reported since the link came up."""


class Request(_Message, frozen=True):
    """A command from the centre. One to set a route is repeated if it is refused, until it is cancelled."""

    id: int
    verb: Verb
    element: int  # a route, signal or points, by the verb


# From the interlocking.


class PointsOrdered(_Message, frozen=True):
    points: int
    position: Position


class SignalOrdered(_Message, frozen=True):
    signal: int
    aspect: SignalState  # SHUNT for a call-on, and to clear a hand signal


class CrossingOrdered(_Message, frozen=True):
    crossing: int
    is_closed: bool


class RouteShown(_Message, frozen=True):
    route: int
    state: RouteState


class LockShown(_Message, frozen=True):
    """An interlocking need not send these. The centre is then shown the sections of its routes as locked."""

    section: int
    is_locked: bool


class Refused(_Message, frozen=True):
    id: int
    reason: str


# The staff channel, which an interlocking may do without. A carrier passes these on as bytes, in order with detection.


class Clock(_Message, frozen=True):
    now_ms: int
    speed: float  # times real time; 0 while the run is paused


class Ping(_Message, frozen=True):
    """Asks for a `Pong` once everything before it has been dealt with, so that the railway can step the clock."""

    number: int


class Pong(_Message, frozen=True):
    number: int
    due_ms: int  # when the interlocking's next timer runs out


class TrainsReported(_Message, frozen=True):
    """It takes the place of `SectionDetected`, which the carrier sends as well, straight afterwards."""

    section: int
    edges: list[int]
    is_occupied: bool


class TrainsFound(_Message, frozen=True):
    edges: list[int]  # one for each train in each section, in its direction
    entered_ms: list[tuple[int, int]]  # by edge, when a train last passed there; only those that begin or end a route


class TrainArrived(_Message, frozen=True):
    sections: list[int]


class TrainAstride(_Message, frozen=True):
    signal: int
    sections: list[int]


class TrainStarts(_Message, frozen=True):
    route: int


class SectionClosed(_Message, frozen=True):
    section: int
    is_closed: bool


class PointsMended(_Message, frozen=True):
    points: int


class PermissionAsked(_Message, frozen=True):
    """To go into a route past its signal at stop. It stands until it is given."""

    route: int
    purpose: str  # "start", "on-sight" or "overrun"
    sections: list[int]  # under the train


class PermissionGiven(_Message, frozen=True):
    route: int


class CheckAsked(_Message, frozen=True):
    at_once: bool


Detection = SectionDetected | PointsDetected | SignalDetected | CrossingDetected
FromStaff = (
    Clock
    | Ping
    | TrainsReported
    | TrainsFound
    | TrainArrived
    | TrainAstride
    | TrainStarts
    | SectionClosed
    | PointsMended
    | PermissionAsked
)
ToStaff = Pong | PermissionGiven | CheckAsked
Order = PointsOrdered | SignalOrdered | CrossingOrdered
FromRailway = Link | Detection | Complete | Request | FromStaff
FromInterlocking = Link | Order | RouteShown | LockShown | Refused | ToStaff

encode = msgspec.msgpack.Encoder().encode
# Each raises msgspec.DecodeError.
decode_from_railway = msgspec.msgpack.Decoder(FromRailway).decode
decode_from_interlocking = msgspec.msgpack.Decoder(FromInterlocking).decode
