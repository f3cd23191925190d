"""Gives each journey a train number of its own."""

import re
from collections import Counter

from blockpost.analysis.feed_import.journey import Journey
from blockpost.topology.formats.native.spelling import loosely

_LONGEST_BYTES = 24  # leaves room for a suffix
_LONGEST_ROUTE = 8


def give_numbers(journeys: list[Journey]) -> None:
    """The feed's number, or else the route and the time, as in ICE28-0612. Trains of the date itself choose first."""
    taken, uses = set[str](), Counter[str]()
    trips = Counter(trip.number for trip in {own.trip for own in journeys} if not trip.days_before)
    for journey in sorted(journeys, key=lambda journey: (journey.trip.days_before, journey.start_s)):
        trip, (hours, minutes) = journey.trip, divmod(journey.start_s // 60, 60)
        own = trip.number.lstrip("#'").replace('"', "").strip()
        if not own or trips[trip.number] > 2:  # which is then the name of a line
            words = re.findall(r"[^\W_]+", own or trip.route.name)
            is_short = sum(map(len, words)) <= _LONGEST_ROUTE
            line = "".join(words if is_short or not words[1:] else (word[0] for word in words))[:_LONGEST_ROUTE]
            own = f"{line or 'T'}-{hours if hours >= 0 else hours % 24:02}{minutes:02}"
        number = stem = own.encode()[:_LONGEST_BYTES].decode(errors="ignore").strip()
        while loosely(number) in taken:
            uses[stem] += 1
            number = f"{stem}/{uses[stem] + 1}"
        taken.add(loosely(number))
        journey.number = number
