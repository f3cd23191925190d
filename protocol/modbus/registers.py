"""The register map of an interlocking on Modbus: one 16-bit register for each thing that it reads or writes.

Input registers are read and holding registers are written. Each table has a fixed header and then one block for each
item, with no gaps, so that a PLC copies it to its memory in one piece. Zero is always the safe value.
"""

from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum, StrEnum
from typing import NamedTuple
from zlib import crc32

from blockpost.protocol.field.states import CrossingState, PointsState, RouteState, SignalState

VERSION = 1
MOST_REGISTERS = 60_000  # in each table; the addresses above are kept for the message channel


class Table(StrEnum):
    """The map uses the first two. A single device may use the tables of bits as well."""

    INPUT = "input"
    HOLDING = "holding"
    DISCRETE = "discrete"
    COIL = "coil"


class Item(StrEnum):
    """What a register holds. The order is that of the addresses, in each table."""

    VERSION = "version"
    CHECKSUM = "checksum"
    LINK = "link"
    CLOCK_HIGH = "clock_high"
    CLOCK_LOW = "clock_low"
    SECTION = "section"
    POINTS = "points"
    SIGNAL = "signal"
    CROSSING = "crossing"
    ROUTE_REQUEST = "route_request"
    POINTS_REQUEST = "points_request"
    SIGNAL_HOLD = "signal_hold"

    HEARTBEAT = "heartbeat"
    POINTS_ORDER = "points_order"
    SIGNAL_ORDER = "signal_order"
    CROSSING_ORDER = "crossing_order"
    ROUTE_STATE = "route_state"
    SECTION_LOCK = "section_lock"


class LinkState(IntEnum):
    DOWN = 0
    STARTING = 1
    UP = 2


class SectionState(IntEnum):
    """Like a track relay, which is energised only while the section is clear."""

    OCCUPIED = 0
    CLEAR = 1


class RouteRequest(IntEnum):
    NONE = 0
    SET = 1
    CANCEL = 2
    CALL_ON = 3


class PointsOrder(IntEnum):
    NONE = 0
    NORMAL = 1
    REVERSE = 2


class CrossingOrder(IntEnum):
    NONE = 0
    OPEN = 1
    CLOSE = 2


def _named(values: type[IntEnum]) -> dict[int, str]:
    return {value.value: value.name.lower() for value in values}


_ASPECTS = {value: name for value, name in _named(SignalState).items() if value != SignalState.HELD}
VALUES: dict[Item, dict[int, str]] = {
    Item.LINK: _named(LinkState),
    Item.SECTION: _named(SectionState),
    Item.POINTS: _named(PointsState),
    Item.SIGNAL: _ASPECTS,
    Item.CROSSING: _named(CrossingState),
    Item.ROUTE_REQUEST: _named(RouteRequest),
    Item.POINTS_REQUEST: _named(PointsOrder),
    Item.SIGNAL_HOLD: {0: "released", 1: "held"},
    Item.POINTS_ORDER: _named(PointsOrder),
    Item.SIGNAL_ORDER: _ASPECTS,
    Item.CROSSING_ORDER: _named(CrossingOrder),
    Item.ROUTE_STATE: _named(RouteState),
    Item.SECTION_LOCK: {0: "free", 1: "locked"},
}
_HEADER = {
    Item.VERSION: f"{VERSION}, the version of this map",
    Item.CHECKSUM: "{checksum}, which differs for another layout or other areas",
    Item.LINK: "",
    Item.CLOCK_HIGH: "railway time in milliseconds, divided by 65536",
    Item.CLOCK_LOW: "the remainder",
    Item.HEARTBEAT: "any value other than the last",
}
_ITEMS = list(Item)
_TABLES = {item: Table.INPUT if n < _ITEMS.index(Item.HEARTBEAT) else Table.HOLDING for n, item in enumerate(_ITEMS)}


class Register(NamedTuple):
    table: Table
    address: int  # from 0, as on the wire
    item: Item
    element: int  # its index in the layout's list of that kind; 0 in the header
    name: str


class RegisterMap:
    def __init__(self, elements: Mapping[Item, Sequence[tuple[int, str]]]) -> None:
        """Takes the index and the name of each element that has an item. Raises ValueError if they are too many."""
        self.tables: dict[Table, list[Register]] = {Table.INPUT: [], Table.HOLDING: []}
        for item, table in _TABLES.items():
            registers = self.tables[table]
            for element, name in [(0, "")] if item in _HEADER else elements.get(item, ()):
                registers.append(Register(table, len(registers), item, element, name))
        for table, registers in self.tables.items():
            if len(registers) > MOST_REGISTERS:
                raise ValueError(f"needs {len(registers):,} Modbus {table} registers; the limit is {MOST_REGISTERS:,}")
        self.addresses = {(register.item, register.element): register.address for register in self}
        self.checksum = crc32("\n".join(f"{register.item} {register.name}" for register in self).encode()) & 0xFFFF

    def __iter__(self) -> Iterator[Register]:
        for registers in self.tables.values():
            yield from registers

    def meaning(self, item: Item) -> str:
        """Of the item's values, for people to read."""
        if item in VALUES:
            return "; ".join(f"{value} {name}" for value, name in VALUES[item].items())
        return _HEADER[item].format(checksum=self.checksum)
