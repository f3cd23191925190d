"""The keys of a hardware file's [[device]] that bind an element to a Modbus device."""

import re
from collections.abc import Mapping

from blockpost.protocol.field.states import ElementKind
from blockpost.protocol.modbus.devices import CODES, Place, Wiring
from blockpost.protocol.modbus.registers import Table
from blockpost.topology.errors import unknown

_PLACE = re.compile(r"(input|holding|discrete|coil) +([0-9]{1,5})")
_WRITABLE = (Table.HOLDING, Table.COIL)


def build_wiring(kind: ElementKind, order: str | None, report: str | None, codes: Mapping[str, int]) -> Wiring:
    """Raises ValueError."""
    usual = CODES[kind]
    for state in codes:
        if state not in usual:
            raise ValueError(f"codes: {unknown('state', state, usual)}")
    (safest, code), *others = (usual | {**codes}).items()
    for state, other in others:
        if other == code:
            raise ValueError(f"codes: {safest} and {state} must differ, but both are {code}")
    if kind is ElementKind.SECTION and order is not None:
        raise ValueError("a section takes no order")
    ordered = None if kind is ElementKind.SECTION else _place("order", order, "holding 0")
    if ordered and ordered.table not in _WRITABLE:
        raise ValueError(f"order: the {ordered.table} table cannot be written; use holding or coil")
    wiring = Wiring(usual | {**codes}, ordered, _place("report", report, "input 0"))
    for place in filter(None, (wiring.order, wiring.report)):
        if wiring.addresses(place).stop > 2**16:
            raise ValueError(f"{place.table} {place.address} goes past the last Modbus address, 65535")
    return wiring


def _place(key: str, text: str | None, example: str) -> Place:
    if text is None:
        raise ValueError(f'{key} is missing; write for example {key} = "{example}"')
    if not (match := _PLACE.fullmatch(text.strip())):
        raise ValueError(f"{key}: {text!r:.60} is not input, holding, discrete or coil and then an address from 0")
    return Place(Table(match[1]), int(match[2]))
