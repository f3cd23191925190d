"""Just enough of IP to find what UDP and TCP carry in a capture, and to put a datagram into one."""

import struct
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from blockpost.protocol.capture import pcap

_TCP, _UDP = 6, 17
_LINK_HEADER_BYTES = {pcap.NULL: 4, pcap.ETHERNET: 14, pcap.LINUX_COOKED: 16, pcap.LINUX_COOKED_2: 20}
_LINK_HEADER_BYTES |= dict.fromkeys((pcap.RAW_IP, pcap.IPV4, pcap.IPV6), 0)
_VLAN = b"\x81\x00"

Address = tuple[str, int]


class Segment(NamedTuple):
    source: Address
    target: Address
    sequence: int | None  # of TCP
    payload: bytes


def carried(link_type: int, data: bytes) -> Segment | None:
    """None for anything else, fragments included."""
    if link_type not in _LINK_HEADER_BYTES:
        return None
    data = data[_LINK_HEADER_BYTES[link_type] + 4 * (link_type == pcap.ETHERNET and data[12:14] == _VLAN) :]
    try:
        if data[0] >> 4 == 4:
            length, fragment, protocol = struct.unpack_from(">2xH2xHxB", data)
            hosts = str(IPv4Address(data[12:16])), str(IPv4Address(data[16:20]))
            inner = b"" if fragment & 0x3FFF else data[4 * (data[0] & 0xF) : length or None]
        elif data[0] >> 4 == 6:
            length, protocol = struct.unpack_from(">4xHB", data)
            hosts, inner = (str(IPv6Address(data[8:24])), str(IPv6Address(data[24:40]))), data[40 : 40 + length]
        else:
            return None
        source, target, sequence = struct.unpack_from(">HHI", inner)
        if protocol not in (_TCP, _UDP):
            return None
        payload = inner[8:] if protocol == _UDP else inner[4 * (inner[12] >> 4) :]
    except (IndexError, ValueError, struct.error):
        return None
    return Segment((hosts[0], source), (hosts[1], target), sequence if protocol == _TCP else None, payload)


def as_udp(source: Address, target: Address, payload: bytes) -> bytes:
    """Over IPv4, with no UDP checksum."""
    hosts = IPv4Address(source[0]).packed + IPv4Address(target[0]).packed
    head = struct.pack(">BxH4xBB", 0x45, 28 + len(payload), 64, _UDP)
    total = sum(struct.unpack(">9H", head + hosts))
    checksum = struct.pack(">H", -total % 0xFFFF)
    return head + checksum + hosts + struct.pack(">HHH2x", source[1], target[1], 8 + len(payload)) + payload
