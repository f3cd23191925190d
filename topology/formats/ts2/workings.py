"""TS2's physical trains while they are being imported: each works some services in turn."""

from dataclasses import dataclass, field

from blockpost.topology.formats.native.schema import Row
from blockpost.topology.formats.ts2.file import PostAction


@dataclass(eq=False)
class Duty:
    """One train's run of one service. Its rows get their train number last, since a join may take it away."""

    code: str
    rows: list[Row]
    actions: list[PostAction]  # after its last line
    gained: list[str] = field(default_factory=list)  # the units that are coupled to it on the way, by train type
    portion: "Working | None" = None  # what is detached at its last stop
    host: "Duty | None" = None  # what it couples to at its last stop
    number: str = ""


@dataclass(eq=False)
class Working:
    duties: list[Duty]
    parts: list[str]  # the train types of its units as it starts, front first
    is_formation: bool = False  # whether it joins or divides, and so has its units as its stock
