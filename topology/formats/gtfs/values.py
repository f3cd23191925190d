"""The values in a feed's cells. Each reader gives None for what it cannot read."""

import re
import unicodedata
from datetime import date
from functools import lru_cache

from blockpost.topology.formats.native.spelling import tidy
from blockpost.topology.model.railway_time import SECOND_MS, parse_time

_DATE = re.compile(r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)(?:\.0|[ T]00:00(?::00)?)?", re.ASCII)
_GROUPED = re.compile(r"\d\d([,. ])\d{3}\1\d{3}")  # a date that a spreadsheet took for a number
_LARGEST_WHOLE = 2**31 - 1


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-")


def whole(text: str) -> int | None:
    try:
        number = float(text if text.isdecimal() else re.sub(r",(0{1,2})$", r".\1", _plain(text)))
    except ValueError:
        return None
    return int(number) if number.is_integer() and 0 <= number <= _LARGEST_WHOLE else None


def day(text: str) -> date | None:
    text = _plain(text)
    if _GROUPED.fullmatch(text):
        text = re.sub(r"\D", "", text)
    try:
        return date(*map(int, match.groups())) if (match := _DATE.fullmatch(text)) else None
    except ValueError:
        return None


@lru_cache(maxsize=2**17)
def time_s(text: str) -> int | None:
    try:
        return parse_time(_plain(text)) // SECOND_MS
    except ValueError:
        return None


def position(lat: str, lon: str) -> tuple[float, float] | None:
    """Feeds write 0, 0 for a place that they do not know."""
    try:
        north, east = (float(_plain(text).replace(",", ".")) for text in (lat, lon))
    except ValueError:
        return None
    return (north, east) if abs(north) <= 90 and abs(east) <= 180 and (north or east) else None


def name(text: str, longest: int = 100) -> str:
    """On one line, with nothing that cannot be printed."""
    return " ".join("".join(c if c.isprintable() else " " for c in tidy(text[: 4 * longest])).split())[:longest].strip()
