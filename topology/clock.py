"""Railway time: integer milliseconds from the scenario's first midnight, running on past 24:00."""

import re

SECOND_MS = 1000
MINUTE_MS = 60 * SECOND_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
LATEST_MS = 30 * DAY_MS

_TIME = re.compile(r"(\d{1,3})[:.]([0-5]\d)(?:[:.]([0-5]\d))?", re.ASCII)


def parse_time(text: str) -> int:
    """Reads 7:05, 07.05, 07:05:30 or 25:10. Raises ValueError."""
    match = _TIME.fullmatch(text.strip())
    if not match:
        raise ValueError(f"{text!r} is not a time; write HH:MM or HH:MM:SS")
    at_ms = int(match[1]) * HOUR_MS + int(match[2]) * MINUTE_MS + int(match[3] or 0) * SECOND_MS
    if at_ms > LATEST_MS:
        raise ValueError(f"{text!r} is past the limit of {LATEST_MS // DAY_MS} days")
    return at_ms


def format_time(at_ms: int) -> str:
    seconds = at_ms // SECOND_MS
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def following(at_ms: int, earlier_ms: int) -> int:
    """Puts a clock time on the right day: 00:20 after 23:50 is 24:20."""
    while at_ms < earlier_ms - DAY_MS // 2:
        at_ms += DAY_MS
    return at_ms


def to_ms(seconds: float) -> int:
    return round(seconds * SECOND_MS)
