"""Serves simulated elements to someone else's interlocking."""

import os
import select
import shlex
import time
from collections.abc import Callable, Sequence
from threading import Event
from typing import TYPE_CHECKING

from blockpost.analysis.captures.packets import rasta_packet
from blockpost.protocol.capture.pcap import Packet
from blockpost.protocol.sci.elements import Element, simulated
from blockpost.protocol.sci.telegrams import describe
from blockpost.runtime.links.carrier import address_text
from blockpost.runtime.links.modbus import require_pymodbus
from blockpost.runtime.links.model import Device, Hardware, ModbusDevice
from blockpost.runtime.links.rasta_network import RastaNetwork
from blockpost.topology.errors import InputError, unknown

if TYPE_CHECKING:
    from blockpost.runtime.links.modbus.server import ModbusServer
    from blockpost.runtime.links.modbus.simulated import SimulatedDevice

LONGEST_LINE_BYTES = 1000


class Server:
    def __init__(
        self, hardware: Hardware, devices: Sequence[Device | ModbusDevice], say: Callable[[str], None]
    ) -> None:
        """Raises InputError."""
        self._say = say
        self._capture: Callable[[Packet], None] = lambda _: None
        sci = [device for device in devices if isinstance(device, Device)]
        sessions = [simulated(device.terms, device.normal, device.throw_ms) for device in sci]
        self._names = [device.name for device in sci]
        self._elements: list[Element | SimulatedDevice] = [*sessions]
        self._modbus: list[ModbusServer] = []
        ends = [(d.party, hardware.interlocking, side) for d, side in zip(sci, sessions, strict=True)]
        try:
            self._network = RastaNetwork(hardware.rasta, ends, self)
        except OSError as error:
            raise InputError(f"{sci[0].source}: the channels cannot be opened: {error.strerror or error}") from None
        if modbus := [device for device in devices if isinstance(device, ModbusDevice)]:
            self._open_modbus(modbus)

    def _open_modbus(self, devices: Sequence[ModbusDevice]) -> None:
        require_pymodbus()
        from blockpost.runtime.links.modbus.simulated import SimulatedDevice, SimulatedDevices

        for address in dict.fromkeys(device.address for device in devices):
            elements = [SimulatedDevice(device) for device in devices if device.address == address]
            self._names += [element.device.name for element in elements]
            self._elements += elements
            try:
                self._modbus.append(SimulatedDevices(elements, self._say).server)
            except OSError as error:
                cause = f"{address_text(address)} cannot be used: {error.strerror or error}"
                raise InputError(f"{elements[0].device.source}: {cause}") from None

    def serve(self, keyboard: int | None, capture: Callable[[Packet], None], stop: Event) -> None:
        """Lines from the file descriptor `keyboard` work the elements by hand. It goes on after their end."""
        self._capture, network, typed = capture, self._network, b""
        self._say(f"Serving {', '.join(self._names)}")
        while not stop.is_set():
            watched = [*network.interests(), *([] if keyboard is None else [keyboard])]
            watched += (fd for server in self._modbus for fd in server.interests())
            wait_ms = 0 if any(server.is_busy for server in self._modbus) else network.wait_ms()
            ready = select.select(watched, [], [], wait_ms / 1000)[0]
            if keyboard is not None and keyboard in ready:
                data = os.read(keyboard, LONGEST_LINE_BYTES)
                *lines, typed = (typed[: LONGEST_LINE_BYTES + 1] + (data or b"\n")).split(b"\n")
                keyboard = keyboard if data else None
                for line in filter(bytes.strip, lines):
                    self._say(self._obey(line[:LONGEST_LINE_BYTES].decode(errors="replace")))
            network.pump()
            for server in self._modbus:
                server.pump()
        network.close()
        self._capture = lambda _: None

    def close(self) -> None:
        self._network.close()
        for server in self._modbus:
            server.close()

    def _obey(self, line: str) -> str:
        try:
            name, word = shlex.split(line)
        except ValueError:
            return "refused: write an element's name, and then a state, or jam or mend"
        if name not in self._names:
            return f"refused: {unknown('element', name, self._names)}"
        element = self._elements[number := self._names.index(name)]
        if word in ("jam", "mend"):
            element.is_jammed = word == "jam"
        elif word in element.states:
            element.put(word)
            if isinstance(element, Element):
                self._network.settle(number)
        else:
            return f"refused: {name} can be {', '.join(element.states)}; or jam or mend it"
        return f"{name}: {word}"

    def carry(self, number: int, channel: int, is_sent: bool, data: bytes) -> list[tuple[int, bytes]]:
        return [(0, data)]

    def datagram(self, number: int, is_sent: bool, data: bytes) -> None:
        self._capture(rasta_packet(time.time_ns() // 1000, self._names[number], not is_sent, data))

    def message(self, number: int, is_sent: bool, data: bytes) -> None:
        self._say(describe(data))

    def remark(self, number: int, text: str) -> None:
        self._say(f"{self._names[number]}: {text}")
