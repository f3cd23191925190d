"""The values of an interlocking's registers: the railway's messages change them, and writes become messages.

A request is a level, which stands until the interlocking's own registers show that it has been met.
"""

from collections.abc import Sequence

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.protocol.field.states import PointsState, RouteState, SignalState
from blockpost.protocol.field.telegram import Verb
from blockpost.protocol.modbus.registers import (
    VALUES,
    VERSION,
    CrossingOrder,
    Item,
    LinkState,
    PointsOrder,
    RegisterMap,
    RouteRequest,
    SectionState,
    Table,
)
from blockpost.topology.model.layout import Position

Written = messages.Order | messages.RouteShown | messages.LockShown

_REQUESTS: dict[Verb, tuple[Item, int]] = {
    Verb.SET_ROUTE: (Item.ROUTE_REQUEST, RouteRequest.SET),
    Verb.SET_ROUTE_OR_OTHER: (Item.ROUTE_REQUEST, RouteRequest.SET),
    Verb.CANCEL_ROUTE: (Item.ROUTE_REQUEST, RouteRequest.CANCEL),
    Verb.CALL_ON: (Item.ROUTE_REQUEST, RouteRequest.CALL_ON),
    Verb.THROW_NORMAL: (Item.POINTS_REQUEST, PointsOrder.NORMAL),
    Verb.THROW_REVERSE: (Item.POINTS_REQUEST, PointsOrder.REVERSE),
    Verb.HOLD_SIGNAL: (Item.SIGNAL_HOLD, 1),
    Verb.RELEASE_SIGNAL: (Item.SIGNAL_HOLD, 0),
}
_MET_BY = {
    RouteRequest.SET: (RouteState.SETTING, RouteState.SET),
    RouteRequest.CALL_ON: (RouteState.SETTING, RouteState.SET),
    RouteRequest.CANCEL: (RouteState.FREE, RouteState.CANCELLING),
}


def as_register(message: Written) -> tuple[Item, int, int]:
    """The item, the element and the value."""
    match message:
        case messages.PointsOrdered(points, position):
            return Item.POINTS_ORDER, points, PointsOrder[position.name]
        case messages.SignalOrdered(signal, aspect):
            return Item.SIGNAL_ORDER, signal, aspect
        case messages.CrossingOrdered(crossing, is_closed):
            return Item.CROSSING_ORDER, crossing, CrossingOrder.CLOSE if is_closed else CrossingOrder.OPEN
        case messages.RouteShown(route, state):
            return Item.ROUTE_STATE, route, state
    return Item.SECTION_LOCK, message.section, int(message.is_locked)


def as_input(message: messages.Detection | messages.Request) -> tuple[Item, int, int] | None:
    """The item, the element and the value; None for a request that has no register."""
    match message:
        case messages.SectionDetected(section, is_occupied):
            return Item.SECTION, section, SectionState.OCCUPIED if is_occupied else SectionState.CLEAR
        case messages.PointsDetected(points, position):
            return Item.POINTS, points, PointsState.UNDETECTED if position is None else PointsState[position.name]
        case messages.SignalDetected(signal, aspect):
            return Item.SIGNAL, signal, aspect
        case messages.CrossingDetected(crossing, state):
            return Item.CROSSING, crossing, state
    if message.verb not in _REQUESTS:
        return None
    item, value = _REQUESTS[message.verb]
    return item, message.element, value


def _as_message(item: Item, element: int, value: int) -> Written | None:
    match item:
        case Item.POINTS_ORDER if value:
            return messages.PointsOrdered(element, Position[PointsOrder(value).name])
        case Item.SIGNAL_ORDER:
            return messages.SignalOrdered(element, SignalState(value))
        case Item.CROSSING_ORDER if value:
            return messages.CrossingOrdered(element, value == CrossingOrder.CLOSE)
        case Item.ROUTE_STATE:
            return messages.RouteShown(element, RouteState(value))
        case Item.SECTION_LOCK:
            return messages.LockShown(element, bool(value))
    return None


class RegisterImage:
    def __init__(self, registers: RegisterMap, brief_ms: int) -> None:
        """A request that may never be met is shown for `brief_ms`. Times here are real, not the railway's."""
        self._map, self._brief_ms = registers, brief_ms
        self.values = {table: [0] * len(each) for table, each in registers.tables.items()}
        self._inputs, self._holding = self.values[Table.INPUT], self.values[Table.HOLDING]
        # By address.
        self._unread: set[int] = set()  # sections that have been occupied since the interlocking last read them
        self._ends_ms: dict[int, int] = {}  # of brief requests
        self.put(Item.VERSION, 0, VERSION)
        self.put(Item.CHECKSUM, 0, registers.checksum)

    def put(self, item: Item, element: int, value: int) -> None:
        """In an input register."""
        if (address := self._map.addresses.get((item, element))) is not None:
            self._inputs[address] = int(value)
            self._ends_ms.pop(address, None)

    def show(self, message: messages.FromRailway, now_ms: int) -> None:
        if isinstance(message, messages.Detection) and (shown := as_input(message)):
            item, element, value = shown
            self.put(item, element, value)
            if (item, value) == (Item.SECTION, SectionState.OCCUPIED) and (item, element) in self._map.addresses:
                self._unread.add(self._map.addresses[item, element])
        elif isinstance(message, messages.Complete) and self._link is not LinkState.DOWN:
            self.put(Item.LINK, 0, LinkState.UP)
        elif isinstance(message, messages.Request) and self._link is not LinkState.DOWN and message.verb in _REQUESTS:
            self._request(*_REQUESTS[message.verb], message.element, now_ms)

    @property
    def _link(self) -> LinkState:
        return LinkState(self._inputs[self._map.addresses[Item.LINK, 0]])

    def _request(self, item: Item, value: int, element: int, now_ms: int) -> None:
        if (address := self._map.addresses.get((item, element))) is None:
            return
        self.put(item, element, value)
        is_met = item is Item.ROUTE_REQUEST and self._is_met(element)  # though a write may be on its way
        if is_met or item is Item.POINTS_REQUEST:
            self._ends_ms[address] = now_ms + self._brief_ms

    def _is_met(self, route: int) -> bool:
        request = self._inputs[self._map.addresses[Item.ROUTE_REQUEST, route]]
        state = self._holding[self._map.addresses[Item.ROUTE_STATE, route]]
        return state in _MET_BY.get(RouteRequest(request), ())

    def expire(self, now_ms: int) -> None:
        for address in [address for address, end_ms in self._ends_ms.items() if now_ms >= end_ms]:
            self._inputs[address] = 0
            del self._ends_ms[address]

    def read_by_interlocking(self, address: int, count: int) -> list[int]:
        """Of input registers. It sees each occupation at least once, however short that was."""
        values = self._inputs[address : address + count]
        for section in self._unread.intersection(range(address, address + count)):
            values[section - address] = SectionState.OCCUPIED.value
            self._unread.remove(section)
        return values

    def allows(self, address: int, values: Sequence[int]) -> bool:
        """Whether each value means something in its holding register."""
        registers = self._map.tables[Table.HOLDING][address : address + len(values)]
        return all(value in VALUES.get(each.item, (value,)) for each, value in zip(registers, values, strict=True))

    def write(self, address: int, values: Sequence[int]) -> list[Written]:
        """What has changed, in an order that is safe: signals go to stop first, and clear last."""
        changes = [
            message
            for at, value in enumerate(values, address)
            if value != self._holding[at] and (message := self.store(at, value))
        ]
        return sorted(changes, key=lambda it: 1 if not isinstance(it, messages.SignalOrdered) else 2 * bool(it.aspect))

    def store(self, address: int, value: int) -> Written | None:
        _, _, item, element, _ = self._map.tables[Table.HOLDING][address]
        self._holding[address] = int(value)
        if item is Item.ROUTE_STATE:
            self._settle_request(element)
        elif item is Item.POINTS_ORDER and value == self._inputs[self._map.addresses[Item.POINTS_REQUEST, element]]:
            self.put(Item.POINTS_REQUEST, element, PointsOrder.NONE)
        return _as_message(item, element, value)

    def _settle_request(self, route: int) -> None:
        address = self._map.addresses[Item.ROUTE_REQUEST, route]
        is_cancel = self._inputs[address] == RouteRequest.CANCEL
        if self._is_met(route) or (address in self._ends_ms and not is_cancel):
            self.put(Item.ROUTE_REQUEST, route, RouteRequest.NONE)
        else:
            self._ends_ms.pop(address, None)

    def start(self) -> None:
        self._unread.clear()
        self.put(Item.LINK, 0, LinkState.STARTING)

    def stop(self) -> None:
        """The heartbeat is kept, so that a client whose program has stopped cannot take the link again."""
        self.put(Item.LINK, 0, LinkState.DOWN)
        for register in self._map:
            if register.item in (Item.ROUTE_REQUEST, Item.POINTS_REQUEST, Item.SIGNAL_HOLD):
                self.put(register.item, register.element, 0)
            elif register.table is Table.HOLDING and register.item is not Item.HEARTBEAT:
                self._holding[register.address] = 0
