"""The bytes of both layers. Every integer is little-endian.

datagram:  length:2  zero:2  number:4  PDU  CRC
PDU:       length:2  type:2  receiver:4  sender:4  SN:4  CS:4  TS:4  CTS:4  body  safety code
"""

import struct
from enum import Enum, IntEnum
from hmac import compare_digest
from typing import NamedTuple

from blockpost.protocol.rasta.checksums import CRCS, check_code, md4
from blockpost.protocol.rasta.settings import Settings

VERSION = b"0303"
LARGEST_MESSAGE_BYTES = 1055

WRAPPER = struct.Struct("<HHI")
HEADER = struct.Struct("<HH6I")
GREETING = struct.Struct("<4sH8x")  # version, N_sendmax
FAREWELL = struct.Struct("<HH")  # detail, reason
_LENGTH = struct.Struct("<H")


class Kind(IntEnum):
    CONN_REQ = 6200
    CONN_RESP = 6201
    RETR_REQ = 6212
    RETR_RESP = 6213
    DISC_REQ = 6216
    HEARTBEAT = 6220
    DATA = 6240
    RETR_DATA = 6241


class Reason(IntEnum):
    """For disconnecting."""

    USER_REQUEST = 0
    UNEXPECTED_TYPE = 2
    SEQUENCE_ERROR = 3
    TIMEOUT = 4
    SERVICE_NOT_ALLOWED = 5
    VERSION = 6
    RETRANSMISSION_IMPOSSIBLE = 7
    PROTOCOL_SEQUENCE_ERROR = 8


class Cause(Enum):
    """Why a datagram was dropped."""

    LENGTH = "length"
    CRC = "crc"
    NUMBER = "number"  # of the redundancy layer
    SAFETY_CODE = "safety code"
    TYPE = "type"
    ADDRESS = "address"
    SEQUENCE = "sequence"
    CONFIRMATION = "confirmation"
    TIME_STAMP = "time stamp"


class RastaError(Exception):
    """The peer, or the network, sent something wrong."""

    def __init__(self, cause: Cause) -> None:
        super().__init__(cause.value)
        self.cause = cause


class Pdu(NamedTuple):
    kind: Kind
    receiver: int
    sender: int
    sn: int  # its sequence number
    cs: int  # the last of the peer's that was accepted
    ts: int  # the sender's clock, in milliseconds
    cts: int  # the last of the peer's that was accepted
    body: bytes = b""


_BODY_BYTES = {Kind.CONN_REQ: GREETING.size, Kind.CONN_RESP: GREETING.size, Kind.DISC_REQ: FAREWELL.size}


def wrap(number: int, data: bytes, crc: str) -> bytes:
    datagram = WRAPPER.pack(WRAPPER.size + len(data) + CRCS[crc].size, 0, number) + data
    return datagram + check_code(crc, datagram)


def unwrap(datagram: bytes, crc: str) -> tuple[int, bytes]:
    """Raises RastaError."""
    end = len(datagram) - CRCS[crc].size
    if end < WRAPPER.size + HEADER.size or WRAPPER.unpack_from(datagram)[0] != len(datagram):
        raise RastaError(Cause.LENGTH)
    if check_code(crc, datagram[:end]) != datagram[end:]:
        raise RastaError(Cause.CRC)
    return WRAPPER.unpack_from(datagram)[2], datagram[WRAPPER.size : end]


def parties(datagram: bytes) -> tuple[int, int] | None:
    """The receiver and the sender, unchecked: for finding the connection that is to check them."""
    return HEADER.unpack_from(datagram, WRAPPER.size)[2:4] if len(datagram) >= WRAPPER.size + HEADER.size else None


def encode(pdu: Pdu, settings: Settings) -> bytes:
    data = HEADER.pack(HEADER.size + len(pdu.body) + settings.safety_code_bytes, *pdu[:-1]) + pdu.body
    return data + _safety_code(data, settings)


def decode(data: bytes, settings: Settings) -> Pdu:
    """Raises RastaError."""
    end = len(data) - settings.safety_code_bytes
    if end < HEADER.size or HEADER.unpack_from(data)[0] != len(data):
        raise RastaError(Cause.LENGTH)
    if not compare_digest(_safety_code(data[:end], settings), data[end:]):
        raise RastaError(Cause.SAFETY_CODE)
    _, code, receiver, sender, sn, cs, ts, cts = HEADER.unpack_from(data)
    try:
        pdu = Pdu(Kind(code), receiver, sender, sn, cs, ts, cts, data[HEADER.size : end])
    except ValueError:
        raise RastaError(Cause.TYPE) from None
    if pdu.kind in (Kind.DATA, Kind.RETR_DATA):
        messages_in(pdu.body)
    elif len(pdu.body) != _BODY_BYTES.get(pdu.kind, 0):
        raise RastaError(Cause.LENGTH)
    return pdu


def _safety_code(data: bytes, settings: Settings) -> bytes:
    return md4(data, settings.md4)[: settings.safety_code_bytes] if settings.safety_code_bytes else b""


def data_body(message: bytes) -> bytes:
    return _LENGTH.pack(len(message)) + message


def messages_in(body: bytes) -> list[bytes]:
    """Some stacks put several in one PDU. Raises RastaError."""
    messages, at = [], 0
    while at + _LENGTH.size <= len(body):
        start = at + _LENGTH.size
        at = start + _LENGTH.unpack_from(body, at)[0]
        messages.append(body[start:at])
    if at != len(body) or not messages:
        raise RastaError(Cause.LENGTH)
    return messages


def reason_in(body: bytes) -> str:
    """Of a DiscReq, in words."""
    _, code = FAREWELL.unpack(body)
    return next((reason.name.lower().replace("_", " ") for reason in Reason if reason == code), f"reason {code}")


def since(later: int, earlier: int) -> int:
    """Numbers and times wrap at 32 bits."""
    return (later - earlier) % 2**32
