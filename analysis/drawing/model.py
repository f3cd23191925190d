"""A schematic, in pixels at natural size, with y growing downwards."""

from dataclasses import dataclass, field
from typing import Literal

from blockpost.topology.model.layout import Spot

LANE = 40  # between parallel tracks
CHARACTER = 7.3  # the width of one in a train's number
DELAY_WIDTH = 26  # of the minutes shown after it

Part = Literal["track", "toe", "normal", "reverse"]
EndKind = Literal["buffer", "boundary", "break"]
LabelKind = Literal["station", "boundary", "signal", "crossing"]


@dataclass(frozen=True, slots=True)
class Piece:
    """A track, from its start to its end; or one of the three legs of points, from their centre outwards."""

    element: str
    part: Part
    section: int
    spots: list[Spot]
    joints: tuple[str | None, str]  # at its first spot and its last


@dataclass(frozen=True, slots=True)
class SignalPost:
    """Where a signal stands, and the way that it faces: 1 for trains to the right, -1 for trains to the left."""

    signal: int
    spot: Spot
    facing: int


@dataclass(frozen=True, slots=True)
class End:
    """A `break` is where the track goes on at another place in the drawing."""

    joint: str
    kind: EndKind
    spot: Spot
    facing: int


@dataclass(frozen=True, slots=True)
class Road:
    """The road of a level crossing, which runs straight down the drawing."""

    crossing: int
    x: float
    top: float
    bottom: float


@dataclass(frozen=True, slots=True)
class Label:
    kind: LabelKind
    text: str
    spot: Spot  # its middle
    of: str  # the id of what it names
    side: int  # for a station: -1 if the name is above it, 1 if below


@dataclass
class Drawing:
    pieces: list[Piece]
    posts: list[SignalPost] = field(default_factory=list)
    ends: list[End] = field(default_factory=list)
    roads: list[Road] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    berths: dict[int, Spot] = field(default_factory=dict)  # by section: the middle of the number
