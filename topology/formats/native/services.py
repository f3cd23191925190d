"""Reads the timetable's rows into services, and checks each on its own."""

from collections import defaultdict, deque
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

from blockpost.topology.errors import Diagnostics, unknown
from blockpost.topology.formats.native.schema import LONGEST_NUMBER_BYTES, Row
from blockpost.topology.model.railway_time import DAY_MS, following, format_time, parse_time
from blockpost.topology.model.timetable import Service

_DEFAULT_PRIORITY = {"passenger": 2, "freight": 1}
_TRAIN_COLUMNS = ("stock", "category", "priority", "speed_kmh", "delay", "continues_as")


@dataclass
class Listing:
    """The rows under one train number. `head` has the columns that describe the train."""

    head: Row
    rows: list[Row]
    joins: str | None = None  # the train to which it couples at its last place
    parent: Row | None = None  # for a portion, the row at which it is detached
    portions: list[str] = field(default_factory=list)

    @property
    def service(self) -> Service:
        category = self.head.category or "passenger"
        return Service(self.head.train, category, self.head.priority or _DEFAULT_PRIORITY[category])


def chains(rows: list[Row], diagnostics: Diagnostics) -> list[list[Listing]]:
    """For each physical train, the services that it works in turn. A portion comes after the train that it leaves."""
    listings: dict[str, Listing] = {}
    for number, grouped in groupby(rows, key=lambda row: row.train):
        own = list(grouped)
        if number in listings:
            diagnostics.error(own[0].source, f"train {number!r} is listed twice; keep its rows together")
        elif len(number.encode()) > LONGEST_NUMBER_BYTES:
            diagnostics.error(own[0].source, f"a train number may have at most {LONGEST_NUMBER_BYTES} bytes")
        else:
            listings[number] = Listing(_head(own, diagnostics), own)
    for listing in listings.values():
        _read_joins(listing, listings, diagnostics)
    follows = _continuations(listings, diagnostics)
    for listing in listings.values():
        _read_divisions(listing, listings, follows, diagnostics)

    found = []
    firsts = deque(number for number, listing in listings.items() if number not in follows and not listing.parent)
    while firsts:
        chain = [listings.pop(firsts.popleft())]
        while follows.get(onward := chain[-1].head.continues_as or "") == chain[-1].head.train:
            chain.append(listings.pop(onward))
        found.append(chain)
        firsts += [portion for listing in chain for portion in listing.portions]
    for number, listing in listings.items():
        verb = "is divided from trains" if listing.parent else "continues"
        diagnostics.error(listing.head.source, f"train {number!r} {verb} in a circle, so it never enters")
    return found


def _read_joins(listing: Listing, listings: dict[str, Listing], diagnostics: Diagnostics) -> None:
    number, last = listing.head.train, listing.rows[-1]
    for row in listing.rows:
        if row.joins is None:
            continue
        if row.joins not in listings:
            cause = unknown("train", row.joins, listings)
        elif row.joins == number:
            cause = f"train {number!r} cannot join itself; name the train that stands at {row.place!r}"
        elif row is not last:
            cause = f"train {number!r} ends where it joins another; put this on its last row, or delete the later rows"
        elif listing.head.continues_as:
            cause = f"train {number!r} ends where it joins; give continues_as to train {row.joins!r} instead"
        else:
            listing.joins = row.joins
            continue
        diagnostics.error(row.source, f"joins: {cause}")


def _continuations(listings: dict[str, Listing], diagnostics: Diagnostics) -> dict[str, str]:
    """The service that each one follows. Of several that continue as one, the first goes on and the rest join it."""
    arriving: dict[str, list[Listing]] = defaultdict(list)
    for listing in listings.values():
        if (onward := listing.head.continues_as) in listings:
            arriving[onward or ""].append(listing)
        elif onward is not None:
            diagnostics.error(listing.head.source, f"continues_as: {unknown('train', onward, listings)}")
    follows = {}
    for onward, trains in arriving.items():
        first = min(trains, key=partial(_ends_after_ms, trains[0])) if trains[1:] else trains[0]
        follows[onward], place = first.head.train, first.rows[-1].place
        for other in trains:
            if other is first:
                continue
            if other.rows[-1].place == place:
                other.joins = first.head.train
            else:
                cause = f"train {first.head.train!r} already continues as {onward!r}; to join it, end at {place!r} too"
                diagnostics.error(other.head.source, cause)
    return follows


def _ends_after_ms(reference: Listing, listing: Listing) -> int:
    """How much later than another a service reaches its last place, by the clock. Negative if it is earlier."""
    return (_last_arrival_ms(listing) - _last_arrival_ms(reference) + DAY_MS // 2) % DAY_MS - DAY_MS // 2


def _last_arrival_ms(listing: Listing) -> int:
    *earlier, last = listing.rows
    for text in (last.arrival, last.departure, *(row.departure or row.arrival for row in reversed(earlier))):
        with suppress(ValueError):  # reported when the row is read
            return parse_time(text or "")
    return 0


def _read_divisions(
    listing: Listing, listings: dict[str, Listing], follows: dict[str, str], diagnostics: Diagnostics
) -> None:
    for row in listing.rows:
        if (number := row.divides_into) is None:
            continue
        if (portion := listings.get(number)) is None:
            cause = unknown("train", number, listings)
        elif portion is listing:
            cause = f"train {number!r} cannot divide into itself; name the train that its rear portion becomes"
        elif portion.parent:
            cause = f"train {portion.parent.train!r} already divides into {number!r}; give each portion its own number"
        elif number in follows:
            cause = f"train {follows[number]!r} already continues as {number!r}; give the portion its own number"
        elif (start := portion.rows[0].place) != row.place:
            cause = f"train {number!r} starts at {start!r}; give it a first row at {row.place!r}, where it is detached"
        else:
            portion.parent = row
            listing.portions.append(number)
            continue
        diagnostics.error(row.source, f"divides_into: {cause}")


def _head(rows: list[Row], diagnostics: Diagnostics) -> Row:
    head = Row(train=rows[0].train, place=rows[0].place, source=rows[0].source)
    for row in rows:
        for column in _TRAIN_COLUMNS:
            value, earlier = getattr(row, column), getattr(head, column)
            if earlier is None:
                setattr(head, column, value)
            elif value not in (None, earlier):
                diagnostics.error(row.source, f"{column} is {value!r} here, but {earlier!r} further up for this train")
    return head


class Times:
    """Reads one physical train's times in turn, carrying them over midnight."""

    def __init__(self, diagnostics: Diagnostics, latest_ms: int = 0) -> None:
        self._diagnostics = diagnostics
        self.latest_ms = latest_ms

    def read(self, row: Row, not_before_ms: int | None) -> tuple[int | None, int | None]:
        """A row's arrival and departure, neither of which may be earlier than `not_before_ms`."""
        arrival_ms = self._one(row, "arrival", row.arrival, not_before_ms)
        return arrival_ms, self._one(row, "departure", row.departure, arrival_ms or not_before_ms)

    def _one(self, row: Row, column: str, text: str | None, not_before_ms: int | None) -> int | None:
        if text is None:
            return None
        try:
            self.latest_ms = following(parse_time(text), self.latest_ms)
        except ValueError as error:
            self._diagnostics.error(row.source, f"{column}: {error}")
            return None
        if not_before_ms is not None and self.latest_ms < not_before_ms:
            cause = f"{column} {text} is earlier than the time before it, {format_time(not_before_ms)}"
            self._diagnostics.error(row.source, cause)
        return self.latest_ms
