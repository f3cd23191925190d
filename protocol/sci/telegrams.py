"""SCI telegrams, one to a RaSTA message:  protocol:1  type:2  sender:20  receiver:20  payload"""

from enum import IntEnum
from typing import Literal, NamedTuple

ByteOrder = Literal["little", "big"]

NAME_BYTES = 20
_HEADER_BYTES = 3 + 2 * NAME_BYTES


class Protocol(IntEnum):
    TDS = 0x20
    LS = 0x30
    P = 0x40
    LC = 0x60
    STAFF = 0xF0  # Blockpost's own


class Common(IntEnum):
    INITIALISATION_REQUEST = 0x21
    STATUS_BEGINS = 0x22
    INITIALISATION_COMPLETE = 0x23
    VERSION_CHECK = 0x24
    VERSION_ANSWER = 0x25
    STATUS_COMPLETE = 0x26
    CLOSE = 0x27
    RELEASE_FOR_MAINTENANCE = 0x28
    AVAILABLE = 0x29
    NOT_AVAILABLE = 0x2A
    RESET = 0x2B


class Point(IntEnum):
    MOVE = 0x01
    POSITION = 0x0B
    MOVEMENT_FAILED = 0x0C
    ABILITY_TO_MOVE = 0x0D


class Signal(IntEnum):
    SHOW_ASPECT = 0x01
    SET_LUMINOSITY = 0x02
    ASPECT_SHOWN = 0x03
    LUMINOSITY = 0x04


class Detection(IntEnum):
    FORCE_CLEAR = 0x01
    UPDATE_FILLING_LEVEL = 0x02
    LIFT_RESTRICTION = 0x03
    COMMAND_REJECTED = 0x06
    OCCUPANCY = 0x07
    CANCEL = 0x08
    DETECTION_POINT = 0x0B
    FC_P_FAILED = 0x10
    FC_P_A_FAILED = 0x11
    SPEED_AND_WHEEL = 0x12


class Crossing(IntEnum):
    """These and a crossing's states are Blockpost's own, for want of a public source."""

    ORDER = 0x01
    STATE = 0x03


class Staff(IntEnum):
    DATA = 0x01


class Fault(IntEnum):
    """Why either side closes or resets."""

    PROTOCOL_ERROR = 1
    FORMAL_ERROR = 2
    CONTENT_ERROR = 3
    NORMAL = 4
    OTHER_VERSION = 5
    TIMEOUT = 6
    CHECKSUM_MISMATCH = 7


VERSION_DIFFERS, VERSION_MATCHES = 1, 2
NOT_APPLICABLE = 0xFF


class Service(NamedTuple):
    """How one kind of element is commanded and reports. The first byte of either payload is a state."""

    types: type[IntEnum]
    command: int | None
    report: int
    states: dict[str, int]
    command_rest: bytes
    report_rest: bytes


# A signal is lit, and has no speed, direction, route or national part to its aspect.
_PLAIN_ASPECT = bytes([NOT_APPLICABLE] * 7 + [0x01] + [0] * 9)
DARK_AT, DARK = 8, 0x0F
_ASPECTS = {"stop": 1, "shunt": 2, "clear": 4, "caution": 7, "preliminary_caution": 0x28, "dark": 0xFF}
_OCCUPANCIES = ["vacant", "occupied", "disturbed", "awaiting_sweep", "awaiting_acknowledgement", "sweep_seen"]

SERVICES = {
    Protocol.P: Service(
        Point, Point.MOVE, Point.POSITION, {"right": 1, "left": 2, "no_end_position": 3, "trailed": 4}, b"", b"\xff"
    ),
    Protocol.LS: Service(Signal, Signal.SHOW_ASPECT, Signal.ASPECT_SHOWN, _ASPECTS, _PLAIN_ASPECT, _PLAIN_ASPECT),
    # It cannot be forced clear, and says nothing of its filling level, power, disturbance or trigger.
    Protocol.TDS: Service(
        Detection, None, Detection.OCCUPANCY, {n: c for c, n in enumerate(_OCCUPANCIES, 1)}, b"", b"\x01" + b"\xff" * 5
    ),
    Protocol.LC: Service(
        Crossing, Crossing.ORDER, Crossing.STATE, {"open": 1, "closed": 2, "closing": 3, "failed": 4}, b"", b""
    ),
    Protocol.STAFF: Service(Staff, Staff.DATA, Staff.DATA, {}, b"", b""),
}


class SciError(Exception):
    """The peer sent something that is no SCI telegram."""


class Telegram(NamedTuple):
    protocol: int
    type: int
    sender: str
    receiver: str
    payload: bytes = b""


def padded(name: str) -> bytes:
    """Raises ValueError."""
    if not 0 < len(name) <= NAME_BYTES or any(ord(character) > 0xFF for character in name) or name.endswith("_"):
        raise ValueError(f"an SCI name has 1 to {NAME_BYTES} Latin-1 characters, and does not end in _")
    return name.encode("latin-1").ljust(NAME_BYTES, b"_")


def encode(telegram: Telegram, order: ByteOrder) -> bytes:
    protocol, kind, sender, receiver, payload = telegram
    return bytes([protocol]) + kind.to_bytes(2, order) + padded(sender) + padded(receiver) + payload


def decode(data: bytes, order: ByteOrder) -> Telegram:
    """Raises SciError."""
    if len(data) < _HEADER_BYTES:
        raise SciError(f"it has {len(data)} bytes, fewer than a header")
    sender, receiver = (data[at : at + NAME_BYTES].decode("latin-1").rstrip("_") for at in (3, 3 + NAME_BYTES))
    return Telegram(data[0], int.from_bytes(data[1:3], order), sender, receiver, data[_HEADER_BYTES:])


def describe(data: bytes) -> str:
    """In either byte order, which shows since every type is below 256. It takes any bytes."""
    if len(data) < _HEADER_BYTES or data[0] not in SERVICES:
        return f"{len(data)} bytes: {data[:32].hex(' ')}"
    protocol, kind, sender, receiver, payload = decode(data, "little" if data[1] else "big")
    service = SERVICES[Protocol(protocol)]
    what = next(
        (one.name.lower().replace("_", " ") for one in (*Common, *service.types) if one == kind), f"{kind:#06x}"
    )
    states = [name for name, code in service.states.items() if payload[:1] == bytes([code])]
    value = states[0].replace("_", " ") if states and kind in (service.command, service.report) else payload.hex(" ")
    if protocol == Protocol.STAFF and kind == Staff.DATA:
        value = f"of {len(payload)} bytes"
    return f"SCI-{Protocol(protocol).name} {sender!r} > {receiver!r} {what} {value}".rstrip()
