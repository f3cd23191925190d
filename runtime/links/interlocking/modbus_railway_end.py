"""The railway's end of an interlocking's link over Modbus TCP, which is the server.

Any client may read. The interlocking is the one whose connection changes the heartbeat, and only it may write.
"""

import time
from collections import Counter
from collections.abc import Sequence

import msgspec
from pymodbus.constants import ExcCodes

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.protocol.modbus import channel
from blockpost.protocol.modbus.registers import Item, Table
from blockpost.runtime.links.interlocking.carrier import Watcher
from blockpost.runtime.links.interlocking.modbus_image import RegisterImage, Written, as_register
from blockpost.runtime.links.interlocking.modbus_map import register_map
from blockpost.runtime.links.interlocking.scope_check import ScopeCheck
from blockpost.runtime.links.modbus.server import Connection, ModbusServer, NothingYetError
from blockpost.runtime.links.model import ExternalInterlocking
from blockpost.topology.model.layout import Layout

LONGEST_WAIT_MS = 100


def _real_ms() -> int:
    return time.monotonic_ns() // 10**6


class ModbusRailwayEnd:
    def __init__(self, external: ExternalInterlocking, layout: Layout, watcher: Watcher) -> None:
        """Raises OSError or InputError."""
        self._map, self._check = register_map(layout, external.scope), ScopeCheck(layout, external.scope)
        self._watcher, self._silence_ms = watcher, external.silence_ms
        self._image = RegisterImage(self._map, external.silence_ms)
        self._server = ModbusServer(external.listen, self)
        self.address = self._server.address
        self.rejected: Counter[str] = Counter()
        self._interlocking: Connection | None = None
        self._channel: tuple[channel.Sender, channel.Receiver] | None = None
        self._heartbeat: int | None = None
        self._beat_ms = 0
        self._clock, self._clock_ms = messages.Clock(0, 0), 0  # and when it came, in real time
        self._news: list[messages.FromInterlocking] = []

    def send(self, message: messages.FromRailway) -> None:
        """Detection is kept even while the link is down, for those who only read."""
        if isinstance(message, messages.Clock):
            self._clock, self._clock_ms = message, _real_ms()
        self._image.show(message, _real_ms())
        if self._channel:
            self._channel[0].add(messages.encode(message))
        if isinstance(message, messages.TrainsReported):
            self.send(messages.SectionDetected(message.section, message.is_occupied))

    def pump(self) -> list[messages.FromInterlocking]:
        self._image.expire(_real_ms())
        self._server.pump()
        if self._interlocking and not self._interlocking.is_connected:
            self._lose("it closed the connection")
        elif self._interlocking and _real_ms() - self._beat_ms > self._silence_ms:
            self._lose(f"its heartbeat has not changed for {self._silence_ms / 1000:g} s")
        elif self._channel and self._channel[0].is_overfull:
            self._lose("it does not read its messages")
        news, self._news = self._news, []
        return news

    def interests(self) -> dict[int, int]:
        return self._server.interests()

    def wait_ms(self) -> int:
        can_answer = self._interlocking and self._interlocking.is_waiting and self._channel and self._channel[0].waiting
        return 0 if can_answer or self._server.is_busy else LONGEST_WAIT_MS

    def close(self) -> None:
        self._server.close()

    def _gain(self, connection: Connection, has_channel: bool) -> None:
        self._interlocking, connection.is_pinned, self._beat_ms = connection, True, _real_ms()
        self._channel = (channel.Sender(), channel.Receiver()) if has_channel else None
        self._image.start()
        self._news.append(messages.Link(True, has_staff_channel=has_channel))
        self._watcher.remark(f"the Modbus client at {connection.address} is the interlocking")

    def _lose(self, why: str) -> None:
        """Closing the connection tells the client that all it has written is forgotten."""
        assert self._interlocking is not None
        self._watcher.remark(f"the Modbus client at {self._interlocking.address} is lost: {why}")
        self._interlocking.close()
        self._interlocking = self._channel = None
        self._image.stop()
        self._news.append(messages.Link(False))

    def _refuse(self, code: ExcCodes, cause: str) -> ExcCodes:
        self._count(cause)
        return code

    def _count(self, cause: str) -> None:
        self.rejected[cause] += 1
        if self.rejected[cause] == 1:
            self._watcher.remark(f"Modbus: rejected {cause}")

    # What the server asks of its store. Every unit id is answered.

    def read(self, by: Connection, unit: int, table: Table, address: int, count: int) -> list[int] | ExcCodes:
        if by is self._interlocking and self._channel and (table, address) == (Table.INPUT, channel.WINDOW_AT):
            if not self._channel[0].waiting and len(by.requests) == 1:
                raise NothingYetError
            window = self._channel[0].take(count)
            return window + [0] * (count - len(window))
        if address + count > len(self._image.values.get(table, ())):
            return self._refuse(ExcCodes.ILLEGAL_ADDRESS, "a read outside the map")
        self._show_clock()
        if by is self._interlocking and table is Table.INPUT:
            return self._image.read_by_interlocking(address, count)
        return self._image.values[table][address : address + count]

    def _show_clock(self) -> None:
        now_ms = self._clock.now_ms + int((_real_ms() - self._clock_ms) * self._clock.speed)
        self._image.put(Item.CLOCK_HIGH, 0, now_ms >> 16 & 0xFFFF)
        self._image.put(Item.CLOCK_LOW, 0, now_ms & 0xFFFF)

    def write(self, by: Connection, unit: int, table: Table, address: int, values: Sequence[int]) -> ExcCodes | None:
        if self._interlocking not in (None, by):
            return self._refuse(ExcCodes.DEVICE_BUSY, "a write while another client is the interlocking")
        if (table, address, *values) == (Table.HOLDING, channel.OPEN_AT, self._map.checksum) and not self._interlocking:
            self._gain(by, has_channel=True)
            return None
        if (table, address) == (Table.HOLDING, channel.WINDOW_AT) and self._channel:
            return self._receive(self._channel[1], values)
        if table is not Table.HOLDING or address + len(values) > len(self._image.values[table]):
            return self._refuse(ExcCodes.ILLEGAL_ADDRESS, "a write outside the map")
        if not self._image.allows(address, values):
            return self._refuse(ExcCodes.ILLEGAL_VALUE, "a value that its register does not take")
        if address == self._map.addresses[Item.HEARTBEAT, 0] and values[0] != self._heartbeat:
            self._heartbeat, self._beat_ms = values[0], _real_ms()
            if not self._interlocking:
                self._gain(by, has_channel=False)
        if not self._interlocking:
            return self._refuse(ExcCodes.DEVICE_BUSY, "a write before the heartbeat has changed")
        self._news += self._image.write(address, values)
        return None

    def _receive(self, receiver: channel.Receiver, window: Sequence[int]) -> ExcCodes | None:
        try:
            received = [messages.decode_from_interlocking(data) for data in receiver.feed(window)]
        except (ValueError, msgspec.DecodeError):
            self._lose("a message of its cannot be read")
            return self._refuse(ExcCodes.ILLEGAL_VALUE, "a message that cannot be read")
        for message in received:
            if not self._check.allows(message):
                self._count("a message about something outside the interlocking's areas")
                continue
            self._news.append(message)
            if isinstance(message, Written):
                item, element, value = as_register(message)
                if (address := self._map.addresses.get((item, element))) is not None:
                    self._image.store(address, value)
        return None
