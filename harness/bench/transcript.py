"""The last things that main has heard and done, in words, for when a test fails."""

from collections import deque
from collections.abc import Set

from blockpost.nodes.base import journal
from blockpost.nodes.base.records import Record
from blockpost.nodes.main.command_register import DISPATCHER
from blockpost.topology.model.railway_time import format_time

MOST_KEPT = 5000
MOST_SHOWN = 30


class Transcript:
    def __init__(self) -> None:
        self._lines: deque[tuple[int, str, tuple[str, ...]]] = deque(maxlen=MOST_KEPT)  # and whom each is about
        self._commands: dict[int, tuple[str, ...]] = {}

    def add(self, at_ms: int, text: str, *about: str) -> None:
        """A line that is about nothing in particular is always relevant."""
        self._lines.append((at_ms, text, about))

    def take(self, record: Record) -> None:
        match record:
            case journal.State(at_ms, kind, name, state):
                self.add(
                    at_ms, f"{kind} {name} is {state}", *([] if kind == journal.AREA else [name, *name.split(">")])
                )
            case journal.CrossingChange(at_ms, name, state):
                self.add(at_ms, f"level crossing {name} is {state}", name)
            case journal.DescriberStep(at_ms, train, section):
                self.add(at_ms, f"train {train} steps into {section}", train, section)
            case journal.Offer(at_ms, train, signal):
                self.add(at_ms, f"train {train} is next at {signal}", train, signal)
            case journal.Command(at_ms, number, issuer, verb, target):
                about = () if issuer == DISPATCHER else (target, *target.split(">"), record.train or "")
                self._commands[number] = about
                purpose = f" for {record.train}" if record.train else ""
                self.add(at_ms, f"command {number} by {issuer}: {verb} {target}{purpose}", *about)
            case journal.Outcome(at_ms, number, accepted, reason):
                about = self._commands.pop(number, ())
                outcome = "accepted" if accepted else f"refused: {reason}"
                self.add(at_ms, f"command {number} {outcome}", *about * accepted)
            case journal.Alarm():
                self.add(record.at_ms, f"alarm {record.state}, {record.kind}: {record.text}")
            case journal.Question(state="asked"):
                self.add(record.at_ms, f"the tracker asks: {record.text}")

    def relevant(self, names: Set[str]) -> str:
        """To these names; or to any, if there are none."""
        lines = [line for line in self._lines.copy() if not (line[2] and names) or not names.isdisjoint(line[2])]
        lines.sort(key=lambda line: line[0])
        return "\n".join(f"{format_time(at_ms)} {text}" for at_ms, text, _ in lines[-MOST_SHOWN:])
