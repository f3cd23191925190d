"""What is done to a running node from outside. Like a message, each is an input, and is recorded as one."""

from typing import Literal

from msgspec import Struct

from blockpost.topology.model.disturbances import Fault, LinkFault, NodeFault

PlugInFault = Literal["wrong", "late", "crashed"]


class KeypadLine(Struct, tag="line"):
    """The dispatcher types on a console's keypad."""

    text: str


class Injection(Struct, tag="injection"):
    """A fault from the test bench, of one of three sorts."""

    id: int
    fault: Fault | None = None
    link: LinkFault | None = None
    node: NodeFault | None = None


class Mending(Struct, tag="mending"):
    """Ends an injected fault."""

    id: int


class NewSpeed(Struct, tag="speed"):
    speed: float


class Connected(Struct, tag="connected"):
    """A link has come up, so whoever is at its other end may have missed something, or may know nothing."""

    peer: str


class Restarted(Struct, tag="restarted"):
    """The node has been dead. It is as it was then; or, if it `is_cold`, as it was at the scenario's start."""

    is_cold: bool


class PlugInAnswer(Struct, tag="plug-in"):
    """What has come of a question to the dispatcher plug-in: a verified solution's order of events, or a fault."""

    id: int  # the question's
    order: list[tuple[int, int]]  # train and operation
    fault: PlugInFault | None = None
    reason: str = ""


class InterlockingLinked(Struct, tag="interlocking"):
    """For main: whether the link to an external interlocking is up."""

    is_up: bool


Intervention = KeypadLine | Injection | Mending | NewSpeed | Connected | Restarted | PlugInAnswer | InterlockingLinked
InterventionResult = int | str | None  # a line's number in the register of commands, or why a fault cannot be injected
