"""The days on which each of a feed's services runs."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from blockpost.topology.errors import InputError
from blockpost.topology.formats.gtfs import values
from blockpost.topology.formats.gtfs.files import FeedFiles, source

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FLAGS = {"": 0, "false": 0, "true": 1, "no": 0, "yes": 1}
_ADDED, _REMOVED = 1, 2


class Calendar:
    """Days are ordinals. A row that cannot be read is an error, since it could change which trains run."""

    def __init__(self, files: FeedFiles) -> None:
        if not (files.has("calendar") or files.has("calendar_dates")):
            raise InputError(f"{files.path}: has neither calendar.txt nor calendar_dates.txt, so no trip has a date")
        self._path = files.path
        self._weeks: dict[str, list[tuple[int, int, list[int | None]]]] = defaultdict(list)
        self._exceptions: dict[str, dict[int, bool]] = defaultdict(dict)
        self._days: dict[str, int] = {}
        columns = ("service_id", "start_date", "end_date", *_WEEKDAYS)
        for line, (service, start, end, *cells) in files.rows("calendar", columns, ()):
            flags = [_FLAGS.get(cell.lower(), values.whole(cell)) for cell in cells]
            if not {0, 1}.issuperset(flags):
                raise InputError(f"{files.path}, {source('calendar', line)}: each day of the week must be 0 or 1")
            self._weeks[service].append((self._day(start, "calendar", line), self._day(end, "calendar", line), flags))
        for line, (service, day, kind) in files.rows("calendar_dates", ("service_id", "date", "exception_type"), ()):
            if (change := values.whole(kind)) not in (_ADDED, _REMOVED):
                cause = f"exception_type is {kind[:40]!r}; write 1 to add the date, or 2 to remove it"
                raise InputError(f"{files.path}, {source('calendar_dates', line)}: {cause}")
            self._exceptions[service][self._day(day, "calendar_dates", line)] = change == _ADDED

    def _day(self, text: str, table: str, line: int) -> int:
        if text not in self._days:
            if (day := values.day(text)) is None:
                raise InputError(f"{self._path}, {source(table, line)}: {text[:40]!r} is not a date; write YYYYMMDD")
            self._days[text] = day.toordinal()
        return self._days[text]

    def knows(self, service: str) -> bool:
        return service in self._weeks or service in self._exceptions

    def runs(self, service: str, day: int) -> bool:
        if (is_added := self._exceptions.get(service, {}).get(day)) is not None:
            return is_added
        return any(start <= day <= end and flags[(day - 1) % 7] for start, end, flags in self._weeks.get(service, ()))

    def advice(self, services: Iterable[str], wanted: date) -> str:
        """Says when these services do run."""
        days, near = set[int](), wanted.toordinal()
        for service in services:
            exceptions = self._exceptions.get(service, {})
            marks = [*exceptions, near, *(day for week in self._weeks.get(service, ()) for day in week[:2])]
            tried = {day for mark in marks for day in range(mark - 7, mark + 8)}
            days.update(day for day in tried - days if self.runs(service, day))
        if not days:
            return "its calendar gives them no date at all"
        first, last, nearest = map(
            date.fromordinal, (min(days), max(days), min(days, key=lambda d: (abs(d - near), d)))
        )
        return f"its trains run from {first} to {last}; the nearest date with trains is --date {nearest}"


def seconds_before(day: date, days: int, zone: str) -> int:
    """How much earlier an earlier service day's times count from. It is not whole days where the clocks change."""
    try:
        noon = datetime.combine(day, time(12), ZoneInfo(zone))
        return round(noon.timestamp() - (noon - timedelta(days)).timestamp())
    except (KeyError, ValueError, OSError, OverflowError):  # no such zone
        return days * 86_400
