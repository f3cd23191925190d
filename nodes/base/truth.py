"""The records of the truth: what really happened in the field. The centre never sees them; a run is scored by them.

All but the calls share one table, which keeps them in order. `field(name=...)` gives the column that holds a field.
"""

from typing import Annotated, Literal

from msgspec import field

from blockpost.nodes.base.records import Record, Schema, says

TrainChange = Literal["appeared", "placed", "reversed", "stabled", "left"]
TrainEnd = Literal["front", "rear"]
PointsPosition = Literal["normal", "reverse", "moving"]
SignalShows = Literal["proceed", "stop", "replaced"]
CrossingShows = Literal["open", "closing", "closed", "failed"]
AccidentCause = Literal[
    "head-on", "rear-end", "side-on", "moving-points", "trailing-points", "points-moved", "trap", "buffer-stop"
]
Aspect = Literal["stop", "caution", "preliminary_caution", "clear", "shunt"]
_ACCIDENTS: dict[AccidentCause, str] = {
    "head-on": "collided head-on with train {other}",
    "rear-end": "collided with the rear of train {other}",
    "side-on": "collided with the side of train {other}",
    "moving-points": "was derailed by moving points {element}",
    "trailing-points": "was derailed by trailing points {element}, which lay against it,",
    "points-moved": "was derailed by points {element}, which moved under it,",
    "trap": "was derailed by trap points {element}",
    "buffer-stop": "was derailed at the buffer stop of {element}",
}
_Unit = Annotated[str, says("The physical train, which is named after its first number")]


class _Event(Record, frozen=True):
    table = "events"


class SectionEntered(_Event, frozen=True, tag="enter"):
    """A train's head has entered a section."""

    section: str = field(name="subject")
    unit: _Unit
    train: Annotated[str, says("The number under which it runs")] = field(name="value")
    element: Annotated[str, says("The track or points that the head is on")]
    towards: Annotated[str, says("The joint at the far end of that element")]
    speed_mps: float


class SectionLeft(_Event, frozen=True, tag="leave"):
    """A train's tail has left a section."""

    section: str = field(name="subject")
    unit: _Unit


class TrainChanged(_Event, frozen=True, tag="train"):
    """A train has appeared at a boundary, been placed on a track, reversed, been stabled, or left the railway."""

    unit: _Unit
    change: TrainChange = field(name="value")


class TrainDivided(_Event, frozen=True, tag="divide"):
    """A portion has been detached from a standing train. The portion is placed in the same millisecond."""

    since = "0.2.0"
    unit: _Unit
    portion: Annotated[str, says("The physical train that the portion becomes")] = field(name="subject")
    end: Annotated[TrainEnd, says("Of the train that it is detached from")] = field(name="value")


class TrainJoined(_Event, frozen=True, tag="join"):
    """Another train has been coupled to a standing train, and is part of it from now on."""

    since = "0.2.0"
    unit: _Unit
    joiner: Annotated[str, says("The physical train that ends here")] = field(name="subject")
    end: Annotated[TrainEnd, says("Of the train that it is coupled to")] = field(name="value")


class PointsMoved(_Event, frozen=True, tag="points"):
    """Points have begun to move, or have reached an end position."""

    points: str = field(name="subject")
    position: PointsPosition = field(name="value")


class SignalChanged(_Event, frozen=True, tag="signal"):
    """A signal has cleared, has gone to stop behind a train, or has been replaced to stop by an operator or a fault."""

    signal: str = field(name="subject")
    shows: SignalShows = field(name="value")


class ShuntAspectShown(_Event, frozen=True, tag="shunt"):
    """The signal that has just cleared allows only a shunting move."""

    since = "0.2.0"
    signal: str = field(name="subject")


class CallOnShown(_Event, frozen=True, tag="call-on"):
    """The signal that has just cleared calls a train on into an occupied platform."""

    since = "0.2.0"
    signal: str = field(name="subject")


class CrossingChanged(_Event, frozen=True, tag="crossing"):
    """A level crossing has begun to close to the road, has closed, has opened again, or has failed."""

    since = "0.2.0"
    crossing: str = field(name="subject")
    state: CrossingShows = field(name="value")


class SignalPassedAtStop(_Event, frozen=True, tag="passed-at-stop"):
    """A train's head has passed a signal at stop, without permission. Its driver is braking fully."""

    since = "0.2.0"
    signal: str = field(name="subject")
    unit: _Unit
    speed_mps: float


class SpeedReached(_Event, frozen=True, tag="speed"):
    """A train's acceleration changes here, and is nearly constant until its next such row. It may be recorded late."""

    since = "0.2.0"
    unit: _Unit
    speed_mps: float


class SectionRestricted(_Event, frozen=True, tag="restriction"):
    """A section's temporary speed limit has begun, changed or ended."""

    since = "0.2.0"
    section: str = field(name="subject")
    speed_mps: Annotated[float | None, says("The limit from now on; empty if there is none")]


class TrainRestricted(_Event, frozen=True, tag="train-limit"):
    """A fault that slows or stops a train has begun, changed or ended."""

    since = "0.2.0"
    unit: _Unit
    speed_mps: Annotated[float | None, says("Its top speed from now on: 0 if it has failed, empty if it is sound")]


class ClosureChanged(_Event, frozen=True, tag="closure"):
    """A section has been closed, or opened again."""

    since = "0.2.0"
    section: str = field(name="subject")
    state: Literal["closed", "open"] = field(name="value")


class Accident(_Event, frozen=True, tag="accident"):
    """A train has run into another, or has left the rails. They stop at once, and stay where they are."""

    since = "0.2.0"
    section: str = field(name="subject")
    unit: _Unit
    cause: AccidentCause = field(name="value")
    element: Annotated[str, says("The track or points where it happened")]
    other: Annotated[str | None, says("The train that it has run into; empty in a derailment")] = field(name="towards")
    speed_mps: float

    @property
    def description(self) -> str:
        what = _ACCIDENTS[self.cause].format(other=self.other, element=self.element)
        return f"train {self.unit} {what} in section {self.section}, at {self.speed_mps * 3.6:.0f} km/h"


class AreaHandedOver(_Event, frozen=True, tag="external"):
    """An interlocking in another process works this area. It is written again when the speed of the run changes."""

    since = "0.2.0"
    area: str = field(name="subject")
    lag_ms: Annotated[int, says("The railway time that its link may take, at this speed")] = field(name="value")


class SignalOrdered(_Event, frozen=True, tag="signal-order"):
    """An external interlocking has ordered a signal to show an aspect."""

    since = "0.2.0"
    signal: str = field(name="subject")
    aspect: Aspect = field(name="value")


class PointsOrdered(_Event, frozen=True, tag="points-order"):
    """An external interlocking has ordered points to move."""

    since = "0.2.0"
    points: str = field(name="subject")
    position: Literal["normal", "reverse"] = field(name="value")


class CrossingOrdered(_Event, frozen=True, tag="crossing-order"):
    """An external interlocking has ordered a level crossing to close or to open."""

    since = "0.2.0"
    crossing: str = field(name="subject")
    state: Literal["closed", "open"] = field(name="value")


class AspectShown(_Event, frozen=True, tag="aspect"):
    """A clear or distant signal shows this aspect. It is written only in a run with an external interlocking."""

    since = "0.2.0"
    signal: str = field(name="subject")
    aspect: Aspect = field(name="value")


class DetectionChanged(_Event, frozen=True, tag="detection"):
    """A section has begun or ceased to miss its trains. It is written only in a run with an external interlocking."""

    since = "0.2.0"
    section: str = field(name="subject")
    state: Literal["failed", "sound"] = field(name="value")


class CallMade(Record, frozen=True):
    """A train has arrived at a place in its timetable, passed it, or left the railway there."""

    table = "calls"
    unit: _Unit
    train: Annotated[str, says("The number under which it arrives")]
    priority: int
    place: Annotated[str | None, says("A station or a boundary; empty if the timetable names no boundary")]
    track: str | None
    action: Literal["pass", "stop", "reverse", "stable", "leave"]
    due_ms: Annotated[int | None, says("The timetabled time, if there is one")]
    ends_service: Annotated[bool, says("Whether the delay of this train number is measured here")]


Event = (
    SectionEntered
    | SectionLeft
    | TrainChanged
    | TrainDivided
    | TrainJoined
    | PointsMoved
    | SignalChanged
    | ShuntAspectShown
    | CallOnShown
    | CrossingChanged
    | SignalPassedAtStop
    | SpeedReached
    | SectionRestricted
    | TrainRestricted
    | ClosureChanged
    | Accident
    | AreaHandedOver
    | SignalOrdered
    | PointsOrdered
    | CrossingOrdered
    | AspectShown
    | DetectionChanged
)
TruthRecord = Event | CallMade
SCHEMA = Schema[TruthRecord](TruthRecord)
