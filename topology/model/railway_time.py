"""Railway time: integer milliseconds from the scenario's first midnight, running on past 24:00."""

import re

SECOND_MS = 1000
MINUTE_MS = 60 * SECOND_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
LATEST_MS = 30 * DAY_MS

_TIME = re.compile(
    r"(\d{1,3})[:.,h]([0-5]\d)(?:[:.]([0-5]\d)(?:[.,]0+)?)?(?: ?([ap])\.? ?m\.?)?", re.ASCII | re.IGNORECASE
)
_SPOILT = {  # by a spreadsheet, which took a time for something else
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T]\d": ", without a date; past midnight, write 25:10",
    r"\d+[.,]\d+$": "; if a spreadsheet has made a number of it, format its column as text",
}


def parse_time(text: str) -> int:
    """Reads 7:05, 07.05, 07:05:30, 7:05 PM or 25:10. Raises ValueError."""
    plain = " ".join(text.split())
    match = _TIME.fullmatch(plain)
    if not match or (match[4] and not 1 <= int(match[1]) <= 12):
        hint = next((hint for form, hint in _SPOILT.items() if re.match(form, plain)), "")
        raise ValueError(f"{text!r} is not a time; write HH:MM or HH:MM:SS{hint}")
    hours = int(match[1]) % 12 + 12 * (match[4] in "pP") if match[4] else int(match[1])
    at_ms = hours * HOUR_MS + int(match[2]) * MINUTE_MS + int(match[3] or 0) * SECOND_MS
    if at_ms > LATEST_MS:
        raise ValueError(f"{text!r} is past the limit of {LATEST_MS // DAY_MS} days")
    return at_ms


def format_time(at_ms: int) -> str:
    seconds = at_ms // SECOND_MS
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def format_minute(at_ms: int) -> str:
    return format_time(at_ms).rpartition(":")[0]


def following(at_ms: int, earlier_ms: int) -> int:
    """Puts a clock time on the right day: 00:20 after 23:50 is 24:20."""
    while at_ms < earlier_ms - DAY_MS // 2:
        at_ms += DAY_MS
    return at_ms


def to_ms(seconds: float) -> int:
    return round(seconds * SECOND_MS)
