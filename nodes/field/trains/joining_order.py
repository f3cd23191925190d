"""The order in which trains must use an entry, so that none stands in the way of a join."""

from collections.abc import Iterator

from blockpost.nodes.field.trains.movement import Movement, State
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.paths import Leg, find_paths
from blockpost.topology.model.timetable import Partner, Unit


class JoiningOrder:
    def __init__(self, layout: Layout, movements: list[Movement]) -> None:
        self._layout = layout
        self._by_unit = {movement.unit.id: movement for movement in movements}
        self._joiners = [movement.unit for movement in movements if movement.unit.calls[-1].joins]

    def goes_before(self, unit: Unit) -> Unit | None:
        """A train that has still to come in by the same entry, and that this one must let go first.

        A joiner follows whatever its partner is made up from. Once that is in, a later train that cannot avoid
        their platform follows the joiner, since it would otherwise stand before it for ever.
        """
        if awaited := self._awaited_by(unit):
            return awaited
        for joiner in self._joiners:
            is_due = joiner.entry_ms < unit.entry_ms and self._is_outside(joiner, unit.entry)
            place = joiner.calls[-1].stopping_place
            if is_due and place and not self._awaited_by(joiner) and not self._can_avoid(unit, place.section):
                return joiner
        return None

    def _is_outside(self, unit: Unit, entry: int) -> bool:
        return unit.entry == entry and self._by_unit[unit.id].state is State.OUTSIDE

    def _awaited_by(self, unit: Unit) -> Unit | None:
        joins = unit.calls[-1].joins
        parts = self._parts_of(joins, unit.id) if joins else ()
        return next((part for part in parts if self._is_outside(part, unit.entry)), None)

    def _parts_of(self, stay: Partner, until: str | None) -> Iterator[Unit]:
        """A train, and all that it is made up from by one of its calls; at that call, only until another's turn."""
        unit = self._by_unit[stay.unit].unit
        yield unit
        if unit.divides_from:
            yield from self._parts_of(unit.divides_from, unit.id)
        for number, call in enumerate(unit.calls[: stay.call + 1]):
            for change in call.changes:
                if number == stay.call and change.partner.unit == until:
                    return
                if change.is_join:
                    yield from self._parts_of(change.partner, None)

    def _can_avoid(self, unit: Unit, section: int) -> bool:
        paths, avoiding = find_paths(self._layout, unit), set[Leg]()
        for leg in reversed(paths.legs):
            goes_on = not leg.successors or not avoiding.isdisjoint(leg.successors)
            if goes_on and section not in self._layout.routes[leg.route].sections:
                avoiding.add(leg)
        return not avoiding.isdisjoint(paths.first)
