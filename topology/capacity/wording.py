"""How the picture and the tables write intervals' numbers and users' names."""

from collections.abc import Iterable
from itertools import groupby
from unicodedata import east_asian_width


def numbers(indices: Iterable[int]) -> str:
    """Counted from 1, as "3, 4, 8-10"."""
    pieces = []
    for _, pairs in groupby(enumerate(sorted(indices)), key=lambda pair: pair[1] - pair[0]):
        run = [str(index + 1) for _, index in pairs]
        pieces += run if len(run) < 3 else [f"{run[0]}-{run[-1]}"]
    return ", ".join(pieces)


def plain(text: str) -> str:
    """Stays on one line, and cannot work a terminal or break XML."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def width(text: str) -> int:
    """In the cells of a monospaced font."""
    return len(text) if text.isascii() else sum(1 + (east_asian_width(c) in "WF") for c in text)
