"""The importer's book-keeping: the liberties that it takes, and the names that it gives."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from pathlib import Path

from blockpost.topology.errors import Diagnostics, some, unknown
from blockpost.topology.formats.native.spelling import tidy

LONGEST_NAME = 64  # leaves room for the endings that parts of a switch get
_MOST_SUGGESTIONS = 10  # each costs a pass over all the names


class Notes:
    def __init__(self, path: Path, diagnostics: Diagnostics) -> None:
        self.path, self.diagnostics = path, diagnostics
        self._liberties: dict[str, dict[str, None]] = defaultdict(dict)  # what was done -> to which objects

    def place(self, table: str, key: str) -> str:
        return f"{self.path}, {table} {key!r}"

    def unknown(self, place: str, kind: str, name: str, known: Collection[str]) -> None:
        self.diagnostics.error(
            place, unknown(kind, name, known if len(self.diagnostics.errors) < _MOST_SUGGESTIONS else ())
        )

    def liberty(self, what: str, key: str) -> None:
        self._liberties[what][key] = None

    def warn(self) -> None:
        for what, keys in self._liberties.items():
            self.diagnostics.warn(str(self.path), f"{what}: {some(map(repr, keys))}")


def printable(text: str) -> str:
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", tidy(text))[:LONGEST_NAME].split())


class Names:
    """Gives names that a scenario may hold, each once."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._taken: set[str] = set()
        self._copies = Counter[str]()

    def give(self, key: str, ending: str = "") -> str:
        name = stem = (printable(key) or "unnamed") + ending
        while name in self._taken:
            self._copies[stem] += 1
            name = f"{stem}~{self._copies[stem] + 1}"
        if name != key + ending:
            self._notes.liberty("ids that are too long, unprintable or already taken are changed", key)
        self._taken.add(name)
        return name
