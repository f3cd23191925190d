"""Packet captures: writes pcapng, and reads pcapng and the older pcap."""

import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

# Link types. The last two are among those that are set aside for private use.
NULL, ETHERNET, RAW_IP, LINUX_COOKED, IPV4, IPV6, LINUX_COOKED_2 = 0, 1, 101, 113, 228, 229, 276
TELEGRAMS, BUS = 147, 148

LARGEST_BLOCK_BYTES = 16 * 2**20

_SECTION, _INTERFACE, _SIMPLE_PACKET, _PACKET = 0x0A0D0D0A, 1, 3, 6
_ORDER_MARK = 0x1A2B3C4D
_NAME, _RESOLUTION = 2, 9  # options of an interface
_OLD_MARKS = {0xA1B2C3D4: 10**6, 0xA1B23C4D: 10**9}  # and their ticks in a second

Read = Callable[[int], bytes]


class CaptureError(Exception):
    """The file is no capture, or is damaged."""


class Packet(NamedTuple):
    at_us: int
    link_type: int
    interface: str
    data: bytes


class Writer:
    """Returns the bytes to write."""

    def __init__(self) -> None:
        self._interfaces: dict[tuple[int, str], int] = {}

    def start(self) -> bytes:
        return _block(_SECTION, struct.pack("<IHHq", _ORDER_MARK, 1, 0, -1))

    def add(self, packet: Packet) -> bytes:
        key, written = (packet.link_type, packet.interface), b""
        if key not in self._interfaces:
            self._interfaces[key], name = len(self._interfaces), packet.interface.encode()
            options = struct.pack("<HH", _NAME, len(name)) + _aligned(name) + bytes(4)
            written = _block(_INTERFACE, struct.pack("<HHI", packet.link_type, 0, 0) + options)
        head = struct.pack(
            "<5I", self._interfaces[key], *divmod(packet.at_us, 2**32), len(packet.data), len(packet.data)
        )
        return written + _block(_PACKET, head + _aligned(packet.data))


def _aligned(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _block(kind: int, body: bytes) -> bytes:
    return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)


def read_capture(read: Read) -> Iterator[Packet]:
    """Raises CaptureError."""
    mark = read(4)
    try:
        if mark == struct.pack("<I", _SECTION):
            yield from _blocks(read, mark)
            return
        for order in "<>":
            if len(mark) == 4 and (ticks := _OLD_MARKS.get(struct.unpack(f"{order}I", mark)[0])):
                yield from _records(read, order, ticks)
                return
    except (struct.error, IndexError):
        raise CaptureError("is damaged: a block is shorter than its contents, or names no interface") from None
    raise CaptureError("is neither pcapng nor pcap")


def _exactly(read: Read, size: int) -> bytes:
    if not 0 <= size <= LARGEST_BLOCK_BYTES:
        raise CaptureError(f"has a block whose length is impossible, or over the limit of {LARGEST_BLOCK_BYTES} bytes")
    if len(data := read(size)) < size:
        raise CaptureError("ends in the middle of a packet")
    return data


def _records(read: Read, order: str, ticks: int) -> Iterator[Packet]:
    link_type = struct.unpack(f"{order}16xI", _exactly(read, 20))[0] & 0xFFFF
    while first := read(1):
        seconds, part, size, _ = struct.unpack(f"{order}4I", first + _exactly(read, 15))
        yield Packet(seconds * 10**6 + part * 10**6 // ticks, link_type, "", _exactly(read, size))


def _blocks(read: Read, head: bytes) -> Iterator[Packet]:
    order, interfaces = "<", list[tuple[int, str, int]]()
    while head:
        head += _exactly(read, 12 - len(head))
        if head[:4] == struct.pack("<I", _SECTION):
            order, interfaces = "<" if head[8:] == struct.pack("<I", _ORDER_MARK) else ">", []
        kind, size = struct.unpack_from(f"{order}II", head)
        body = (head[8:] + _exactly(read, size - 12))[:-4]
        if kind == _INTERFACE:
            interfaces.append(_interface(body, order))
        elif kind == _PACKET:
            number, high, low, length = struct.unpack_from(f"{order}4I", body)
            link_type, name, ticks = interfaces[number]
            yield Packet((high << 32 | low) * 10**6 // ticks, link_type, name, body[20 : 20 + length])
        elif kind == _SIMPLE_PACKET:
            yield Packet(0, *interfaces[0][:2], body[4 : 4 + struct.unpack_from(f"{order}I", body)[0]])
        head = read(4)


def _interface(body: bytes, order: str) -> tuple[int, str, int]:
    options, at = {}, 8
    while at + 4 <= len(body):
        code, size = struct.unpack_from(f"{order}HH", body, at)
        options[code] = body[at + 4 : at + 4 + size]
        at += 4 + size + -size % 4
    power = options.get(_RESOLUTION, b"\6")[0]
    ticks: int = 2 ** (power & 0x7F) if power & 0x80 else 10**power
    return struct.unpack_from(f"{order}H", body)[0], options.get(_NAME, b"").decode(errors="replace"), ticks
