"""Codes of a fixed width for names of any length and alphabet. The same names always get the same codes."""

import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from string import ascii_uppercase, digits

from blockpost.topology.errors import InputError

_ALPHABET = digits + ascii_uppercase


class Codes:
    """No two names share a code. A name that is a code already keeps it, if it is among the first names."""

    def __init__(self, width: int, names: Iterable[str]) -> None:
        self._width, self._taken = width, set[str]()
        self.by_name: dict[str, str] = {}
        ordered = sorted(set(names), key=lambda name: (not self._fits(name), len(name), name))
        for name in ordered:  # so that no name's second choice takes another's first
            self._take(name, [next(self._choices(name))])
        for name in ordered:
            self.of(name)

    def of(self, name: str) -> str:
        """A new name gets a code that is still free."""
        if name not in self.by_name and not self._take(name, self._choices(name)):
            raise InputError(f"the describer feed has no code of {self._width} characters left for {name!r}")
        return self.by_name[name]

    def spare(self, like: str) -> str:
        """A code that belongs to no name."""
        for code in self._choices(like):
            if code not in self._taken:
                self._taken.add(code)
                return code
        raise InputError(f"the describer feed has no second code of {self._width} characters left for {like!r}")

    def _take(self, name: str, choices: Iterable[str]) -> bool:
        if code := next((code for code in choices if code not in self._taken), None):
            self._taken.add(code)
            self.by_name[name] = code
        return code is not None

    def _fits(self, name: str) -> bool:
        return len(name) == self._width and all("!" <= character <= "~" for character in name)

    def _choices(self, name: str) -> Iterator[str]:
        """Those that look most like the name come first, and then every code."""
        width = self._width
        if self._fits(name):
            yield name
        plain = re.sub("[^0-9A-Z]", "", unicodedata.normalize("NFKD", name).upper()).rjust(width, "0")
        if plain.isalpha():
            likeness = plain[:width]
        elif plain[0].isdigit():
            likeness = plain[-width:]
        else:
            likeness = plain[: width // 2] + plain[-width // 2 :]
        yield likeness
        yield from (letter + likeness[1:] for letter in ascii_uppercase)
        base, first = len(_ALPHABET), zlib.crc32(name.encode(errors="replace"))
        for number in range(first, first + base**width):
            yield "".join(_ALPHABET[number // base**place % base] for place in reversed(range(width)))
