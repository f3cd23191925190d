"""Turns a map's names and refs, which repeat and may hold anything, into ids."""

import re
from collections import Counter

from blockpost.topology.formats.native.spelling import loosely, tidy

LONGEST_NAME = 64  # leaves room for a track's number


def printable(text: str, longest: int = LONGEST_NAME) -> str:
    plain = re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]", " ", tidy(text[:1000]))
    return " ".join(plain.split())[:longest].strip()


class Names:
    """Gives each name once, whatever its case."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._counts = Counter[tuple[str, str]]()

    def give(self, stem: str) -> str:
        name = stem
        while loosely(name) in self._taken:
            self._counts[stem, "~"] += 1
            name = f"{stem}~{self._counts[stem, '~'] + 1}"
        self._taken.add(loosely(name))
        return name

    def numbered(self, prefix: str) -> str:
        while True:
            self._counts[prefix, ""] += 1
            if loosely(name := f"{prefix}{self._counts[prefix, '']}") not in self._taken:
                return self.give(name)
