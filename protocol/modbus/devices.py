"""A single element as a Modbus device: its order and its report are each a code, in a register or in adjacent bits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from blockpost.protocol.field.states import PROCEED, ElementKind, PointsState, SignalState
from blockpost.protocol.modbus.registers import SectionState, Table

# The first of each kind must not share its code.
CODES: dict[ElementKind, dict[str, int]] = {
    ElementKind.POINTS: {"normal": PointsState.NORMAL.value, "reverse": PointsState.REVERSE.value},
    ElementKind.SIGNAL: {aspect.name.lower(): aspect.value for aspect in (SignalState.STOP, *sorted(PROCEED))},
    ElementKind.SECTION: {"vacant": SectionState.CLEAR.value},
}
OTHERWISE = {ElementKind.POINTS: "no_end_position", ElementKind.SIGNAL: "dark", ElementKind.SECTION: "occupied"}
_BITS = (Table.DISCRETE, Table.COIL)


class Place(NamedTuple):
    table: Table
    address: int


@dataclass(frozen=True)
class Wiring:
    codes: dict[str, int]  # by state
    order: Place | None  # a section has none
    report: Place

    def addresses(self, place: Place) -> range:
        """One register, or as many bits as the largest code needs."""
        count = max(1, max(self.codes.values()).bit_length()) if place.table in _BITS else 1
        return range(place.address, place.address + count)

    def values(self, place: Place, code: int) -> list[int]:
        """The lowest bit comes first."""
        return [code >> bit & 1 for bit in range(len(self.addresses(place)))] if place.table in _BITS else [code]

    def state(self, place: Place, values: Sequence[int]) -> str | None:
        return next((state for state, code in self.codes.items() if self.values(place, code) == [*values]), None)
