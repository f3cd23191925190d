"""Bus messages. Each type is declared once, here; the codec follows from the declarations.

A frame is one msgpack map: {"v", "sender", "seq", "body": {"type", ...}}. Unknown keys are ignored.
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import msgpack
import msgspec
from msgspec import Meta, Struct

VERSION = 1
LARGEST_FRAME_BYTES = 8 * 2**20

Count = Annotated[int, Meta(ge=0, le=2**53)]
Verb = Literal[
    "set_route",
    "set_route_or_other",
    "call_on",  # set a route into an occupied platform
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


class UnreadableBodyError(BusError):
    """A numbered frame is sound but for its body."""

    def __init__(self, cause: str, sender: str, seq: int) -> None:
        super().__init__(cause)
        self.sender, self.seq = sender, seq


class Message(Struct, tag=str.lower, omit_defaults=True):
    pass


def _says(text: str) -> Meta:
    return Meta(description=text)


Stamp = Annotated[Count, _says("The field's time, as in the telegram")]
Expiry = Annotated[Count, _says("The last railway time at which it may be accepted")]
States = Annotated[list[tuple[str, str, str]], _says("Kind, element, state")]
Offers = Annotated[list[tuple[str, str]], _says("Train, the entry signal at which it is next")]
_Pairs = list[tuple[str, str]]
Crossings = Annotated[_Pairs, _says("Level crossing, its state")]


class Update(Message):
    """What changed in an area at one instant. Read `offers`, `queued`, `steps`, `exits` and `gone` in that order."""

    stamp_ms: Stamp
    states: States = []
    steps: Annotated[_Pairs, _says("Train, the section that its head has entered")] = []
    offers: Offers = []
    queued: Annotated[_Pairs, _says("Like steps, but inferred or confirmed rather than seen")] = []
    exits: Annotated[_Pairs, _says("Train, a section that it is no longer in")] = []
    gone: Annotated[list[str], _says("Trains that have left the railway, or whose number is cancelled")] = []
    display: Annotated[list[tuple[str, str, str]], _says("`interpose`, `step` or `cancel`; train; berth")] = []
    crossings: Crossings = []


class Snapshot(Message):
    """All of an area, for a peer that has missed updates."""

    stamp_ms: Stamp
    known: bool
    states: States = []
    trains: Annotated[_Pairs, _says("Train, a section that it stands in; tail first")] = []
    berths: Annotated[_Pairs, _says("Train, the berth that shows it")] = []
    offers: Offers = []
    crossings: Crossings = []


class Availability(Message):
    """An area's link has fallen silent, or its state is known again."""

    known: bool


class Handover(Message):
    """News of a train in a section that borders on the receiver's area."""

    stamp_ms: Stamp
    section: Annotated[str, _says("The sender's")]
    train: str
    news: Annotated[
        Literal["approaching", "standing", "crossed", "withdrawn"],
        _says("It is the next to come; it may come or not; it has left over the border; it has left some other way"),
    ]


class Renumbered(Message):
    """A train, part of which may stand in the receiver's area, has a new number."""

    stamp_ms: Stamp
    train: str
    number: str


class Nudge(Message):
    """A train has come over the border with no word of it. It is answered by a progress."""

    stamp_ms: Stamp


class Progress(Message):
    """The sender has no more to say of the time up to a nudge's stamp."""

    stamp_ms: Annotated[Count, _says("The nudge's")]


class Command(Message):
    """Takes effect at most once for its sender and id, and never after it expires."""

    id: Annotated[Count, _says("A sender never uses one twice")]
    expires_ms: Expiry
    verb: Verb
    target: Annotated[str, _says("An element's name, or a train")]
    value: Annotated[str | None, _says("The section, for `interpose` and `move`; the number, for `renumber`")] = None
    start_ms: Annotated[Count, _says("A route is not set before this time")] = 0


class Outcome(Message):
    """The answer to a command, or to a typed line."""

    id: Count
    accepted: bool
    reason: Annotated[str, _says("For a refusal")] = ""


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
    candidates: Annotated[list[str], _says("Sections")] = []
    is_closed: bool = False


class Entries(Message):
    """Rows of main's journal, for a client: new ones or, after a reset, all that still matter."""

    now_ms: Annotated[Count, _says("Main's railway time")]
    rows: Annotated[list[tuple[str, tuple[str | int | float | bool | None, ...]]], _says("Table, its values")] = []


class Typed(Message):
    """A line on a client's keypad. It is answered by an outcome with its id."""

    id: Count
    expires_ms: Expiry
    text: str


class Heartbeat(Message):
    """Takes no number of its own, but repeats the last, so that a lost last message is noticed."""


class Resend(Message):
    """Takes no number of its own. Asks for all from `first` on, or without it for a fresh start."""

    first: Count | None = None


class Reset(Message):
    """Numbering goes on from here; what came before is lost, and the sender's state follows."""


Body = (Update | Snapshot | Availability | Handover | Renumbered | Command | Outcome | Alarm | Question) | (
    Nudge | Progress | Entries | Typed | Heartbeat | Resend | Reset
)

WAYS = {
    "comms to main": (Update, Snapshot, Availability, Alarm, Question, Outcome),
    "comms to comms": (Handover, Renumbered, Nudge, Progress),
    "main to comms": (Command,),
    "main to client": (Entries, Outcome),
    "client to main": (Typed,),
    "any": (Heartbeat, Resend, Reset),
}


class Frame(Struct):
    v: int
    sender: str
    seq: Count
    body: Body


class _Envelope(Struct):
    sender: str
    seq: Count
    body: dict[str, Any]


def encode(sender: str, seq: int, body: Body, pack: Callable[[Any], bytes] = msgpack.packb) -> bytes:
    """`pack` may be a packer's own, which saves making one each time."""
    data = pack(msgspec.to_builtins(Frame(VERSION, sender, seq, body)))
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
        try:
            return msgspec.convert(values, Frame)
        except msgspec.ValidationError as error:
            envelope = msgspec.convert(values, _Envelope)
            if envelope.body.get("type") == "resend":  # its number is not its own
                raise
            raise UnreadableBodyError(str(error), envelope.sender, envelope.seq) from None
    except (ValueError, TypeError, RecursionError, msgspec.ValidationError) as error:
        raise BusError(str(error) or type(error).__name__) from None
