"""Field telegrams: a fixed header, a body and a CRC-32. `layouts` has their fields.

The bodies here are the equipment's. Those of the dispatcher's telephone, which shares the link, are in `telephone`.
"""

import struct
from collections.abc import Sequence
from enum import IntEnum
from itertools import starmap
from typing import NamedTuple, get_args
from zlib import crc32

from blockpost.protocol.field import layouts, telephone
from blockpost.protocol.field.states import CrossingState, ElementKind
from blockpost.protocol.field.values import LONGEST_NUMBER_BYTES as LONGEST_NUMBER_BYTES
from blockpost.protocol.field.values import Cause as Cause
from blockpost.protocol.field.values import TelegramError as TelegramError
from blockpost.protocol.field.values import read_flag, read_number

VERSION = 1
LARGEST_BODY_BYTES = 8192
MOST_CHANGES = 2000
LONGEST_REASON_BYTES = 400

_HEADER, _CHANGE = layouts.packing(layouts.HEADER), layouts.packing(layouts.CHANGE)
_CRC = struct.Struct(">I")
_BODY_START, _BODY_END, _LEAST_BYTES = _HEADER.size, -_CRC.size, _HEADER.size + _CRC.size
LARGEST_BYTES = _LEAST_BYTES + LARGEST_BODY_BYTES
_NIBBLE_TO_HEX = bytes.maketrans(bytes(range(16)), b"0123456789abcdef")
_HEX_TO_NIBBLE = bytes.maketrans(b"0123456789abcdef", bytes(range(16)))


class Verb(IntEnum):
    SET_ROUTE = 1
    SET_ROUTE_OR_OTHER = 2  # any path to the same signal will do, if this one is taken
    CANCEL_ROUTE = 3
    HOLD_SIGNAL = 4
    RELEASE_SIGNAL = 5
    THROW_NORMAL = 6
    THROW_REVERSE = 7
    GIVE_CONTROL = 8  # of the area that a section is in, to its local operators
    TAKE_CONTROL = 9
    CALL_ON = 10  # set a route into an occupied platform; only a `CallOn` carries it


TARGETS = {
    Verb.SET_ROUTE: ElementKind.ROUTE,
    Verb.SET_ROUTE_OR_OTHER: ElementKind.ROUTE,
    Verb.CANCEL_ROUTE: ElementKind.ROUTE,
    Verb.HOLD_SIGNAL: ElementKind.SIGNAL,
    Verb.RELEASE_SIGNAL: ElementKind.SIGNAL,
    Verb.THROW_NORMAL: ElementKind.POINTS,
    Verb.THROW_REVERSE: ElementKind.POINTS,
    Verb.GIVE_CONTROL: ElementKind.SECTION,
    Verb.TAKE_CONTROL: ElementKind.SECTION,
    Verb.CALL_ON: ElementKind.ROUTE,
}


class Changes(NamedTuple):
    """(element, state), in the order in which they happened."""

    changes: Sequence[tuple[int, int]]


class Status(NamedTuple):
    """The state of every element. On the wire, two to a byte."""

    states: bytes


class TrainNumber(NamedTuple):
    """The train that is next to come in at an entry signal."""

    element: int
    number: str


class Command(NamedTuple):
    id: int
    verb: Verb
    element: int
    start_ms: int
    expires_ms: int


class CallOn(Command):
    """The command with the verb CALL_ON. It is a kind of its own, because the verbs of a plain command are fixed."""

    __slots__ = ()


def command_kind(verb: Verb) -> type[Command]:
    return CallOn if verb is Verb.CALL_ON else Command


class Reply(NamedTuple):
    id: int
    accepted: bool
    reason: str = ""


class StatusRequest(NamedTuple):
    pass


class RepeatRequest(NamedTuple):
    """Asks for telegrams again, as they were. A station that does not have them answers `Forgotten`."""

    first: int
    count_wanted: int


class Forgotten(NamedTuple):
    """The telegram with this number cannot be repeated."""

    first: int


class Crossings(NamedTuple):
    """The state of each of the area's level crossings."""

    states: bytes


class CrossingsRequest(NamedTuple):
    """Asks for `Crossings`, now and from now on. A centre that does not know that kind would stall on it."""


EquipmentBody = (Changes | Status | TrainNumber | Command | Reply | StatusRequest | RepeatRequest | Forgotten) | (
    CallOn | Crossings | CrossingsRequest
)
Body = EquipmentBody | telephone.Body  # all that a link carries
_LAYOUTS = layouts.KINDS | telephone.KINDS
KINDS: dict[type[Body], int] = {kind: _LAYOUTS[kind.__name__].code for kind in get_args(Body)}
_BODIES = {code: kind for kind, code in KINDS.items()}
_FIELDS = {kind: layouts.packing(layouts.KINDS[kind.__name__].fields) for kind in get_args(EquipmentBody)}


class Telegram(NamedTuple):
    address: int
    sequence: int
    stamp_ms: int
    body: Body


def encode(telegram: tuple[int, int, int, Body]) -> bytes:
    address, sequence, stamp_ms, body = telegram
    packed = _pack(body)
    if len(packed) > LARGEST_BODY_BYTES:
        raise ValueError(f"a telegram's body may have at most {LARGEST_BODY_BYTES} bytes")
    data = _HEADER.pack(VERSION, KINDS[type(body)], address, sequence, stamp_ms, len(packed)) + packed
    return data + _CRC.pack(crc32(data))


def decode(data: bytes) -> Telegram:
    """Raises TelegramError, whatever is wrong with the bytes."""
    body_length = len(data) - _LEAST_BYTES
    if not 0 <= body_length <= LARGEST_BODY_BYTES:
        raise TelegramError(Cause.LENGTH)
    version, code, address, sequence, stamp_ms, length = _HEADER.unpack_from(data)
    if length != body_length:
        raise TelegramError(Cause.LENGTH)
    if crc32(data[:_BODY_END]) != int.from_bytes(data[_BODY_END:]):
        raise TelegramError(Cause.CRC)
    if version != VERSION:
        raise TelegramError(Cause.VERSION)
    if code not in _BODIES:
        raise TelegramError(Cause.KIND)
    try:
        return Telegram(address, sequence, stamp_ms, _unpack(_BODIES[code], data[_BODY_START:_BODY_END]))
    except struct.error:
        raise TelegramError(Cause.LENGTH) from None
    except ValueError:
        raise TelegramError(Cause.RANGE) from None


def address_in(data: bytes) -> int:
    """Unchecked."""
    return int.from_bytes(data[2:4])


def _pack(body: Body) -> bytes:
    if isinstance(body, Changes):
        return b"".join(starmap(_CHANGE.pack, body.changes))
    if isinstance(body, telephone.Body):
        return telephone.pack(body)
    fields = _FIELDS[type(body)].pack
    match body:
        case Status(states):
            return fields(len(states)) + bytes.fromhex(
                states.translate(_NIBBLE_TO_HEX).decode() + "0" * (len(states) % 2)
            )
        case Crossings(states):
            return states
        case TrainNumber(element, number):
            return fields(element) + number.encode()
        case Reply(identifier, accepted, reason):
            short = reason.encode()[:LONGEST_REASON_BYTES].decode(errors="ignore")
            return fields(identifier, accepted) + short.encode()
        case _:
            return fields(*body)


def _unpack(kind: type[Body], data: bytes) -> Body:
    if kind is Changes:
        return Changes(list(_CHANGE.iter_unpack(data)))
    if kind not in _FIELDS:
        return telephone.unpack(kind, data)
    values, rest = _FIELDS[kind].unpack_from(data), data[_FIELDS[kind].size :]
    if kind is Status:
        if len(rest) != (values[0] + 1) // 2:
            raise TelegramError(Cause.LENGTH)
        return Status(rest.hex()[: values[0]].encode().translate(_HEX_TO_NIBBLE))
    if kind is Crossings:
        if not rest:
            raise TelegramError(Cause.LENGTH)
        if max(rest) >= len(CrossingState):
            raise TelegramError(Cause.RANGE)
        return Crossings(rest)
    if kind is TrainNumber:
        return TrainNumber(values[0], read_number(rest, 1))
    if len(rest) > (LONGEST_REASON_BYTES if kind is Reply else 0):
        raise TelegramError(Cause.LENGTH)
    if kind is RepeatRequest and not values[1]:
        raise TelegramError(Cause.RANGE)
    if kind is Reply:
        return Reply(values[0], read_flag(values[1]), rest.decode())
    if not issubclass(kind, Command):
        return kind(*values)
    if command_kind(verb := Verb(values[1])) is not kind:
        raise TelegramError(Cause.RANGE)
    return kind(values[0], verb, *values[2:])
