"""The tables of a scenario file and the columns of a timetable, exactly as users write them."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

FORMAT = 1
MOST_ELEMENTS = 100_000
MOST_ROWS = 500_000
LONGEST_NUMBER_BYTES = 32

_PRINTABLE = r"\A[^\x00-\x1f\x7f-\x9f]*\Z"
Name = Annotated[str, Meta(min_length=1, max_length=100, pattern=_PRINTABLE)]
AreaName = Annotated[str, Meta(pattern=r"\A[\w-]{1,32}\Z")]
Text = Annotated[str, Meta(max_length=4000)]
Time = Annotated[str, Meta(max_length=40)]
Length = Annotated[float, Meta(ge=0.1, le=1e6)]
Offset = Annotated[float, Meta(ge=0, le=1e6)]
Kilometre = Annotated[float, Meta(ge=-1e5, le=1e5)]
Speed = Annotated[float, Meta(ge=1, le=1000)]
Gradient = Annotated[float, Meta(ge=-200, le=200)]
Rate = Annotated[float, Meta(ge=0.01, le=10)]
Amount = Annotated[float, Meta(ge=0.001, le=1e6)]
Coefficient = Annotated[float, Meta(ge=0, le=1e4)]
Seconds = Annotated[float, Meta(ge=0, le=86_400)]
Shift = Annotated[float, Meta(ge=-86_400, le=86_400)]
Distribution = Shift | Annotated[list[tuple[Shift, Shift, Coefficient]], Meta(min_length=1, max_length=100)]
Share = Annotated[float, Meta(ge=0, le=1)]
Milliseconds = Annotated[int, Meta(ge=0, le=3_600_000)]
Coordinate = Annotated[float, Meta(ge=-1e7, le=1e7)]
Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=180)]
Spot = tuple[Coordinate, Coordinate]
Aspects = Literal[2, 3, 4]
Driving = Literal["cab", "lineside"]
Overlap = Annotated[float, Meta(ge=0, le=10_000)]
Lie = Literal["normal", "reverse"]
Direction = Literal["either", "preferred", "only"]


class Table(Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    source: str = ""  # where it was written, for messages; never itself read or written


class Settings(Table, kw_only=True):
    start: Time | None = None
    speed_kmh: Speed = 120
    aspects: Aspects = 3
    dwell_s: Distribution = 30
    entry_delay_s: Distribution = 0
    reverse_s: Seconds = 60
    stable_after_s: Seconds = 120
    permissive: bool = False
    points_information: Literal["full", "partial"] = "full"
    answer_after_s: Seconds = 60
    telephone: bool = True
    overlap_m: Overlap = 0
    flank_protection: bool = False
    driving: Driving = "cab"
    sighting_s: Annotated[float, Meta(ge=0, le=600)] = 8
    reaction_s: Annotated[float, Meta(ge=0, le=600)] = 0
    coupling_s: Seconds = 60


class Equipment(Table, kw_only=True):
    claim_s: Seconds = 0.5
    lock_s: Seconds = 0.5
    throw_s: Seconds = 2
    clear_s: Seconds = 0.5
    release_s: Seconds = 0
    cancel_s: Seconds = 1
    emergency_release_s: Seconds = 120
    cycle_s: Annotated[float, Meta(ge=0.1, le=10)] = 2


class Delay(Table, kw_only=True):
    id: Name
    seconds: Distribution


class Stock(Table, kw_only=True):
    id: Name
    length_m: Annotated[float, Meta(ge=1, le=10_000)]
    speed_kmh: Speed
    acceleration_mps2: Rate | None = None
    braking_mps2: Rate | None = None
    mass_t: Amount | None = None
    tractive_kn: Amount | None = None
    braking_kn: Amount | None = None
    power_kw: Amount | None = None
    resistance_kn: tuple[Coefficient, Coefficient, Coefficient] | None = None
    rotating_mass: Annotated[float, Meta(ge=1, le=2)] | None = None
    driving: Driving | None = None


class Track(Table, kw_only=True):
    id: Name
    start: Name = msgspec.field(name="from")
    end: Name = msgspec.field(name="to")
    length_m: Length
    speed_kmh: Speed | None = None
    gradient_permille: Gradient = 0
    direction: Direction = "either"
    section: Name | None = None
    area: AreaName | None = None
    station: Name | None = None
    number: Name | None = None
    platform: bool = True
    xy: Annotated[list[Spot], Meta(min_length=2, max_length=100)] | None = None
    hidden: bool = False


class Points(Table, kw_only=True):
    id: Name
    toe: Name
    normal: Name
    reverse: Name
    length_m: Length = 40
    speed_kmh: Speed | None = None
    reverse_speed_kmh: Speed | None = None
    section: Name | None = None
    area: AreaName | None = None
    xy: tuple[Spot, Spot, Spot, Spot] | None = None  # the centre, and the ends of the toe, normal and reverse
    paired_with: Name | None = None
    trap: bool = False


class Crossing(Table, kw_only=True):
    id: Name
    first: tuple[Name, Name]
    second: tuple[Name, Name]
    slips: Literal[0, 1, 2] = 0
    length_m: Annotated[float, Meta(ge=1, le=1000)] = 45
    speed_kmh: Speed | None = None
    slip_speed_kmh: Speed = 40
    area: AreaName | None = None
    xy: tuple[Spot, Spot, Spot, Spot, Spot] | None = None  # the centre, and the ends of the first track and the second


class LevelCrossing(Table, kw_only=True):
    id: Name
    tracks: Annotated[list[Name], Meta(min_length=1, max_length=20)]
    kind: Literal["automatic", "controlled"] = "automatic"
    closing_s: Annotated[float, Meta(ge=1, le=600)] | None = None


class Signal(Table, kw_only=True):
    id: Name
    at: Name
    protects: Name
    kind: Literal["controlled", "automatic", "distant", "shunting", "hand"] = "controlled"
    aspects: Aspects | None = None
    overlap_m: Overlap | None = None


class Route(Table, kw_only=True):
    id: Name | None = None
    start: Name = msgspec.field(name="from")
    end: Name = msgspec.field(name="to")
    reverse: list[Name] = []
    shunt: bool = False


class Control(Table, kw_only=True):
    route: Annotated[str, Meta(min_length=1, max_length=300, pattern=_PRINTABLE)]
    overlap_m: Overlap | None = None
    overlap_points: dict[Name, Lie] = {}
    overlap_release_s: Seconds | None = None
    flank_protection: bool | None = None
    flank: dict[Name, Lie] = {}
    approach_release_s: Seconds | None = None
    call_on: bool = True


class Station(Table, kw_only=True):
    id: Name
    name: Name | None = None
    km: Kilometre | None = None
    area: AreaName | None = None
    mains: Literal[0, 1, 2] = 0
    loops_m: Annotated[list[Length], Meta(max_length=20)] = []
    length_m: Length | None = None
    junction: bool = False
    crossovers: bool = True
    traps: bool = False
    hand_worked: bool = False
    terminus: Literal["west", "east"] | None = None
    platforms: list[Name] | None = None
    speed_kmh: Speed | None = None
    loop_speed_kmh: Speed = 40
    crossover_speed_kmh: Speed = 60
    xy: Spot | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None


class Boundary(Table, kw_only=True):
    """Where one of the document's `boundaries` is."""

    id: Name
    lat: Latitude
    lon: Longitude


class Line(Table, kw_only=True):
    id: Name | None = None
    start: Name = msgspec.field(name="from")
    end: Name = msgspec.field(name="to")
    tracks: Literal[1, 2] = 1
    length_m: Length | None = None
    block_m: Annotated[float, Meta(ge=50, le=1e6)] | None = None
    both_ways: bool | None = None
    speed_kmh: Speed | None = None
    limits: Annotated[list[tuple[Kilometre, Kilometre, Speed]], Meta(max_length=1000)] = []
    gradient_permille: Gradient = 0
    area: AreaName | None = None


class Entry(Table, kw_only=True):
    id: Name
    track: Name
    towards: Name
    offset_m: Offset


class Graph(Table, kw_only=True):
    id: Name
    places: Annotated[list[Name], Meta(min_length=2, max_length=1000)]


class Event(Table, kw_only=True):
    """Which of the keys after `until` an event takes depends on its kind; see `events.KEYS`."""

    kind: Name
    at: Time | None = None
    until: Time | None = None
    signal: Name | None = None
    section: Name | None = None
    points: Name | None = None
    level_crossing: Name | None = None
    train: Name | None = None
    place: Name | None = None
    seconds: Annotated[float, Meta(ge=0.1, le=86_400)] | None = None
    speed_kmh: Speed | None = None
    text: Annotated[str, Meta(max_length=400)] | None = None
    area: AreaName | None = None
    device: Name | None = None
    channel: Annotated[int, Meta(ge=1, le=2)] | None = None
    direction: Literal["to-centre", "to-field"] | None = None
    loss: Share | None = None
    duplicate: Share | None = None
    reorder: Share | None = None
    corrupt: Share | None = None
    delay_ms: Milliseconds | None = None
    jitter_ms: Milliseconds | None = None
    bit_rate: Annotated[float, Meta(ge=10, le=1e10)] | None = None
    outage: bool | None = None
    node: Annotated[str, Meta(max_length=200)] | None = None
    wipe: bool | None = None


class Document(Table, kw_only=True):
    format: int
    name: Name | None = None
    description: Text = ""
    credits: list[Text] = []
    based_on: Text | None = None
    timetable: Text | None = None
    boundaries: list[Name] = []
    buffers: list[Name] = []
    settings: Settings = msgspec.field(default_factory=Settings)
    equipment: Equipment = msgspec.field(default_factory=Equipment)
    delay: list[Delay] = []
    stock: list[Stock] = []
    station: list[Station] = []
    boundary: list[Boundary] = []
    line: list[Line] = []
    track: list[Track] = []
    points: list[Points] = []
    crossing: list[Crossing] = []
    level_crossing: list[LevelCrossing] = []
    signal: list[Signal] = []
    route: list[Route] = []
    control: list[Control] = []
    entry: list[Entry] = []
    graph: list[Graph] = []
    event: list[Event] = []


class EventsFile(Table, kw_only=True):
    format: int = FORMAT
    event: list[Event] = []


class Row(Table, kw_only=True):
    """A line of the timetable. The columns from `stock` to `continues_as` describe the train, on its first row."""

    train: Name
    place: Name
    track: Name | None = None
    arrival: Time | None = None
    departure: Time | None = None
    action: Literal["pass", "stop", "reverse"] | None = None
    dwell_s: Seconds | None = None
    stock: Name | None = None
    category: Literal["passenger", "freight"] | None = None
    priority: Annotated[int, Meta(ge=1, le=100)] | None = None
    speed_kmh: Annotated[float, Meta(ge=0, le=1000)] | None = None
    delay: Name | None = None
    continues_as: Name | None = None
    divides_into: Name | None = None  # on a stop
    joins: Name | None = None  # on the last row


@dataclass
class Draft:
    """A scenario as written: well formed, but not yet known to make sense."""

    document: Document
    rows: list[Row] = field(default_factory=list)
