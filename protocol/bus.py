"""Bus messages. Each type is declared once, here; the codec follows from the declarations.

A frame is one msgpack map: {"v", "sender", "seq", "body": {"type", ...}}. Unknown keys are ignored.
"""

from typing import Annotated, Literal

import msgpack
import msgspec
from msgspec import Meta, Struct

VERSION = 1
LARGEST_FRAME_BYTES = 8 * 2**20

Count = Annotated[int, Meta(ge=0, le=2**53)]
Verb = Literal[
    "set_route",
    "set_route_or_other",
    "cancel_route",
    "cancel_from",  # whichever route is set from a signal
    "hold_signal",
    "release_signal",
    "throw_normal",
    "throw_reverse",
    "give_control",
    "take_control",
    "interpose",
    "move",
    "cancel_number",
    "renumber",
    "locate",  # have the dispatcher asked where a train is
]


class BusError(Exception):
    """The peer sent a frame that is not a bus message."""


class Message(Struct, tag=str.lower, omit_defaults=True):
    pass


class Update(Message):
    """What changed in an area at one instant of field time. Steps come before exits."""

    stamp_ms: Count
    states: list[tuple[str, str, str]] = []  # kind, element, state
    steps: list[tuple[str, str]] = []  # train, the section that its head has entered
    offers: list[tuple[str, str]] = []  # train, the entry signal at which it is next
    queued: list[tuple[str, str]] = []  # like steps, but inferred or confirmed rather than seen
    exits: list[tuple[str, str]] = []  # train, a section that it is no longer in
    gone: list[str] = []  # trains that have left the railway, or whose number has been cancelled
    display: list[tuple[str, str, str]] = []  # "interpose", "step" or "cancel"; train; berth


class Snapshot(Message):
    """All of an area, for a peer that has missed updates."""

    stamp_ms: Count
    known: bool
    states: list[tuple[str, str, str]] = []
    trains: list[tuple[str, str]] = []  # train, a section that it stands in; tail first
    berths: list[tuple[str, str]] = []  # train, the berth that shows it
    offers: list[tuple[str, str]] = []


class Availability(Message):
    """An area's link has fallen silent, or its state is known again."""

    known: bool


class Handover(Message):
    """News of a train in a section that borders on the receiver's area.

    One that is "approaching" is the next to come. One that is "standing" there may come or not.
    """

    stamp_ms: Count
    section: str
    train: str
    news: Literal["approaching", "standing", "crossed", "withdrawn"]


class Renumbered(Message):
    """A train, part of which may stand in the receiver's area, has a new number."""

    stamp_ms: Count
    train: str
    number: str


class Command(Message):
    """Takes effect at most once for its sender and id, and never after it expires."""

    id: Count
    expires_ms: Count
    verb: Verb
    target: str
    value: str | None = None  # the section, for "interpose" and "move"; the new number, for "renumber"
    start_ms: Count = 0


class Outcome(Message):
    """The answer to a command."""

    id: Count
    accepted: bool
    reason: str = ""


class Alarm(Message):
    """Something that a person should look at. It stands, under its kind and subject, until it is cleared."""

    kind: str
    subject: str
    text: str = ""
    is_cleared: bool = False


class Question(Message):
    """The tracker cannot tell where a train is, or who is in some sections. It is closed with the same id."""

    id: Count
    text: str
    train: str | None = None
    candidates: list[str] = []  # sections
    is_closed: bool = False


class Entries(Message):
    """Rows of main's journal, for a client: new ones or, after a reset, all that still matter."""

    now_ms: Count
    rows: list[tuple[str, tuple[str | int | float | bool | None, ...]]] = []  # table, and values by column


class Typed(Message):
    """A line on a client's keypad. It is answered by an outcome with its id."""

    id: Count
    expires_ms: Count
    text: str


class Heartbeat(Message):
    """Takes no number of its own, but repeats the last, so that a lost last message is noticed."""


class Resend(Message):
    """Takes no number of its own. Asks for all from `first` on, or without it for a fresh start."""

    first: Count | None = None


class Reset(Message):
    """Numbering goes on from here; what came before is lost, and the sender's state follows."""


Body = (Update | Snapshot | Availability | Handover | Renumbered | Command | Outcome | Alarm | Question) | (
    Entries | Typed | Heartbeat | Resend | Reset
)


class Frame(Struct):
    v: int
    sender: str
    seq: Count
    body: Body


def encode(sender: str, seq: int, body: Body) -> bytes:
    data: bytes = msgpack.packb(msgspec.to_builtins(Frame(VERSION, sender, seq, body)))
    if len(data) > LARGEST_FRAME_BYTES:
        raise ValueError(f"a bus frame may have at most {LARGEST_FRAME_BYTES} bytes")
    return data


def decode(data: bytes) -> Frame:
    """Raises BusError, whatever is wrong with the bytes."""
    if len(data) > LARGEST_FRAME_BYTES:
        raise BusError(f"larger than {LARGEST_FRAME_BYTES} bytes")
    try:
        values = msgpack.unpackb(data)
        if isinstance(values, dict) and values.get("v") != VERSION:
            raise BusError(f"version {values.get('v')!r:.20}, not {VERSION}")
        return msgspec.convert(values, Frame)
    except (ValueError, TypeError, RecursionError, msgspec.ValidationError) as error:
        raise BusError(str(error) or type(error).__name__) from None
