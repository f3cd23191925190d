"""How each telegram is laid out. The codec takes its formats from these tables, and so does the specification."""

from struct import Struct
from typing import Literal, NamedTuple


class Field(NamedTuple):
    name: str
    size: Literal[1, 2, 4]  # in bytes; each is an unsigned number, big-endian
    meaning: str


class Kind(NamedTuple):
    code: int
    sender: Literal["field", "centre"]
    purpose: str
    fields: tuple[Field, ...] = ()
    rest: str = ""  # what follows the fields, up to the end of the body


def packing(fields: tuple[Field, ...]) -> Struct:
    return Struct(">" + "".join({1: "B", 2: "H", 4: "I"}[field.size] for field in fields))


HEADER = (
    Field("version", 1, "Of the protocol"),
    Field("kind", 1, "Says what the body is"),
    Field("address", 2, "The area's, whichever end sends"),
    Field("sequence", 2, "The sender's number for this telegram"),
    Field("stamp", 4, "The sender's railway time, in ms"),
    Field("length", 2, "Of the body"),
)
CHANGE = (Field("element", 2, "Its number"), Field("state", 1, "Its new state"))
_NUMBER = "A train number"

# The equipment's telegrams, by the name of the body's class.
BASIC_KINDS = {
    "Changes": Kind(
        1,
        "field",
        "States that have changed, in the order in which they did.",
        rest="Any number of changes, each an element (2 bytes) and its new state (1 byte)",
    ),
    "Status": Kind(
        2,
        "field",
        "The state of every element.",
        (Field("count", 2, "Of the area's elements"),),
        "Each element's state in 4 bits, the first in the high half of a byte. A spare half is sent as 0, and ignored.",
    ),
    "TrainNumber": Kind(
        3, "field", "The train that is next to come in at an entry.", (Field("element", 2, "An entry signal"),), _NUMBER
    ),
    "Reply": Kind(
        4,
        "field",
        "The answer to a command.",
        (Field("id", 4, "The command's"), Field("accepted", 1, "1, or 0 for a refusal")),
        "The reason for a refusal",
    ),
    "Forgotten": Kind(
        6, "field", "A telegram cannot be repeated.", (Field("first", 2, "The first number that was asked for"),)
    ),
    "Command": Kind(
        129,
        "centre",
        "Asks for something to be done.",
        (
            Field("id", 4, "Chosen by the centre"),
            Field("verb", 1, "What to do"),
            Field("element", 2, "What to do it to"),
            Field(
                "start", 4, "A route is not to be set before this railway time; 0 for at once. Other verbs ignore it."
            ),
            Field("expiry", 4, "The last railway time at which the command may be accepted"),
        ),
    ),
    "StatusRequest": Kind(130, "centre", "Asks for a status."),
    "RepeatRequest": Kind(
        131,
        "centre",
        "Asks for telegrams again.",
        (Field("first", 2, "The sequence number of the first"), Field("count", 2, "How many, from 1")),
    ),
}

# Optional kinds. An end that lacks one rejects it as unknown, and the other end allows for that.
CALL_ON_KINDS = {
    "CallOn": Kind(
        133,
        "centre",
        "A command to set a route into an occupied platform.",
        (
            Field("id", 4, "Chosen by the centre, as for any command"),
            Field("verb", 1, "Always `call_on`"),
            Field("element", 2, "A route"),
            Field("start", 4, "The route is not to be set before this railway time; 0 for at once"),
            Field("expiry", 4, "The last railway time at which the command may be accepted"),
        ),
    ),
}
CROSSING_KINDS = {
    "CrossingsRequest": Kind(134, "centre", "Asks for the level crossings' states, now and from now on."),
    "Crossings": Kind(
        7,
        "field",
        "The state of every level crossing. It is sent only to a centre that has asked for it.",
        rest="Each crossing's state in 1 byte, in the order of their numbers",
    ),
}
KINDS = BASIC_KINDS | CALL_ON_KINDS | CROSSING_KINDS
