"""Joins the field's bound elements to their devices: its orders become SCI or Modbus, and their reports its news."""

from collections.abc import Callable
from typing import Any

from blockpost.nodes.base.device_messages import LOST, pack, unpack
from blockpost.protocol.sci.interlocking import InterlockingSide
from blockpost.runtime.links.model import Hardware
from blockpost.runtime.links.rasta_network import RastaNetwork

Carry = Callable[[tuple[str, int, bool], bytes], list[tuple[int, bytes]]]
Note = Callable[[str, bool, bytes], None]  # a device's name, whether it was sent to it, and a datagram


class Gateway:
    def __init__(self, hardware: Hardware, carry: Carry, note: Note, log: Callable[[str, str], None]) -> None:
        """Raises OSError."""
        self._devices, self._note, self._log = hardware.devices, note, log
        self._carry = carry
        self._sessions = [InterlockingSide(device.terms) for device in hardware.devices]
        self._told = [(LOST, 0)] * len(self._sessions)  # the last state passed on, and of which report
        self.news: list[bytes] = []
        ends = [(hardware.interlocking, d.party, side) for d, side in zip(self._devices, self._sessions, strict=True)]
        self._network = RastaNetwork(hardware.rasta, ends, self)
        self._poller = None
        if hardware.modbus_devices:
            from blockpost.runtime.links.modbus.polling import ModbusPoller

            self._poller = ModbusPoller(hardware.modbus_devices, len(self._devices), self._report, log)
        self._parts = [part for part in (self._network, self._poller) if part]

    @property
    def is_established(self) -> bool:
        return all(each.is_established for each in (*self._sessions, self._poller) if each)

    def pump(self) -> None:
        for part in self._parts:
            part.pump()

    def interests(self) -> dict[int, int]:
        return {fd: events for part in self._parts for fd, events in part.interests().items()}

    def wait_ms(self) -> int:
        return min(part.wait_ms() for part in self._parts)

    def close(self) -> None:
        for part in self._parts:
            part.close()

    def _report(self, number: int, state: str) -> None:
        self.news.append(pack(number, state))

    def order(self, data: bytes) -> None:
        number, state = unpack(data)
        if self._poller and number >= len(self._devices):
            self._poller.order(number, state)
            return
        self._sessions[number].command(self._hands(number).get(state, state))
        self._network.settle(number)

    def _hands(self, number: int) -> dict[str, str]:
        normal = self._devices[number].normal
        return {"normal": normal, "reverse": "left" if normal == "right" else "right"}

    def standing(self) -> dict[str, dict[str, Any]]:
        found = {device.terms.element: self._network.standing(number) for number, device in enumerate(self._devices)}
        return found | (self._poller.standing() if self._poller else {})

    def carry(self, number: int, channel: int, is_sent: bool, data: bytes) -> list[tuple[int, bytes]]:
        return self._carry((self._devices[number].terms.element, channel, is_sent), data)

    def datagram(self, number: int, is_sent: bool, data: bytes) -> None:
        self._note(self._devices[number].terms.element, is_sent, data)

    def message(self, number: int, is_sent: bool, data: bytes) -> None:
        self._tell(number)

    def remark(self, number: int, text: str) -> None:
        self._log(self._devices[number].terms.element, text)
        self._tell(number)

    def _tell(self, number: int) -> None:
        session = self._sessions[number]
        state = next((lie for lie, hand in self._hands(number).items() if hand == session.state), session.state)
        if (told := (state, session.reports) if state else (LOST, 0)) != self._told[number]:
            self._told[number] = told
            self._report(number, told[0])
