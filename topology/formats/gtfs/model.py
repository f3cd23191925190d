"""What is kept of a feed: the rail trips of one date, and their stops."""

from dataclasses import dataclass
from datetime import date
from math import asin, cos, radians, sin, sqrt
from pathlib import Path
from typing import Literal, NamedTuple

Position = tuple[float, float]  # latitude and longitude
Kind = Literal["high-speed", "intercity", "regional", "suburban", "metro", "tram"]

_EARTH_RADIUS_M = 6_371_000


@dataclass(eq=False, slots=True)
class Stop:
    id: str
    name: str
    position: Position | None
    source: str
    code: str = ""
    platform: str = ""
    parent: "Stop | None" = None

    @property
    def station(self) -> "Stop":
        return self.parent or self


@dataclass(frozen=True, slots=True)
class FeedRoute:
    id: str
    name: str
    kind: Kind
    agency: str

    @property
    def is_urban(self) -> bool:
        return self.kind in ("metro", "tram")


class StopTime(NamedTuple):
    """Times are seconds from the midnight that begins the date, so they are negative on the days before."""

    stop: Stop
    arrival_s: int
    departure_s: int
    is_pass: bool
    line: int  # of stop_times.txt


@dataclass(eq=False, slots=True)
class Trip:
    id: str
    number: str  # may be empty
    route: FeedRoute
    block: str
    days_before: int  # how long before the date its service day is
    calls: list[StopTime]
    source: str
    onward: str = ""  # the trip for which passengers may stay aboard


@dataclass
class Feed:
    path: Path
    date: date
    trips: list[Trip]
    credit: str
    no_service: str = ""  # if no trip begins on the date, a message that says when they do

    def stops(self) -> list[Stop]:
        return list(dict.fromkeys(call.stop for trip in self.trips for call in trip.calls))

    def places(self) -> list[tuple[str, float, float]]:
        """Names and positions of the stations. Those of trams and metros count only in a feed of nothing else."""
        trips = [trip for trip in self.trips if not trip.route.is_urban] or self.trips
        stops = dict.fromkeys(call.stop for trip in trips for call in trip.calls)
        return list(dict.fromkeys((stop.station.name, *stop.position) for stop in stops if stop.position))


def distance_m(one: Position, other: Position) -> float:
    """Along a great circle."""
    north, east = radians(other[0] - one[0]), radians(other[1] - one[1])
    chord = sin(north / 2) ** 2 + cos(radians(one[0])) * cos(radians(other[0])) * sin(east / 2) ** 2
    return 2 * _EARTH_RADIUS_M * asin(min(1.0, sqrt(chord)))
