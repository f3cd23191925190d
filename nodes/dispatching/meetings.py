"""The order in which things must happen where trains join and divide.

A *meeting* is the stop of one train in a platform, with those of its joiners and its portion, and of theirs in turn.
"""

from collections.abc import Iterator, Mapping
from enum import IntEnum
from itertools import permutations
from typing import NamedTuple

from blockpost.topology.model.timetable import Action, Call, FormationChange, Partner, Timetable, Unit


class Phase(IntEnum):
    ARRIVING = 0  # for a portion, being detached
    STANDING = 1
    LEAVING = 2  # or being put away


class Moment(NamedTuple):
    """A phase of a train's stop. Those of one train compare in running order."""

    unit: str
    call: int
    phase: Phase


class Precedence(NamedTuple):
    """One train must finish a phase before another starts one."""

    first: Moment
    then: Moment
    is_division: bool = False  # uncoupling takes place between the two


class Meeting:
    def __init__(self, units: Mapping[str, Unit], first: Partner) -> None:
        self._units, self.stops = units, [first]
        for stop in self.stops:
            self.stops += [change.partner for change in self.call(stop).changes]

    def call(self, stop: Partner) -> Call:
        return self._units[stop.unit].calls[stop.call]

    def precedences(self) -> Iterator[Precedence]:
        order = self._side_by_side(self.stops[0])
        for host in order:
            yield from self._changes(host, order)
        for leaving, other in permutations(order, 2):
            action = self.call(leaving).action
            goes_up = self._faces_up(leaving) != (action is Action.REVERSE)
            if action is not Action.STABLE and goes_up == (order.index(other) > order.index(leaving)):
                yield Precedence(_moment(other, Phase.STANDING), _moment(leaving, Phase.LEAVING))

    def _changes(self, host: Partner, order: list[Partner]) -> Iterator[Precedence]:
        """They are made one after another. A joiner must also wait for any train that stands in its way."""
        changes, done = self.call(host).changes, _moment(host, Phase.ARRIVING)
        for number, change in enumerate(changes):
            arriving = _moment(change.partner, Phase.ARRIVING)
            yield Precedence(done, arriving, is_division=not change.is_join)
            done = _moment(change.partner, Phase.STANDING) if change.is_join else arriving
            if change.is_join:
                later = [stop for c in changes[number:] if not c.is_join for stop in self._side_by_side(c.partner)]
                place = order.index(host)
                for other in order[place + 1 :] if self._is_up(host, change) else order[:place]:
                    if other not in later:
                        yield Precedence(_moment(other, Phase.STANDING), arriving)
        if changes:
            yield Precedence(done, _moment(host, Phase.LEAVING))

    def _side_by_side(self, stop: Partner) -> list[Partner]:
        """A train and the portions that come of it, in the order of going up the platform."""
        order = [stop]
        for change in self.call(stop).changes:
            if not change.is_join:
                portions = self._side_by_side(change.partner)
                order = order + portions if self._is_up(stop, change) else portions + order
        return order

    def _faces_up(self, stop: Partner) -> bool:
        """Up is the way in which the first train enters the platform."""
        own, first = self.call(stop).stopping_place, self.call(self.stops[0]).stopping_place
        return own is not None and first is not None and own.edge == first.edge

    def _is_up(self, host: Partner, change: FormationChange) -> bool:
        return change.is_at_front == self._faces_up(host)


def find_meetings(timetable: Timetable) -> list[Meeting]:
    units = {unit.id: unit for unit in timetable.units}
    return [
        Meeting(units, Partner(unit.id, index))
        for unit in timetable.units
        for index, call in enumerate(unit.calls)
        if call.changes and not (index == 0 and unit.divides_from)
    ]


def _moment(stop: Partner, phase: Phase) -> Moment:
    return Moment(stop.unit, stop.call, phase)
