"""Simulated points, signals and sections behind Modbus servers, for `blockpost serve`."""

import time
from collections.abc import Callable, Sequence

from pymodbus.constants import ExcCodes

from blockpost.protocol.field.states import ElementKind
from blockpost.protocol.modbus.devices import OTHERWISE
from blockpost.protocol.modbus.registers import Table
from blockpost.runtime.links.modbus.server import Connection, ModbusServer
from blockpost.runtime.links.model import ModbusDevice

UNREAD_FOR_S = 2.0  # after which a signal goes to stop


class SimulatedDevice:
    def __init__(self, device: ModbusDevice) -> None:
        self.device, codes = device, device.wiring.codes
        self.codes = codes | {OTHERWISE[device.kind]: next(n for n in range(2**16) if n not in codes.values())}
        self.states = list(self.codes)
        self.state, self.is_jammed = self.states[0], False
        self._move: tuple[float, str] | None = None  # when it ends, and where
        self._read_s: float | None = None

    def put(self, state: str) -> None:
        self.state, self._move = state, None

    def obey(self, state: str) -> None:
        if self.device.kind is ElementKind.POINTS and state != self.state:
            self.put(OTHERWISE[ElementKind.POINTS])
            self._move = (time.monotonic() + self.device.throw_ms / 1000, state)
        elif not self.is_jammed:
            self.put(state)

    def report(self) -> list[int]:
        now_s = time.monotonic()
        if self._move and now_s >= self._move[0]:
            self.put(self.state if self.is_jammed else self._move[1])
        if self.device.kind is ElementKind.SIGNAL and now_s - (self._read_s or now_s) > UNREAD_FOR_S:
            self.obey("stop")
        self._read_s = now_s
        return self.device.wiring.values(self.device.wiring.report, self.codes[self.state])


class SimulatedDevices:
    """Those at one address."""

    def __init__(self, elements: Sequence[SimulatedDevice], say: Callable[[str], None]) -> None:
        """Raises OSError."""
        self._elements, self._say = elements, say
        self.server = ModbusServer(elements[0].device.address, self)

    def read(self, by: Connection, unit: int, table: Table, address: int, count: int) -> list[int] | ExcCodes:
        found: dict[int, int] = {}
        for element in self._elements:
            wiring = element.device.wiring
            if (element.device.unit, wiring.report.table) == (unit, table):
                found.update(zip(wiring.addresses(wiring.report), element.report(), strict=True))
        wanted = range(address, address + count)
        return [found[at] for at in wanted] if all(at in found for at in wanted) else ExcCodes.ILLEGAL_ADDRESS

    def write(self, by: Connection, unit: int, table: Table, address: int, values: Sequence[int]) -> ExcCodes | None:
        for element in self._elements:
            wiring = element.device.wiring
            if wiring.order and (element.device.unit, *wiring.order) == (unit, table, address):
                if (state := wiring.state(wiring.order, values)) is None:
                    return ExcCodes.ILLEGAL_VALUE
                self._say(f"Modbus > {element.device.name!r} {state}")
                element.obey(state)
                return None
        return ExcCodes.ILLEGAL_ADDRESS
