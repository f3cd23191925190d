"""Who a node's peers are, from their hellos: which are refused, and which of two twins is the real one.

No clocks are compared. A hello echoes the receiver's own clock, which proves it fresh, and says how long its
sender has been running. Of two processes with one name the younger is the real one, and the older is fenced off.
"""

from collections import OrderedDict
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any

from msgspec import Meta, Struct

from blockpost.protocol.bus import Count

HELLO_S = 0.25
FRESH_S = 1.0
SILENT_S = 3.0
MOST_FENCED = 1000

_Word = Annotated[str, Meta(max_length=200)]
RunName = Annotated[str, Meta(pattern=r"\A(\w[\w-]{0,99})?\Z")]  # it names a folder


class Phase(StrEnum):
    WAITING = "waiting"
    RUNNING = "running"
    OVER = "over"


class Hello(Struct, tag="hello"):
    """Every release must be able to read its first two fields, so that it can say why it refuses."""

    name: _Word
    terms: dict[_Word, _Word]
    instance: _Word = ""
    age_s: float = 0
    sent_s: float = 0
    echo_s: float | None = None  # the `sent_s` of the last that it has heard
    run: RunName = ""
    phase: Phase = Phase.WAITING
    now_ms: Count = 0  # while it waits, the latest that it or any node above it has reached
    ready: list[_Word] = []  # once it and all above it have their stores open: their instances
    founders: list[_Word] = []  # the instances that were there when the run began
    received: Count = 0  # the number of the last message that it has had from the receiver
    rerun_until_ms: Count = 0  # after an upgrade, the field has simulated its day again up to this time
    is_replaced: bool = False  # the receiver is


class HealthRequest(Struct, tag="ask"):
    """For a node's health."""


class Health(Struct, tag="health"):
    name: str
    terms: dict[str, str]
    phase: Phase
    run: str
    peers: dict[str, str]
    report: dict[str, Any]


@dataclass(slots=True)
class Peer:
    hello: Hello
    address: bytes  # of its connection
    born_s: float
    heard_s: float


class PeerTable:
    def __init__(self, peers: list[str], terms: dict[str, str]) -> None:
        self.names, self._terms = peers, terms
        self.peers: dict[str, Peer] = {}
        self.refusals: dict[str, str] = {}
        self._fenced: OrderedDict[str, None] = OrderedDict()

    def hear(self, now_s: float, address: bytes, hello: Hello) -> bool:
        """Whether it is a fresh word from the real peer."""
        if objection := objection_to(hello.terms, self._terms):
            self.refusals[hello.name] = objection
            if hello.name in self.peers and self.peers[hello.name].address == address:
                del self.peers[hello.name]
            return False
        if hello.echo_s is None or not 0 <= now_s - hello.echo_s <= FRESH_S or self.is_fenced(hello):
            return False
        born_s, last = now_s - hello.age_s, self.peers.get(hello.name)
        if last and last.hello.instance != hello.instance:
            self._fenced[hello.instance if born_s < last.born_s else last.hello.instance] = None
            if len(self._fenced) > MOST_FENCED:
                self._fenced.popitem(last=False)
            if self.is_fenced(hello):
                return False
        self.refusals.pop(hello.name, None)
        self.peers[hello.name] = Peer(hello, address, born_s, now_s)
        return True

    def is_fenced(self, hello: Hello) -> bool:
        return hello.instance in self._fenced

    def present(self, now_s: float, names: list[str]) -> list[Hello]:
        return [p.hello for name in names if (p := self.peers.get(name)) and now_s - p.heard_s <= SILENT_S]

    def standing(self, now_s: float, name: str) -> str:
        if self.present(now_s, [name]):
            return "up"
        if name in self.refusals:
            return f"refused: {self.refusals[name]}"
        return f"silent for {now_s - self.peers[name].heard_s:.0f} s" if name in self.peers else "not heard"


def objection_to(theirs: dict[str, str], ours: dict[str, str]) -> str | None:
    return next(
        (f"its {key} is {theirs.get(key)}, not {own}" for key, own in ours.items() if theirs.get(key) != own), None
    )
