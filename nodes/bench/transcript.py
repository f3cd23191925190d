"""The last things that main has heard and done, in words, for when a test fails."""

from collections import deque
from collections.abc import Set

from blockpost.nodes.picture import Entry
from blockpost.topology.clock import format_time

MOST_KEPT = 5000
MOST_SHOWN = 30


class Transcript:
    def __init__(self) -> None:
        self._lines: deque[tuple[int, str, tuple[str, ...]]] = deque(maxlen=MOST_KEPT)  # and whom each is about
        self._commands: dict[int, tuple[str, ...]] = {}

    def add(self, at_ms: int, text: str, *about: str) -> None:
        """A line that is about nothing in particular is always relevant."""
        self._lines.append((at_ms, text, about))

    def take(self, table: str, row: Entry) -> None:
        match table, row:
            case "states", (at_ms, kind, name, state, *_):
                self.add(at_ms, f"{kind} {name} is {state}", *([] if kind == "area" else [name, *name.split(">")]))
            case "steps", (at_ms, train, section, *_):
                self.add(at_ms, f"train {train} steps into {section}", train, section)
            case "offers", (at_ms, train, signal, *_):
                self.add(at_ms, f"train {train} is next at {signal}", train, signal)
            case "commands", (at_ms, number, issuer, verb, target, _, train, *_):
                about = () if issuer == "dispatcher" else (target, *target.split(">"), train)
                self._commands[number] = about
                self.add(
                    at_ms, f"command {number} by {issuer}: {verb} {target}" + f" for {train}" * bool(train), *about
                )
            case "outcomes", (at_ms, number, accepted, reason, *_):
                about = self._commands.pop(number, ())
                self.add(
                    at_ms, f"command {number} {'accepted' if accepted else f'refused: {reason}'}", *about * accepted
                )
            case "alarms", (at_ms, _, state, _, kind, _, text, *_):
                self.add(at_ms, f"alarm {state}, {kind}: {text}")
            case "questions", (at_ms, _, _, "asked", _, _, text, *_):
                self.add(at_ms, f"the tracker asks: {text}")

    def relevant(self, names: Set[str]) -> str:
        """To these names; or to any, if there are none."""
        lines = [line for line in self._lines.copy() if not (line[2] and names) or not names.isdisjoint(line[2])]
        lines.sort(key=lambda line: line[0])
        return "\n".join(f"{format_time(at_ms)} {text}" for at_ms, text, _ in lines[-MOST_SHOWN:])
