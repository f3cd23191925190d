"""How faults in users' files are collected and reported: all at once, each with its place."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field

MOST_ERRORS_SHOWN = 100


class InputError(Exception):
    """Bad input. Each message names the file, the place and the cause."""

    def __init__(self, *messages: str) -> None:
        self.messages = list(messages[:MOST_ERRORS_SHOWN])
        if len(messages) > MOST_ERRORS_SHOWN:
            self.messages.append(f"... and {len(messages) - MOST_ERRORS_SHOWN} more errors")
        super().__init__("\n".join(self.messages))


@dataclass
class Findings:
    """The errors and warnings of one load. A `place` is a file, and where in it."""

    errors: dict[str, None] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)

    def error(self, place: str, cause: str) -> None:
        self.errors[f"{place}: {cause}"] = None

    def warn(self, place: str, cause: str) -> None:
        self.warnings[f"{place}: {cause}"] = None

    def raise_errors(self) -> None:
        if self.errors:
            raise InputError(*self.errors)


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Says that a name does not exist, and which one may have been meant."""
    spellings = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold()[:100], spellings, n=1)
    return f"unknown {kind} {name!r}" + (f"; did you mean {spellings[close[0]]!r}?" if close else "")


def some(names: Iterable[str], shown: int = 5) -> str:
    """A short list for a message: "a, b and 7 more"."""
    listed = list(names)
    rest = f" and {len(listed) - shown} more" if len(listed) > shown else ""
    return ", ".join(listed[:shown]) + rest
