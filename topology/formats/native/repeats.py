"""Spells out the copies of repeating trains, and of the trains that they continue as, divide into or join."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import msgspec

from blockpost.topology.errors import REPEATED_AS, Diagnostics
from blockpost.topology.formats.native.repeat_phrase import parse_repeat
from blockpost.topology.formats.native.schema import MOST_ROWS, Row
from blockpost.topology.formats.native.spelling import OTHER_TRAINS, Spellings
from blockpost.topology.model.railway_time import DAY_MS, HOUR_MS, format_time, parse_time

REPEAT_COLUMNS = ("repeat", "number_step")

_LAST_DIGITS = re.compile(r"(.*?)([0-9]+)(\.0|[^0-9]*)")  # an export may write 101 as 101.0
_BLANKS = ("-", "\u2013", "no", "none")
_NIGHT_ENDS_MS = DAY_MS + 4 * HOUR_MS  # a later end that is written as an earlier time may be a slip


@dataclass(frozen=True)
class _Series:
    """`count` includes the train that is written."""

    interval_ms: int
    count: int
    step: int | None
    source: str


class Repeats:
    def __init__(self, diagnostics: Diagnostics) -> None:
        self._diagnostics = diagnostics
        self._phrases: dict[str, tuple[tuple[int, int], str]] = {}  # by train, with the place
        self._steps: dict[str, tuple[int, str]] = {}
        self._rows: dict[str, list[Row]] = defaultdict(list)
        self._series: dict[str, _Series] = {}

    def note(self, train: str, column: str, text: str, place: str) -> None:
        """Takes a cell of one of `REPEAT_COLUMNS`."""
        if text.casefold() in _BLANKS:
            return
        try:
            if column == "repeat":
                phrase = parse_repeat(text)
                is_same = self._phrases.setdefault(train, (phrase, place))[0] == phrase
            elif match := re.fullmatch(r"\+?([1-9][0-9]{0,5})(?:\.0)?", text):
                is_same = self._steps.setdefault(train, (int(match[1]), place))[0] == int(match[1])
            else:
                raise ValueError(f"{text!r:.60} is not a whole number from 1 to 999999")
            if not is_same:
                raise ValueError("differs from the one further up for this train; give it once")
        except ValueError as error:
            self._diagnostics.error(place, f"{column}: {error}")

    def spell_out(self, rows: list[Row]) -> list[Row]:
        if not (self._phrases or self._steps):
            return rows
        trains = Spellings(row.train for row in rows)
        for column in OTHER_TRAINS:
            trains.mend(rows, column)
        for row in rows:
            self._rows[row.train].append(row)
        try:
            self._plan()
            self._check_size(len(rows))
            if self._diagnostics.errors or not self._are_numbers_free():
                return rows
            copies = [
                self._copy(row, index)
                for train, series in self._series.items()
                for index in range(1, series.count)
                for row in self._rows[train]
            ]
            return [self._copy(row, 0) if row.train in self._series else row for row in rows] + copies
        except ValueError:  # a time that is wrong or missing, which is reported when its row is read
            return rows

    def _plan(self) -> None:
        for train, ((interval_ms, until_ms), place) in self._phrases.items():
            if train in self._rows:
                count = self._count(self._starts_ms(train), interval_ms, until_ms, place)
                self._series[train] = _Series(interval_ms, count, self._step(train, None), place)
        leading = list(self._series)
        for train in leading:  # grows
            series = self._series[train]
            for row, column, other in self._links(train):
                if other not in self._series:
                    self._series[other] = replace(series, step=self._step(other, series.step))
                    leading.append(other)
                self._check_link(row, column, other)
        for train, (_, place) in self._steps.items():
            if train in self._rows and train not in self._series and not self._diagnostics.errors:
                self._diagnostics.warn(place, f"number_step has no effect, since train {train!r} does not repeat")
        for train in self._rows:
            for row, column, other in self._links(train):
                if column == "joins" and other in self._series and train not in self._series:
                    cause = f"train {train!r} runs once, and joins only the first {other!r}; give it a repeat if not"
                    self._diagnostics.warn(row.source, cause)

    def _count(self, first_ms: int, interval_ms: int, until_ms: int, place: str) -> int:
        if until_ms < first_ms:
            until_ms = first_ms + (until_ms - first_ms) % DAY_MS
            if until_ms > _NIGHT_ENDS_MS:
                cause = f"the end is before the first train, so it is taken for {format_time(until_ms)}, a day later"
                self._diagnostics.warn(place, f"repeat: {cause}; write it so if that is meant")
        if until_ms < first_ms + interval_ms:
            cause = f"the next train would start at {format_time(first_ms + interval_ms)}, after the end, so none does"
            self._diagnostics.warn(place, f"repeat: {cause}")
        return (until_ms - first_ms) // interval_ms + 1

    def _step(self, train: str, inherited: int | None) -> int | None:
        step, place = self._steps.get(train, (inherited, ""))
        if _LAST_DIGITS.fullmatch(train):
            return step
        if place:
            self._diagnostics.error(place, f"number_step: train {train!r} has no digits to count up; leave it blank")
        return None

    def _links(self, train: str) -> list[tuple[Row, str, str]]:
        named = ((row, column, getattr(row, column)) for row in self._rows[train] for column in OTHER_TRAINS)
        return [(row, column, other) for row, column, other in named if other in self._rows]

    def _check_link(self, row: Row, column: str, other: str) -> None:
        own, others = self._series[row.train], self._series[other]
        if own.interval_ms != others.interval_ms:
            cause = f"trains {row.train!r} and {other!r} repeat at different intervals; give them the same"
            self._diagnostics.error(row.source, f"{column}: {cause}")
        elif own.count != others.count and not self._lag(row.train, column, other):
            cause = f"train {row.train!r} runs {own.count} times and {other!r} {others.count}"
            self._diagnostics.warn(row.source, f"{column}: {cause}, so the last run without each other")

    def _lag(self, train: str, column: str, other: str) -> int:
        """How many copies of a repeating train have left by the time that this one arrives to continue as it."""
        if column != "continues_as" or other not in self._phrases:
            return 0
        times = (text for row in reversed(self._rows[train]) for text in (row.arrival, row.departure))
        ends_ms = parse_time(next(filter(None, times), ""))
        late_ms = (ends_ms - self._starts_ms(other) + DAY_MS // 2) % DAY_MS - DAY_MS // 2
        return late_ms // self._series[other].interval_ms + 1 if late_ms > 0 else 0

    def _starts_ms(self, train: str) -> int:
        first = self._rows[train][0]
        return parse_time(first.departure or first.arrival or "")

    def _check_size(self, total: int) -> None:
        for train, series in self._series.items():
            total += (series.count - 1) * len(self._rows[train])
            if total > MOST_ROWS:
                cause = f"its {series.count:,} trains take the timetable past the limit of {MOST_ROWS:,} rows"
                self._diagnostics.error(series.source, f"repeat: {cause}")
                return

    def _are_numbers_free(self) -> bool:
        owners = {train: train for train in self._rows}
        for train, series in self._series.items():
            for index in range(1, series.count):
                if (owner := owners.setdefault(number := self._number(train, index), train)) != train:
                    whose = "is taken" if owner == number else f"is also that of a copy of {owner!r}"
                    cause = f"a copy of train {train!r} would have the number {number!r}, which {whose}"
                    self._diagnostics.error(series.source, f"repeat: {cause}; choose another number or number_step")
                    break
        return not self._diagnostics.errors

    def _number(self, train: str, index: int) -> str:
        step = self._series[train].step
        if step and (match := _LAST_DIGITS.fullmatch(train)):
            return f"{match[1]}{int(match[2]) + index * step:0{len(match[2])}}{match[3]}"
        return f"{train}-{index + 1}" if index else train

    def _copy(self, row: Row, index: int) -> Row:
        """Copy 0 is the row as written, but for the trains that it names."""
        changes: dict[str, str | None] = {}
        for column in OTHER_TRAINS:
            if (other := getattr(row, column)) in self._series:
                onward = index + self._lag(row.train, column, other)
                changes[column] = self._number(other, onward) if onward < self._series[other].count else None
        if index:
            changes["train"] = number = self._number(row.train, index)
            changes["source"] = f"{row.source}{REPEATED_AS}{number!r}"
            for column in ("arrival", "departure"):
                if text := getattr(row, column):
                    changes[column] = format_time(parse_time(text) + index * self._series[row.train].interval_ms)
        return msgspec.structs.replace(row, **changes)
