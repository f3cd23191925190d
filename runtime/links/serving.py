"""Serves simulated elements to someone else's interlocking."""

import os
import select
import shlex
import time
from collections.abc import Callable, Sequence
from threading import Event

from blockpost.analysis.captures.packets import rasta_packet
from blockpost.protocol.capture.pcap import Packet
from blockpost.protocol.sci.elements import simulated
from blockpost.protocol.sci.telegrams import describe
from blockpost.runtime.links.model import Device, Hardware
from blockpost.runtime.links.rasta_network import RastaNetwork
from blockpost.topology.errors import InputError, unknown

LONGEST_LINE_BYTES = 1000


class Server:
    def __init__(self, hardware: Hardware, devices: Sequence[Device], say: Callable[[str], None]) -> None:
        """Raises InputError."""
        self._say = say
        self._capture: Callable[[Packet], None] = lambda _: None
        self._names = [device.terms.element for device in devices]
        self._elements = [simulated(device.terms, device.normal, device.throw_ms) for device in devices]
        ends = [(d.party, hardware.interlocking, side) for d, side in zip(devices, self._elements, strict=True)]
        try:
            self._network = RastaNetwork(hardware.rasta, ends, self)
        except OSError as error:
            raise InputError(f"{devices[0].source}: the channels cannot be opened: {error.strerror or error}") from None

    def serve(self, keyboard: int | None, capture: Callable[[Packet], None], stop: Event) -> None:
        """Lines from the file descriptor `keyboard` work the elements by hand. It goes on after their end."""
        self._capture, network, typed = capture, self._network, b""
        self._say(f"Serving {', '.join(self._names)}")
        while not stop.is_set():
            watched = [*network.interests(), *([] if keyboard is None else [keyboard])]
            ready = select.select(watched, [], [], network.wait_ms() / 1000)[0]
            if keyboard is not None and keyboard in ready:
                data = os.read(keyboard, LONGEST_LINE_BYTES)
                *lines, typed = (typed[: LONGEST_LINE_BYTES + 1] + (data or b"\n")).split(b"\n")
                keyboard = keyboard if data else None
                for line in filter(bytes.strip, lines):
                    self._say(self._obey(line[:LONGEST_LINE_BYTES].decode(errors="replace")))
            network.pump()
        network.close()
        self._capture = lambda _: None

    def close(self) -> None:
        self._network.close()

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
