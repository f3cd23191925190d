"""Reads how often a train repeats and until when, as in "every 30 minutes until 22:00"."""

import re

from blockpost.topology.model.railway_time import HOUR_MS, LATEST_MS, MINUTE_MS, SECOND_MS, parse_time

_LONGEST_PHRASE = 100
_EXAMPLE = 'write it as in "every 30 minutes until 22:00"'
_PHRASE = re.compile(
    r"(?:repeats? )?(?:every ?|each )?(.+?)[ ,;]+(?:until|untill|till?|to|up to|through|last at|last)[ :]+(.+?)\.?"
)
_NUMBERS = {"one": 1, "two": 2, "three": 3, "four": 4, "five": 5, "six": 6, "ten": 10, "twelve": 12, "other": 2}
_NUMBERS |= {"fifteen": 15, "twenty": 20, "thirty": 30, "forty": 40, "sixty": 60, "ninety": 90}
_NAMED_MINUTES = {
    r"(?:once )?(?:an |per )?hour(?:ly)?": 60,
    r"half (?:an )?hour(?:ly)?|twice (?:an|per) hour": 30,
    r"quarter (?:of an )?hour(?:ly)?": 15,
    r"minute": 1,
    r"day|daily": 24 * 60,
}
_AMOUNT = r"(\d+(?:[.,]\d{1,2})?) ?"
_WITH_UNITS = re.compile(
    rf"(?:{_AMOUNT}(?:hourly|hours?|hrs?|h)\.? ?(?:and )?)?"
    rf"(?:{_AMOUNT}(?:minutes?|mins?|m|'|$)\.? ?(?:and )?)?"
    rf"(?:{_AMOUNT}(?:seconds?|secs?|s)\.?)?",
    re.ASCII,
)
_AS_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?(?: ?(?:hours?|hrs?|h))?", re.ASCII)
_DOUBTFUL = re.compile(r"\d+[.,]\d+|\d+[.,](?!25|00)[0-5]\d ?h.*")  # 1.30 h may be 78 minutes or 90
_NAMED_TIMES = {"midnight": "24:00", "noon": "12:00", "midday": "12:00"}


def parse_repeat(text: str) -> tuple[int, int]:
    """The interval and the last time, in ms. Raises ValueError."""
    plain = " ".join(text.casefold().split())
    if len(plain) > _LONGEST_PHRASE or not (match := _PHRASE.fullmatch(plain)):
        raise ValueError(f"{text!r:.60} does not say how often and until when; {_EXAMPLE}")
    interval_ms = _interval_ms(match[1].replace("-", " ") if match[1][0] != "-" else match[1])
    if interval_ms is None:
        raise ValueError(f"{match[1]!r} is not an interval; {_EXAMPLE}")
    if not SECOND_MS <= interval_ms <= LATEST_MS or interval_ms % SECOND_MS:
        raise ValueError(f"the interval {match[1]!r} must be whole seconds, from 1 s to 30 days")
    until = re.sub(r"^(\d\d?) ?(?=[ap]\.?m|h$)h?", r"\1:00", _NAMED_TIMES.get(match[2], match[2]))
    return interval_ms, parse_time(re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", until))


def _interval_ms(text: str) -> int | None:
    for form, minutes in _NAMED_MINUTES.items():
        if re.fullmatch(form, text):
            return minutes * MINUTE_MS
    text = " ".join(str(_NUMBERS.get(word, word)) for word in text.split())
    match = _AS_CLOCK.fullmatch(text) or _WITH_UNITS.fullmatch(text)
    if not match or _DOUBTFUL.fullmatch(text):
        return None
    amounts = (float((amount or "0").replace(",", ".")) for amount in match.groups())
    return round(sum(amount * unit for amount, unit in zip(amounts, (HOUR_MS, MINUTE_MS, SECOND_MS), strict=True)))
