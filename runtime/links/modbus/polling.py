"""Works the elements that are Modbus devices. Here Blockpost is the client, with one connection to each address.

Only one request is outstanding on a connection, since small devices take no more.
"""

import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Any

from pymodbus.pdu import ModbusPDU

from blockpost.nodes.base.device_messages import LOST
from blockpost.protocol.field.states import ElementKind
from blockpost.protocol.modbus.devices import OTHERWISE
from blockpost.runtime.links.modbus.client import ModbusClient, exception_text, reading, writing
from blockpost.runtime.links.model import Address, ModbusDevice

POLL_EVERY_MS = 20
ANSWERS_WITHIN_MS = 2000
AGAIN_AFTER_S = 1.0  # an exception

Report = Callable[[int, str], None]  # a device's number, and its state or LOST
Log = Callable[[str, str], None]  # a device's name, and a remark


class _Polled:
    def __init__(self, number: int, device: ModbusDevice, report: Report, log: Log) -> None:
        self._number, self.device, self._report, self._log = number, device, report, log
        self.state, self.order = LOST, self._first_order
        self.connections, self.again_s = 0, 0.0
        self.rejected: Counter[str] = Counter()
        self.is_writing = False
        self._is_report_due = False  # even of the same state, which then confirms an order
        self._remarked = ""

    @property
    def _first_order(self) -> str | None:
        return "stop" if self.device.kind is ElementKind.SIGNAL else None

    def next_request(self) -> ModbusPDU:
        wiring, unit, order = self.device.wiring, self.device.unit, self.order
        if order and wiring.order:
            self.is_writing = True
            self.order, self._is_report_due = None, True
            return writing(*wiring.order, wiring.values(wiring.order, wiring.codes[order]), unit)
        return reading(*wiring.report, len(wiring.addresses(wiring.report)), unit)

    def take(self, request: ModbusPDU, answer: ModbusPDU) -> None:
        was_writing, self.is_writing = self.is_writing, False
        if answer.isError():
            self.rejected["exception"] += 1
            self.again_s = time.monotonic() + AGAIN_AFTER_S
            self.lose(f"function {request.function_code} at {request.address} gave {exception_text(answer)}")
        elif not was_writing:
            values = [int(value) for value in (answer.registers or answer.bits)[: request.count]]
            wiring = self.device.wiring
            self._tell(wiring.state(wiring.report, values) or OTHERWISE[self.device.kind])

    def _tell(self, state: str) -> None:
        if self.state == LOST:
            self.connections += 1
            self._remark("it answers")
        if state != self.state or self._is_report_due:
            self.state, self._is_report_due = state, False
            self._report(self._number, state)

    def lose(self, why: str) -> None:
        self._remark(why)
        self.order, self.is_writing = self._first_order, False
        if self.state != LOST:
            self.state = LOST
            self._report(self._number, LOST)

    def _remark(self, text: str) -> None:
        if text != self._remarked:
            self._remarked = text
            self._log(self.device.name, text)


class _Line:
    """The devices at one address, which are read in turn. An order goes before the next read."""

    def __init__(self, address: Address, devices: list[_Polled]) -> None:
        self.client, self._devices = ModbusClient(address, ANSWERS_WITHIN_MS), devices
        self._unread: deque[_Polled] = deque()
        self._asked, self._round_s, self._was_connected = devices[0], 0.0, False

    def pump(self) -> None:
        for request, answer in self.client.pump():
            self._asked.take(request, answer)
        if not self.client.is_connected and (self._was_connected or self.client.trouble):
            for device in self._devices:
                device.lose(self.client.trouble or "the connection was closed")
        self._was_connected = self.client.is_connected
        if self.client.is_connected and not self.client.unanswered:
            self._ask()

    def _ask(self) -> None:
        now_s = time.monotonic()
        if not self._unread and now_s >= self._round_s:
            self._round_s = now_s + POLL_EVERY_MS / 1000
            self._unread += (device for device in self._devices if now_s >= device.again_s)
        if ordered := next((device for device in self._devices if device.order and now_s >= device.again_s), None):
            self._asked = ordered
        elif self._unread:
            self._asked = self._unread.popleft()
        else:
            return
        self.client.ask(self._asked.next_request())

    def close(self) -> None:
        """A signal is not left showing proceed."""
        for signal in (each for each in self._devices if each.device.kind is ElementKind.SIGNAL):
            signal.order, signal.again_s = "stop", 0.0
        latest_s = time.monotonic() + ANSWERS_WITHIN_MS / 1000
        while self.client.is_connected and time.monotonic() < latest_s:
            self.pump()
            if not (self._asked.is_writing or any(each.order and each.state != LOST for each in self._devices)):
                break
            time.sleep(0.001)
        self.client.close()


class ModbusPoller:
    def __init__(self, devices: Sequence[ModbusDevice], first_number: int, report: Report, log: Log) -> None:
        """Raises OSError."""
        self._devices = {n: _Polled(n, device, report, log) for n, device in enumerate(devices, first_number)}
        self._lines = {
            address: _Line(address, [each for each in self._devices.values() if each.device.address == address])
            for address in dict.fromkeys(device.address for device in devices)
        }

    @property
    def is_established(self) -> bool:
        return all(each.state != LOST for each in self._devices.values())

    def order(self, number: int, state: str) -> None:
        """It is dropped while the device is lost."""
        if (polled := self._devices[number]).state != LOST:
            polled.order = state
            self._lines[polled.device.address].pump()

    def standing(self) -> dict[str, dict[str, Any]]:
        return {
            each.device.name: {
                "state": "down" if each.state == LOST else "up",
                "connections": each.connections,
                "rejected": dict(each.rejected),
            }
            for each in self._devices.values()
        }

    def pump(self) -> None:
        for line in self._lines.values():
            line.pump()

    def interests(self) -> dict[int, int]:
        return {fd: events for line in self._lines.values() for fd, events in line.client.interests().items()}

    def wait_ms(self) -> int:
        return POLL_EVERY_MS

    def close(self) -> None:
        for line in self._lines.values():
            line.close()
