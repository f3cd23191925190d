"""Our interlocking's end of its link over Modbus TCP, which is the client.

It writes orders and route states to the registers that a PLC would. It hears the railway through the message channel,
and sends by it whatever would change no register. One read of the channel is always outstanding.
"""

import time
from collections import Counter

import msgspec
from pymodbus.pdu import ModbusPDU

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.protocol.modbus import channel
from blockpost.protocol.modbus.registers import VERSION, Item, Table
from blockpost.runtime.links.carrier import address_text
from blockpost.runtime.links.interlocking.carrier import Watcher
from blockpost.runtime.links.interlocking.modbus_image import Written, as_register
from blockpost.runtime.links.interlocking.modbus_map import register_map
from blockpost.runtime.links.interlocking.scope_check import ScopeCheck
from blockpost.runtime.links.modbus.client import ModbusClient, exception_text, reading, writing
from blockpost.runtime.links.model import ExternalInterlocking
from blockpost.topology.model.layout import Layout

LONGEST_WAIT_MS = 100
BEATS_PER_SILENCE = 8


class ModbusInterlockingEnd:
    address = ""  # it listens nowhere

    def __init__(self, external: ExternalInterlocking, layout: Layout, watcher: Watcher) -> None:
        """Raises OSError or InputError."""
        self._map, self._check = register_map(layout, external.scope), ScopeCheck(layout, external.scope)
        self._watcher, self._server = watcher, address_text(external.listen)
        self._client = ModbusClient(external.listen, external.silence_ms)
        self._beat_every_s = min(1.0, external.silence_ms / 1000 / BEATS_PER_SILENCE)
        self.rejected: Counter[str] = Counter()
        self._remarked = ""
        self._heartbeat, self._beat_s = 0, 0.0
        self._reset()

    def _reset(self) -> None:
        self._is_up = False
        self._sender, self._receiver = channel.Sender(), channel.Receiver()
        self._written = [0] * len(self._map.tables[Table.HOLDING])
        self._unsent: list[ModbusPDU] = []

    def send(self, message: messages.FromInterlocking) -> None:
        if not self._is_up:
            return
        if isinstance(message, Written):
            item, element, value = as_register(message)
            if (address := self._map.addresses.get((item, element))) is not None and self._written[address] != value:
                self._written[address] = value
                self._write(address, value)
                return
        self._sender.add(messages.encode(message))

    def _write(self, address: int, value: int) -> None:
        self._flush_channel()
        self._unsent.append(writing(Table.HOLDING, address, [value]))

    def _flush_channel(self) -> None:
        while self._sender.waiting:
            self._unsent.append(writing(Table.HOLDING, channel.WINDOW_AT, self._sender.take()))

    def pump(self) -> list[messages.FromRailway]:
        news: list[messages.FromRailway] = []
        try:
            for request, answer in self._client.pump():
                news += self._take(request, answer)
        except (ValueError, msgspec.DecodeError) as error:
            self._client.hang_up(str(error))
        if self._client.is_connected:
            self._ask()
        else:
            news += [messages.Link(False)] * self._is_up
            if self._is_up or self._client.trouble:
                self._remark(f"no Modbus link: {self._client.trouble or 'the connection was closed'}")
            if self._is_up:
                self._reset()
        return news

    def _take(self, request: ModbusPDU, answer: ModbusPDU) -> list[messages.FromRailway]:
        """Raises ValueError or msgspec.DecodeError."""
        if answer.isError():
            hint = "; another interlocking has the link" if request.address == channel.OPEN_AT else ""
            raise ValueError(f"{self._server} answered register {request.address} with {exception_text(answer)}{hint}")
        if request.address == channel.OPEN_AT:
            self._is_up = True
            self._remark(f"connected by Modbus to {self._server}")
            return [messages.Link(True, has_staff_channel=True)]
        if not self._is_up:
            if [*answer.registers] != [VERSION, self._map.checksum]:
                raise ValueError(f"{self._server} has another register map; check the scenario and the areas")
            self._client.ask(writing(Table.HOLDING, channel.OPEN_AT, [self._map.checksum]))
        elif _is_channel_read(request):
            received = [messages.decode_from_railway(data) for data in self._receiver.feed(answer.registers)]
            allowed = [message for message in received if self._check.allows(message)]
            if len(allowed) < len(received):
                self.rejected["a message about something outside its areas"] += len(received) - len(allowed)
            return allowed
        return []

    def _ask(self) -> None:
        unanswered = self._client.unanswered
        if not self._is_up:
            if not unanswered:
                self._client.ask(reading(Table.INPUT, self._map.addresses[Item.VERSION, 0], 2))
            return
        if time.monotonic() >= self._beat_s:
            self._heartbeat, self._beat_s = (self._heartbeat + 1) % 2**16, time.monotonic() + self._beat_every_s
            self._write(self._map.addresses[Item.HEARTBEAT, 0], self._heartbeat)
        self._flush_channel()
        if self._unsent or not unanswered:
            self._client.ask(*self._unsent, reading(Table.INPUT, channel.WINDOW_AT, channel.WINDOW_REGISTERS))
            self._unsent = []

    def _remark(self, text: str) -> None:
        if text != self._remarked:
            self._remarked = text
            self._watcher.remark(text)

    def interests(self) -> dict[int, int]:
        return self._client.interests()

    def wait_ms(self) -> int:
        if self._unsent or self._sender.waiting:
            return 0
        until_beat_ms = max(0, int((self._beat_s - time.monotonic()) * 1000) + 1)
        return min(LONGEST_WAIT_MS, until_beat_ms) if self._is_up else LONGEST_WAIT_MS

    def close(self) -> None:
        self._client.close()


def _is_channel_read(request: ModbusPDU) -> bool:
    return request.address == channel.WINDOW_AT and not request.registers
