"""The part of a trip that lies on the layout."""

from dataclasses import dataclass, field

from blockpost.analysis.feed_import.track_graph import Link
from blockpost.topology.formats.gtfs.model import Stop, StopTime, Trip
from blockpost.topology.model.railway_time import SECOND_MS, format_minute


@dataclass(eq=False, slots=True)
class Journey:
    """`before` and `after` are the trip's calls off the layout on either side, the nearest first."""

    trip: Trip
    calls: list[StopTime]
    before: list[StopTime]
    after: list[StopTime]
    across: Link | None = None  # for a train that calls nowhere on the layout
    number: str = ""
    stock: str = ""

    @property
    def start_s(self) -> int:
        return self.calls[0].departure_s if self.calls else self.before[0].departure_s


@dataclass(slots=True)
class Booking:
    """A call's platform, and the way to it from the call before or from the boundary."""

    platform: int
    link: Link | None
    reverses: bool = False


@dataclass(eq=False, slots=True)
class Working:
    """The journeys of one physical train. Where one ends and the next begins, they share a booking."""

    journeys: list[Journey]
    bookings: list[Booking] = field(default_factory=list)
    exit: Link | None = None


def stops_of(calls: list[StopTime]) -> tuple[Stop, ...]:
    return tuple(call.stop for call in calls)


def describe(trip: Trip) -> str:
    first, last = trip.calls[0], trip.calls[-1]
    leaves = format_minute((first.departure_s + 86_400 * trip.days_before) % (30 * 86_400) * SECOND_MS)
    day = {0: "", 1: " of the day before"}.get(trip.days_before, f" of {trip.days_before} days before")
    return f"Trip {trip.id[:60]!r} ({trip.route.name}, the {leaves}{day} from {first.stop.name} to {last.stop.name})"
