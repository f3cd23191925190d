"""The layout model. Everything refers to everything else by its index in a `Layout` list."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from functools import cached_property


class Position(IntEnum):
    NORMAL = 0
    REVERSE = 1


Lies = tuple[tuple[int, Position], ...]  # points, each with its position


class Way(Enum):
    """How an edge lies to the direction in which its track is worked."""

    RIGHT = "right"
    WRONG = "wrong"
    BARRED = "barred"


class SectionKind(Enum):
    BOUNDARY = "boundary"
    OPEN_LINE = "open line"
    SHORT = "short station section"
    POINTS = "points"
    STATION_TRACK = "station track"


class SignalKind(Enum):
    CONTROLLED = "controlled"
    AUTOMATIC = "automatic"
    DISTANT = "distant"
    SHUNTING = "shunting"
    HAND = "hand"  # local staff call moves on over points that they work; the centre is shown nothing
    # The last two are not by the track. They stand for the consent that lets a train in: over a
    # boundary, or onto a track inside the layout, as if from a siding.
    BOUNDARY = "boundary"
    PLACING = "placing"


_ENTRIES = (SignalKind.BOUNDARY, SignalKind.PLACING)


@dataclass(frozen=True, slots=True)
class Edge:
    """One way over a track or points. Edges come in pairs: `index ^ 1` is the way back."""

    element: str
    start: str
    end: str
    length_m: float
    speed_mps: float
    gradient: float
    section: int
    way: Way = Way.RIGHT
    points: tuple[int, Position] | None = None
    stopping: bool = False  # trains that call here stop at its far end


@dataclass(frozen=True, slots=True)
class Section:
    """A detection section. A plain one has two ends, and no points or crossing."""

    id: str
    area: str
    kind: SectionKind
    plain: bool
    station: str | None = None
    track: str | None = None
    platform: bool = True


@dataclass(frozen=True, slots=True)
class Points:
    id: str
    section: int
    partner: int | None = None  # the other end of a crossover, which moves and is detected with these
    trapping: Position | None = None  # of trap points: the lie that derails, to which they go back by themselves


@dataclass(frozen=True, slots=True)
class LevelCrossing:
    """It is taken to span the whole of each section that it lies in."""

    id: str
    sections: tuple[int, ...]
    is_automatic: bool  # worked by approaching trains; otherwise it is locked with the routes over it
    closing_ms: int  # from the first warning until a train may cross


@dataclass(frozen=True, slots=True)
class Signal:
    """Stands before `edges`: one, or the two legs of facing points."""

    id: str
    kind: SignalKind
    edges: tuple[int, ...]
    aspects: int = 2
    overlap_m: float = 0.0  # beyond it

    @property
    def is_entry(self) -> bool:
        return self.kind in _ENTRIES


@dataclass(frozen=True, slots=True)
class Visit:
    """A route's way through one section, in metres from the route's signal."""

    section: int
    first_edge: int
    last_edge: int
    start_m: float
    end_m: float
    platform_m: tuple[float, float] | None  # the part of a station track where calls are made


@dataclass(frozen=True, slots=True)
class RouteOverrides:
    """A route's exceptions to the control table. What is None is derived."""

    overlap_m: float | None = None
    overlap_points: Lies = ()  # only overlaps that lie so may be chosen
    overlap_release_ms: int | None = None
    has_flank_protection: bool | None = None
    flank: Lies = ()  # locked so, whatever is derived
    approach_release_ms: int | None = None
    allows_call_on: bool = True


_NO_OVERRIDES = RouteOverrides()


@dataclass(frozen=True, slots=True)
class Route:
    """From a signal to the next one, a buffer stop or a boundary. An automatic route is a block."""

    id: str
    signal: int
    next_signal: int | None
    boundary: str | None
    edges: tuple[int, ...]
    visits: tuple[Visit, ...]
    sections: tuple[int, ...]
    points: Lies
    wrong_line: bool
    automatic: bool = False
    shunt: bool = False
    overrides: RouteOverrides = _NO_OVERRIDES

    @property
    def length_m(self) -> float:
        return self.visits[-1].end_m


@dataclass(frozen=True, slots=True)
class Line:
    """Plain track under automatic block, in order. One that is worked both ways has a direction."""

    edges: tuple[int, ...]
    sections: tuple[int, ...]
    two_way: bool


def indices(elements: Iterable[Section | Points | Signal | Route | LevelCrossing]) -> dict[str, int]:
    """By id."""
    return {element.id: index for index, element in enumerate(elements)}


Spot = tuple[float, float]


@dataclass
class Sketch:
    """Where a scenario's author has drawn things, by their ids. It may well be empty."""

    tracks: dict[str, list[Spot]] = field(default_factory=dict)  # from start to end
    hidden: set[str] = field(default_factory=set)  # tracks that join what is drawn apart
    points: dict[str, tuple[Spot, Spot, Spot, Spot]] = field(default_factory=dict)  # centre, toe, normal, reverse
    stations: dict[str, Spot] = field(default_factory=dict)
    named_boundaries: set[str] = field(default_factory=set)


@dataclass
class Layout:
    edges: list[Edge] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    points: list[Points] = field(default_factory=list)
    signals: list[Signal] = field(default_factory=list)
    routes: list[Route] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    stations: dict[str, str] = field(default_factory=dict)  # id -> name
    boundaries: dict[str, str] = field(default_factory=dict)  # joint -> the name that timetables use
    diamonds: list[tuple[str, str]] = field(default_factory=list)  # two tracks that cross on the level
    level_crossings: list[LevelCrossing] = field(default_factory=list)
    sketch: Sketch = field(default_factory=Sketch)
    # Filled in step with the lists above.
    leaving: dict[str, list[int]] = field(default_factory=dict)  # joint -> edges that start there
    signal_before: dict[int, int] = field(default_factory=dict)  # edge -> a signal that can show stop
    routes_from: dict[int, list[int]] = field(default_factory=dict)
    line_of: dict[int, tuple[int, bool]] = field(default_factory=dict)  # edge -> line, and if it runs with it

    def after(self, edge: int) -> list[int]:
        """The edges that can follow: none at the end of the track, two at facing points."""
        here = self.edges[edge]
        return [onward for onward in self.leaving[here.end] if self.edges[onward].element != here.element]

    def before(self, edge: int) -> list[int]:
        return [back ^ 1 for back in self.after(edge ^ 1)]

    def signal_after(self, edge: int) -> int | None:
        onward = self.after(edge)
        return self.signal_before.get(onward[0]) if onward else None

    def rest_of_section(self, edge: int) -> list[int] | None:
        """The edges that follow within the same section; None if they include points."""
        rest: list[int] = []
        section = self.edges[edge].section
        while (onward := self.after(edge)) and self.edges[onward[0]].section == section:
            edge = onward[0]
            if self.edges[edge].points or edge in rest:
                return None
            rest.append(edge)
        return rest

    def passages(self, area: str) -> Iterator[tuple[int, ...]]:
        """Every way through a section of the area, from one of its ends to another."""
        for first, edge in enumerate(self.edges):
            if self.sections[edge.section].area != area:
                continue
            if any(self.edges[behind].section == edge.section for behind in self.before(first)):
                continue
            unfinished: list[tuple[int, ...]] = [(first,)]
            while unfinished:
                passage = unfinished.pop()
                onward = [s for s in self.after(passage[-1]) if self.edges[s].section == edge.section]
                unfinished += [(*passage, s) for s in onward if s not in passage]
                if not onward:
                    yield passage

    def berths(self) -> set[int]:
        """The sections that can show a number: station tracks, and those with a signal at their end."""
        found = {self.edges[behind].section for edge in self.signal_before for behind in self.before(edge)}
        return found | {index for index, section in enumerate(self.sections) if section.station}

    def length_m(self, edges: tuple[int, ...] | list[int]) -> float:
        return sum(self.edges[edge].length_m for edge in edges)

    def ends_of(self, points: int) -> tuple[int, ...]:
        """These points, and the other end if they are paired."""
        partner = self.points[points].partner
        return (points,) if partner is None else (points, partner)

    def machine_of(self, points: int) -> int:
        """Paired points are worked as one, and are then known by the first of the two."""
        return min(self.ends_of(points))

    def signal_area(self, signal: int) -> str:
        """A signal, and each route from it, belongs to the area of the section that it protects."""
        return self.sections[self.edges[self.signals[signal].edges[0]].section].area

    @cached_property
    def areas(self) -> list[str]:
        return list(dict.fromkeys(section.area for section in self.sections))
