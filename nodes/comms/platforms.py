"""Two or more trains in one platform, after a call-on or a division.

The platform shows occupied throughout, so detection says neither when a second train enters nor which one leaves.
The describer therefore keeps the numbers in the order in which the trains stand, and takes the rest from the timetable.
"""

from collections.abc import Callable, Container
from functools import partial
from typing import NamedTuple

from blockpost.nodes.base.dynamics import SHUNTING_MPS
from blockpost.nodes.comms.table import TrainTable
from blockpost.topology.model.railway_time import to_ms
from blockpost.topology.model.timetable import Action, Timetable, Unit


class _Booking(NamedTuple):
    """A stop that a train is booked to make with others."""

    unit: Unit
    call: int
    way_in: int
    middle_m: float  # from that port


class SharedPlatforms:
    def __init__(self, table: TrainTable, timetable: Timetable) -> None:
        self._table, self._ports = table, table.ports
        self._units = {unit.id: unit for unit in timetable.units}
        self.portion_signals = {unit.entry for unit in timetable.units if unit.divides_from}
        self.calling_on: set[int] = set()  # ports by which a route has been set into an occupied platform
        self.on_ending: Callable[[str, int, int], None] = lambda number, section, at_ms: None
        self._first_at: dict[int, int] = {}  # section -> the port next to the first train in its queue, if seen
        self._bookings: dict[tuple[str, int], _Booking] = {}  # by number and section
        for unit in timetable.units:
            for index, call in enumerate(unit.calls):
                if (place := call.stopping_place) and place.section in self._ports.of:
                    booking = _Booking(unit, index, self._ports.into(place.edge), _middle_m(unit, index, place.head_m))
                    self._bookings.update({(number, place.section): booking for number in _numbers(unit, index)})
        self._booked_sections = {section for _, section in self._bookings}

    @property
    def are_in_use(self) -> bool:
        return bool(self._bookings or self._first_at or self.calling_on)

    def is_booked(self, number: str, section: int) -> bool:
        return (number, section) in self._bookings

    def is_shown(self, number: str, section: int) -> bool:
        """Whether a train is in the table: under this number, or the one that it takes in that platform."""
        booking = self._bookings.get((number, section))
        return any(map(self._table.berths, _numbers(booking.unit, booking.call) if booking else [number]))

    def missing_partners(self, number: str, section: int) -> list[str]:
        """The trains that may stand with this one, and whose numbers are not in the table."""
        if (booking := self._bookings.get((number, section))) is None:
            return []
        stays, missing = [(booking.unit, booking.call)], []
        for unit, index in stays:
            for partner in filter(None, (*unit.calls[index].partners, unit.divides_from if index == 0 else None)):
                if (stay := (self._units[partner.unit], partner.call)) not in stays:
                    stays.append(stay)
                    if not any(map(self._table.berths, numbers := _numbers(*stay))):
                        missing.append(numbers[-1])
        return missing

    def is_call_on(self, way_in: int) -> bool:
        """For a route that is set into a platform: whether a train stands there, other than one astride the signal."""
        section, behind = self._ports.section.get(way_in), self._ports.section.get(way_in ^ 1)
        numbers = [] if section is None else self._table.trains_in(section)
        if not numbers or section not in self._table.occupied_since:  # the number is lost, or the platform is blind
            return section in self._booked_sections and (bool(numbers) or section in self._table.occupied_since)
        return behind is None or set(numbers).isdisjoint(self._table.trains_in(behind))

    def make_room(self, way_in: int) -> None:
        """Before a number joins the back of a section's queue. After a call-on, that is where its train stands."""
        section, far_end = self._ports.section[way_in], self._ports.way_out(way_in)
        if way_in not in self.calling_on:
            self.forget_order(section)
            return
        self.calling_on.discard(way_in)
        self._table.reported.cleared(section)  # whatever was found there at a cold start, this train is new
        self.put_first(section, far_end)
        self._first_at[section] = far_end

    def forget_order(self, section: int) -> None:
        """A number has been put among the others, and only the timetable says where."""
        self._first_at.pop(section, None)

    def put_first(self, section: int, port: int) -> None:
        """Turns a platform's queue, so that it starts with the train next to a port."""
        numbers = self._table.trains_in(section)
        if section in self._first_at:
            order = numbers if self._first_at[section] == port else numbers[::-1]
        elif all(self.is_booked(number, section) for number in numbers):
            order = sorted(numbers, key=lambda number: self._distance_m(number, section, port))
        else:
            return
        self._first_at[section] = port
        if order != numbers:
            self._table.requeue(order)

    def _distance_m(self, number: str, section: int, port: int) -> float:
        booking = self._bookings[number, section]
        return booking.middle_m if port == booking.way_in else self._ports.length_m[section] - booking.middle_m

    def is_order_in_doubt(self, section: int, port: int, asked_after: Container[str | None]) -> bool:
        """Whether a train that is being asked after may stand between a platform's numbers and one of its ends."""
        numbers = [number for number in self._table.trains_in(section) if self.is_booked(number, section)]
        missing = (
            [other for other in self.missing_partners(numbers[0], section) if other in asked_after] if numbers else []
        )
        distance_m = partial(self._distance_m, section=section, port=port)
        return bool(missing) and min(map(distance_m, missing)) <= min(map(distance_m, numbers))

    def is_shared(self, section: int) -> bool:
        """Trains that follow each other on sight along the open line are another matter."""
        if section not in self._ports.of or len(numbers := self._table.trains_in(section)) < 2:
            return False
        return section in self._first_at or any(self.is_booked(number, section) for number in numbers)

    def cleared(self, section: int, is_brief: bool) -> None:
        """A train that has left this section has also left a platform behind it, though that still shows occupied."""
        table = self._table
        self._first_at.pop(section, None)
        self.calling_on.difference_update(self._ports.of[section])
        for number in table.trains_in(section):
            tail, *rest = table.berths(number)
            if rest and rest[-1][0] == section and self.is_shared(tail[0]) and not is_brief:
                table.put(number, rest)

    def is_joiner(self, number: str, section: int) -> bool:
        booking = self._bookings.get((number, section))
        return booking is not None and booking.unit.calls[booking.call].joins is not None

    def ends_in(self, number: str, section: int) -> bool:
        """Whether a train is stabled in a platform, or joins another there."""
        return self._table.terminations.is_stabled(number, self._table.layout.sections[section].station)

    def time_ending(self, number: str, section: int) -> None:
        """No section clears when a train ends beside another, so its number goes when it has had time to."""
        booking = self._bookings.get((number, section))
        if booking is None or (call := booking.unit.calls[booking.call]).action is not Action.STABLE:
            return
        if any(change.is_join for change in call.changes):
            return  # it outlasts its joiners
        stock, run_in_s = booking.unit.stock_before(booking.call), 0.0
        if call.stopping_place and (call.joins or call.sharing):
            run_in_s = (call.stopping_place.head_m - stock.length_m) / SHUNTING_MPS
            run_in_s += SHUNTING_MPS / (2 * stock.braking_mps2)
        at_ms = self._table.update.stamp_ms + to_ms(run_in_s + call.min_dwell_s)
        self.on_ending(number, section, max(at_ms, call.departure_ms or 0))


def _numbers(unit: Unit, index: int) -> list[str]:
    """Under which it arrives, and under which it leaves."""
    return [call.service.number for call in unit.calls[index : index + 2]]


def _middle_m(unit: Unit, index: int, head_m: float) -> float:
    """Of the train once its portion has been detached."""
    length_m = unit.stock_before(index).length_m
    middle_m = head_m - length_m / 2
    for change in unit.calls[index].changes:
        head_m += change.stock.length_m - length_m if change.is_at_front else 0.0
        length_m = change.stock.length_m
        if not change.is_join:
            middle_m = head_m - length_m / 2
    return middle_m
