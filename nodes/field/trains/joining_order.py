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
        self._linked: dict[int, list[Unit]] = {}  # by entry
        for movement in movements:
            if _is_linked(movement.unit):
                self._linked.setdefault(movement.unit.entry, []).append(movement.unit)

    def goes_before(self, unit: Unit, now_ms: int) -> Unit | None:
        """A train that has still to come in by the same entry, and that this one must let go first.

        A joiner follows whatever its partner is made up from. At an entry that needs a route, the dispatcher
        settles the rest. At an automatic one he cannot, so trains that join or divide keep their booked order; and
        a train that cannot avoid the platform of a join follows the joiner, if that is booked earlier or is due.
        """
        if awaited := self._awaited_by(unit):
            return awaited
        routes = self._layout.routes_from.get(unit.entry, [])
        if not (routes and self._layout.routes[routes[0]].automatic):
            return None
        for other in self._linked.get(unit.entry, ()):
            if other is unit or not self._is_outside(other, unit.entry) or self._awaited_by(other):
                continue
            if _is_linked(unit):
                if other.entry_ms < unit.entry_ms:
                    return other
            elif other.calls[-1].joins and other.entry_ms < max(unit.entry_ms, now_ms):
                place = other.calls[-1].stopping_place
                if place and not self._can_avoid(unit, place.section):
                    return other
        return None

    def may_go_first(self, movement: Movement) -> bool:
        """Whether the dispatcher can have a train offered ahead of its turn."""
        return _is_linked(movement.unit) and not movement.has_failed and not self._awaited_by(movement.unit)

    def is_expecting(self, entry: int) -> bool:
        """Whether a train that joins or divides has still to come in there."""
        return any(self._is_outside(unit, entry) for unit in self._linked.get(entry, ()))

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


def _is_linked(unit: Unit) -> bool:
    return any(call.is_bound for call in unit.calls)
