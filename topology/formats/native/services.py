"""Reads the timetable's rows into services, and checks each on its own."""

from dataclasses import dataclass
from itertools import groupby

from blockpost.topology.errors import Diagnostics, unknown
from blockpost.topology.formats.native.schema import LONGEST_NUMBER_BYTES, Row
from blockpost.topology.model.railway_time import following, format_time, parse_time
from blockpost.topology.model.timetable import Service

_DEFAULT_PRIORITY = {"passenger": 2, "freight": 1}
_TRAIN_COLUMNS = ("stock", "category", "priority", "speed_kmh", "delay", "continues_as")


@dataclass
class Listing:
    """The rows under one train number. `head` has the columns that describe the train."""

    head: Row
    rows: list[Row]

    @property
    def service(self) -> Service:
        category = self.head.category or "passenger"
        return Service(self.head.train, category, self.head.priority or _DEFAULT_PRIORITY[category])


def chains(rows: list[Row], diagnostics: Diagnostics) -> list[list[Listing]]:
    """For each physical train, the services that it works in turn."""
    listings: dict[str, Listing] = {}
    for number, grouped in groupby(rows, key=lambda row: row.train):
        own = list(grouped)
        if number in listings:
            diagnostics.error(own[0].source, f"train {number!r} is listed twice; keep its rows together")
        elif len(number.encode()) > LONGEST_NUMBER_BYTES:
            diagnostics.error(own[0].source, f"a train number may have at most {LONGEST_NUMBER_BYTES} bytes")
        else:
            listings[number] = Listing(_head(own, diagnostics), own)

    follows: dict[str, str] = {}
    for number, listing in listings.items():
        onward = listing.head.continues_as
        if onward is None:
            continue
        if onward not in listings:
            diagnostics.error(listing.head.source, f"continues_as: {unknown('train', onward, listings)}")
        elif follows.setdefault(onward, number) != number:
            diagnostics.error(listing.head.source, f"train {follows[onward]!r} already continues as {onward!r}")

    found = []
    for number in [number for number in listings if number not in follows]:
        chain = [listings.pop(number)]
        while follows.get(onward := chain[-1].head.continues_as or "") == chain[-1].head.train:
            chain.append(listings.pop(onward))
        found.append(chain)
    for number, listing in listings.items():
        diagnostics.error(listing.head.source, f"train {number!r} continues in a circle, so it never enters")
    return found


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

    def __init__(self, diagnostics: Diagnostics) -> None:
        self._diagnostics = diagnostics
        self._latest_ms = 0

    def read(self, row: Row, not_before_ms: int | None) -> tuple[int | None, int | None]:
        """A row's arrival and departure, neither of which may be earlier than `not_before_ms`."""
        arrival_ms = self._one(row, "arrival", row.arrival, not_before_ms)
        return arrival_ms, self._one(row, "departure", row.departure, arrival_ms or not_before_ms)

    def _one(self, row: Row, column: str, text: str | None, not_before_ms: int | None) -> int | None:
        if text is None:
            return None
        try:
            self._latest_ms = following(parse_time(text), self._latest_ms)
        except ValueError as error:
            self._diagnostics.error(row.source, f"{column}: {error}")
            return None
        if not_before_ms is not None and self._latest_ms < not_before_ms:
            cause = f"{column} {text} is earlier than the time before it, {format_time(not_before_ms)}"
            self._diagnostics.error(row.source, cause)
        return self._latest_ms
