"""How faults in users' files are collected and reported: all at once, each with its place."""

import difflib
from bisect import bisect
from collections.abc import Iterable
from dataclasses import dataclass, field

MOST_ERRORS_SHOWN = 100
REPEATED_AS = ", repeated as train "  # between a row's place and the number of a copy that is made from it
_MOST_COMPARED = 2000  # of the names next in the alphabet, for a suggestion


class InputError(Exception):
    """Bad input. Each message names the file, the place and the cause."""

    def __init__(self, *messages: str) -> None:
        self.messages = list(messages[:MOST_ERRORS_SHOWN])
        if len(messages) > MOST_ERRORS_SHOWN:
            self.messages.append("... and more; mend these first")
        super().__init__("\n".join(self.messages))


@dataclass
class Diagnostics:
    """The errors and warnings of one load. A `place` is a file, and where in it."""

    errors: dict[str, None] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)
    _warned: set[str] = field(default_factory=set)

    def error(self, place: str, cause: str) -> None:
        """Raises InputError once there are more than would be shown, since finding them all could take hours."""
        self.errors[f"{place}: {cause}"] = None
        if len(self.errors) > MOST_ERRORS_SHOWN:
            self.raise_errors()

    def warn(self, place: str, cause: str) -> None:
        written, is_copy, _ = place.partition(REPEATED_AS)
        if not (is_copy and written in self._warned):
            self.warnings[f"{place}: {cause}"] = None
        self._warned.add(written)

    def raise_errors(self) -> None:
        """A fault in a repeating train's row is told once, and not for each copy."""
        told: list[str] = []
        for message in sorted(self.errors, key=lambda message: REPEATED_AS in message):
            written, is_copy, _ = message.partition(REPEATED_AS)
            if not (is_copy and any(other.startswith((f"{written}: ", written + is_copy)) for other in told)):
                told.append(message)
        if told:
            raise InputError(*told)


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Says that a name does not exist, and which one may have been meant, or else which there are."""
    spellings = {candidate.casefold(): candidate for candidate in known}
    folded, nearby = name.casefold()[:100], list(spellings)
    if len(nearby) > _MOST_COMPARED:
        nearby.sort()
        nearby = nearby[max(0, bisect(nearby, folded) - _MOST_COMPARED // 2) :][:_MOST_COMPARED]
    cause = f"unknown {kind} {name[:100]!r}"
    if close := difflib.get_close_matches(folded, nearby, n=1):
        return f"{cause}; did you mean {spellings[close[0]]!r}?"
    return f"{cause}; the choices are {some(map(repr, spellings.values()), 20)}" if spellings else cause


def some(names: Iterable[str], shown: int = 5) -> str:
    """A short list for a message: "a, b and 7 more"."""
    listed = list(names)
    rest = f" and {len(listed) - shown} more" if len(listed) > shown else ""
    return ", ".join(listed[:shown]) + rest
