"""The tables of a yard file, exactly as users write them, and the limits on them."""

from typing import Annotated

from msgspec import Meta, field

from blockpost.topology.formats.native.schema import Name, Table, Text

MOST_ROUTES = 1000
MOST_STEPS = 100_000  # sector visits, over all branches of all routes
MOST_WAGONS = 100_000
MOST_MOVES = 5_000_000
LATEST_S = 10**9

Duration = Annotated[float, Meta(ge=0.001, le=86_400)]
Wagons = Annotated[int, Meta(ge=1, le=MOST_WAGONS)]


class SectorTable(Table, kw_only=True):
    id: Name
    time_s: Duration | None = None
    capacity: Annotated[int, Meta(ge=1, le=1000)] = 1


class RouteTable(Table, kw_only=True):
    id: Name
    branches: Annotated[list[str], Meta(min_length=1, max_length=1000)]
    priority: Annotated[int, Meta(ge=1, le=100)] = 1
    cuts: dict[Name, Wagons] = field(default_factory=dict)
    times_s: dict[Name, Duration] = field(default_factory=dict)


class RuleTable(Table, kw_only=True):
    """A join or a split."""

    route: Name
    at: Name
    wagons: dict[Name, Wagons]


class SeriesTable(Table, kw_only=True):
    route: Name
    at: Name
    wagons: Wagons
    start_s: Annotated[float, Meta(ge=0, le=LATEST_S)] = 0
    every_s: Annotated[float, Meta(ge=0, le=86_400)] = 0


class YardFile(Table, kw_only=True):
    format: int
    name: Name | None = None
    description: Text = ""
    discipline: Name = "fifo"
    time_s: Duration = 60
    sector: list[SectorTable] = field(default_factory=list)
    route: list[RouteTable] = field(default_factory=list)
    join: list[RuleTable] = field(default_factory=list)
    split: list[RuleTable] = field(default_factory=list)
    series: list[SeriesTable] = field(default_factory=list)
