"""The train graph for a line printer: a row for each minute, and a section of the row for each line."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from blockpost.analysis.reports.graph_marks import GraphMark
from blockpost.analysis.reports.graph_paths import GraphPath
from blockpost.topology.model.graph_lines import GraphLine
from blockpost.topology.model.railway_time import MINUTE_MS, format_minute

KEY = "Key: 101> and <101 are running, [101] is standing, . is a train as planned, : is a station or boundary."
MARKS_KEY = "(102 joins 101) and (102 divides from 101) show when; X is a level crossing that has failed."
_COLUMNS_A_PLACE, _LEAST_COLUMNS = 8, 48


class _Mark(NamedTuple):
    at_m: float
    text: str


def text_graph(
    lines: Sequence[tuple[GraphLine, list[GraphPath], list[GraphMark]]], names: Mapping[str, str]
) -> Iterator[str]:
    sections = [_Section(*line, names) for line in lines]
    minutes = [minute for section in sections for minute in section.actual]
    yield f"{KEY} {MARKS_KEY}" if any(marks for _, _, marks in lines) else KEY
    depth = max((len(section.heading) for section in sections), default=0)
    for row in range(depth):
        yield _row("", [(section.heading[row : row + 1] or [""])[0].ljust(section.width) for section in sections])
    for minute in range(min(minutes, default=0), max(minutes, default=-1) + 1):
        yield _row(format_minute(minute * MINUTE_MS), [section.row(minute) for section in sections])


def _row(time: str, sections: list[str]) -> str:
    return f"{time:<6}| " + " | ".join(sections) + " |"


class _Section:
    def __init__(
        self, line: GraphLine, paths: list[GraphPath], marks: list[GraphMark], names: Mapping[str, str]
    ) -> None:
        self._length_m = line.length_m
        self.actual: dict[int, list[_Mark]] = defaultdict(list)
        self._planned: dict[int, list[_Mark]] = defaultdict(list)
        for path in paths:
            for minute, mark in _marks(path).items():
                (self.actual if path.kind == "actual" else self._planned)[minute].append(mark)
        # A shared platform needs no mark, since both trains are shown standing there.
        for one in (one for one in marks if one.basis == "seen" and one.kind != "sharing"):
            for minute in range(one.from_ms // MINUTE_MS, one.to_ms // MINUTE_MS + 1):
                self.actual[minute].append(_Mark(one.at_m, "X" if one.kind == "failure" else f"({one.text})"))
        labels = [_Mark(at_m, names.get(place, place)) for place, at_m in line.places_m.items()]
        busiest = max((sum(len(mark.text) + 1 for mark in marks) for marks in self.actual.values()), default=0)
        longest = max(len(line.id), *(len(label.text) for label in labels))
        self.width = max(_LEAST_COLUMNS, _COLUMNS_A_PLACE * len(labels), busiest, longest)
        self._blank = [" "] * self.width
        for label in labels:
            self._blank[self._column(label.at_m)] = ":"
        self.heading = [line.id, *self._staggered(labels)]

    def _column(self, at_m: float) -> int:
        return round(at_m / self._length_m * (self.width - 1))

    def _staggered(self, labels: list[_Mark]) -> list[str]:
        """Each name starts in its own column, or ends as near to it as it can."""
        rows: list[str] = []
        for at_m, text in labels:
            column = min(self._column(at_m), self.width - len(text))
            if (index := next((n for n, row in enumerate(rows) if len(row) < column), None)) is None:
                index, rows = len(rows), [*rows, ""]
            rows[index] = rows[index].ljust(column) + text
        return rows

    def row(self, minute: int) -> str:
        """Numbers that would collide are pushed apart, in their order along the line."""
        cells = self._blank.copy()
        for mark in self._planned.get(minute, ()):
            cells[self._column(mark.at_m)] = "."
        marks, starts, free = sorted(self.actual.get(minute, ())), [], 0
        for at_m, text in marks:
            head = 0 if text[0] == "<" and text[-1] != ">" else len(text) - 1 if text[-1] == ">" else len(text) // 2
            starts.append(max(self._column(at_m) - head, free))
            free = starts[-1] + len(text) + 1
        free = self.width
        for (_, text), start in zip(marks[::-1], starts[::-1], strict=True):
            start = min(start, free - len(text))
            cells[start : start + len(text)], free = text, start - 1
        return "".join(cells)


def _marks(path: GraphPath) -> dict[int, _Mark]:
    """Where the train is on each whole minute."""
    found = {}
    for (from_ms, from_m), (to_ms, to_m) in pairwise(path.points):
        shape = "[{}]" if to_m == from_m else "{}>" if to_m > from_m else "<{}"
        for minute in range(-(-from_ms // MINUTE_MS), to_ms // MINUTE_MS + 1):
            share = (minute * MINUTE_MS - from_ms) / ((to_ms - from_ms) or 1)
            found[minute] = _Mark(from_m + (to_m - from_m) * share, shape.format(path.train))
    return found
