"""The dispatcher's telephone: what is asked and answered, and its bytes.

It is no part of the equipment's protocol, and either end may do without it. It shares the link's header and sequence
numbers, so that an answer keeps its place among the indications: a train is never put back where it was earlier.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from blockpost.protocol.field.layouts import Field, Kind, packing
from blockpost.protocol.field.values import read_flag, read_number


class Enquiry(NamedTuple):
    """Where is this train, or, with no number, who is in this section?"""

    id: int
    element: int
    number: str


class Whereabouts(NamedTuple):
    """The answer: the train's sections in this area, from tail to head. No number means no train."""

    id: int
    is_gone: bool  # it has left the railway altogether
    sections: Sequence[int]
    number: str


Body = Enquiry | Whereabouts

# By the name of the body's class. The equipment's telegrams must not use these codes.
KINDS = {
    "Enquiry": Kind(
        132,
        "centre",
        "The dispatcher's call: where is this train, or who is in this section?",
        (
            Field("id", 2, "Chosen by the centre"),
            Field("element", 2, "One of the area's sections; if a number follows, it is of no account which"),
        ),
        "A train number, or nothing",
    ),
    "Whereabouts": Kind(
        5,
        "field",
        "The answer to an enquiry.",
        (
            Field("id", 2, "The enquiry's"),
            Field("gone", 1, "1 if the train has left the railway, otherwise 0"),
            Field("count", 2, "Of the train's sections in this area"),
        ),
        "Those sections (2 bytes each) from tail to head; then the train's number, or nothing for no train",
    ),
}
_ENQUIRY, _WHEREABOUTS = packing(KINDS["Enquiry"].fields), packing(KINDS["Whereabouts"].fields)


def pack(body: Body) -> bytes:
    if isinstance(body, Enquiry):
        return _ENQUIRY.pack(body.id, body.element) + body.number.encode()
    sections = struct.pack(f">{len(body.sections)}H", *body.sections)
    return _WHEREABOUTS.pack(body.id, body.is_gone, len(body.sections)) + sections + body.number.encode()


def unpack(kind: type, data: bytes) -> Body:
    """Raises TelegramError; or struct.error for too few bytes, and ValueError for text that is not UTF-8."""
    if kind is Enquiry:
        identifier, element = _ENQUIRY.unpack_from(data)
        return Enquiry(identifier, element, read_number(data[_ENQUIRY.size :], 0))
    (identifier, is_gone, count), rest = _WHEREABOUTS.unpack_from(data), data[_WHEREABOUTS.size :]
    sections = list(struct.unpack_from(f">{count}H", rest))
    return Whereabouts(identifier, read_flag(is_gone), sections, read_number(rest[2 * count :], 0))
