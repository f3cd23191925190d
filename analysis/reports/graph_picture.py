"""Draws a sheet of the train graph as SVG, with time running to the right. The page that shows it gives the colours."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from math import atan2, degrees, dist
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

from blockpost.analysis.drawing.label_space import LabelSpace, box_around
from blockpost.analysis.reports.graph_marks import GraphMark
from blockpost.analysis.reports.graph_paths import GraphPath
from blockpost.topology.model.graph_lines import GraphLine
from blockpost.topology.model.layout import Spot
from blockpost.topology.model.railway_time import MINUTE_MS, format_minute

_TOP, _BOTTOM, _RIGHT = 22, 8, 18
_ROW = 13  # the least between the names of two places
_SMALL_LETTER, _CAPITAL, _NUMBER_CHARACTER = 6.2, 8.0, 6.1  # widths
_MOST_NAME_CHARACTERS = 60
_TICKS_MINUTES = (1, 2, 5, 10, 20, 30, 60, 120)
_SYMBOL = 5  # half the width of the mark for a join or a division
_STRAIGHT = 0.5  # a point nearer than this to a straight line is left out


class Conflict(NamedTuple):
    at_ms: int
    section: str
    text: str


@dataclass(frozen=True)
class Sheet:
    line: GraphLine
    spacing: list[float]  # from each place to the next, in any unit
    names: Mapping[str, str]  # of the stations
    from_ms: int
    to_ms: int
    width: int
    height: int  # the least; a line with many places gets more
    now_ms: int | None = None


def draw_sheet(
    sheet: Sheet, paths: Iterable[GraphPath], conflicts: Iterable[Conflict] = (), marks: Iterable[GraphMark] = ()
) -> str:
    painter = _Painter(sheet)
    painter.grid()
    shown = [mark for mark in marks if mark.is_within(sheet.from_ms, sheet.to_ms)]
    for mark in shown:
        if mark.is_period:
            painter.bar(mark)
    places = [(c, sum(sheet.line.sections_m[c.section]) / 2) for c in conflicts if c.section in sheet.line.sections_m]
    due = [(c.text, c.at_ms, at_m) for c, at_m in places if sheet.from_ms <= c.at_ms <= sheet.to_ms]
    painter.paint(paths, due, [mark for mark in shown if not mark.is_period])
    return tostring(painter.svg, encoding="unicode", method="html")


class _Painter:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._room = sheet, LabelSpace()
        self._names = [_shortened(sheet.names.get(place, place)) for place in sheet.line.places_m]
        self._left = round(max(map(_name_width, self._names))) + 16
        self._right = max(sheet.width - _RIGHT, self._left + 100)
        height = max(sheet.height, _TOP + _BOTTOM + _ROW * (len(self._names) - 1))
        self._places_m = list(sheet.line.places_m.values())
        self._places_y = _spread(sheet.spacing, height - _TOP - _BOTTOM)
        size = f"0 0 {self._right + _RIGHT} {height}"
        self.svg = Element("svg", {"class": "graph", "viewBox": size, "role": "img", "aria-label": sheet.line.id})

    def _x(self, at_ms: float) -> float:
        sheet = self._sheet
        return self._left + (self._right - self._left) * (at_ms - sheet.from_ms) / (sheet.to_ms - sheet.from_ms)

    def _y(self, at_m: float) -> float:
        index = min(max(bisect_right(self._places_m, at_m), 1), len(self._places_m) - 1)
        low_m, high_m = self._places_m[index - 1 : index + 1]
        low, high = self._places_y[index - 1 : index + 1]
        return low + (high - low) * (at_m - low_m) / ((high_m - low_m) or 1)

    def _path(self, style: str, spots: Iterable[Spot], title: str | None = None) -> None:
        path = SubElement(self.svg, "path", {"class": style, "d": "M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in spots)})
        if title is not None:
            SubElement(path, "title").text = title

    def _text(self, style: str, text: str, spot: Spot, angle: float = 0) -> None:
        place = f"translate({spot[0]:.1f} {spot[1]:.1f})" + f" rotate({angle:.0f})" * bool(angle)
        SubElement(self.svg, "text", {"class": style, "transform": place}).text = text

    def grid(self) -> None:
        sheet, bottom = self._sheet, self._places_y[-1]
        minute = self._x(sheet.from_ms + MINUTE_MS) - self._left
        named = next((n for n in _TICKS_MINUTES if n * minute >= 56), _TICKS_MINUTES[-1])
        ruled = next(n for n in _TICKS_MINUTES if n == named or (n * minute >= 22 and named % n == 0))
        for minutes in range(-(-sheet.from_ms // MINUTE_MS), sheet.to_ms // MINUTE_MS + 1):
            if minutes >= 0 and minutes % ruled == 0:
                x = self._x(minutes * MINUTE_MS)
                self._path("rule" if minutes % 60 else "rule hour", [(x, _TOP), (x, bottom)])
                if minutes % named == 0:
                    self._text("time", format_minute(minutes * MINUTE_MS), (x, _TOP - 12))
        for name, y in zip(self._names, self._places_y, strict=True):
            self._path("rule place", [(self._left, y), (self._right, y)])
            self._text("place", name, (self._left - 8, y))
        if sheet.now_ms is not None:
            self._path("now", [(self._x(sheet.now_ms), _TOP - 4), (self._x(sheet.now_ms), bottom)])

    def bar(self, mark: GraphMark) -> None:
        """It lies beneath the paths, and is never too short to be seen."""
        left, right = max(self._x(mark.from_ms), self._left), min(self._x(mark.to_ms), self._right)
        y = self._y(mark.at_m)
        self._path(f"marker {mark.kind} {mark.basis}", [(left, y), (max(right, left + 2), y)], mark.text)

    def _symbol(self, mark: GraphMark) -> None:
        """A join narrows to the right, as time runs, and a division widens."""
        x, y = self._x(mark.from_ms), self._y(mark.at_m)
        tip = _SYMBOL if mark.kind == "join" else -_SYMBOL
        corners = [(x + tip, y), (x - tip, y - _SYMBOL), (x - tip, y + _SYMBOL), (x + tip, y)]
        self._path(f"marker {mark.kind} {mark.basis}", corners, mark.text)
        self._room.take(box_around((x, y), 2 * _SYMBOL, 2 * _SYMBOL))

    def paint(
        self, paths: Iterable[GraphPath], conflicts: list[tuple[str, int, float]], marks: list[GraphMark]
    ) -> None:
        shown = [(path, spots) for path in paths if len(spots := self._clipped(path)) > 1]
        for path, spots in sorted(shown, key=lambda item: item[0].kind != "planned"):
            self._path(f"{path.kind} {path.category}", spots, path.train)
        for mark in marks:
            self._symbol(mark)
        for text, at_ms, at_m in conflicts:
            x, y = self._x(at_ms), self._y(at_m)
            self._path("conflict", [(x - 7, y), (x, y - 7), (x + 7, y), (x, y + 7), (x - 7, y)], text)
            self._room.take(box_around((x, y), 14, 14))
        # A train is named once, and on its planned path only if it has no other here.
        named, running = set(), {path.train for path, _ in shown if path.kind != "planned"}
        for path, spots in sorted(shown, key=lambda item: item[0].kind):
            is_wanted = path.train not in named and (path.kind != "planned" or path.train not in running)
            if is_wanted and self._name(path, spots):
                named.add(path.train)

    def _clipped(self, path: GraphPath) -> list[Spot]:
        sheet, points = self._sheet, path.points
        if points[-1][0] < sheet.from_ms or points[0][0] > sheet.to_ms:
            return []
        first, last = bisect_left(points, (sheet.from_ms,)), bisect_left(points, (sheet.to_ms + 1,))
        spots = [(self._x(at_ms), self._y(at_m)) for at_ms, at_m in points[max(first - 1, 0) : last + 1]]
        for end, inner, edge in ((0, 1, self._left), (-1, -2, self._right)):
            if len(spots) > 1 and not self._left <= spots[end][0] <= self._right and spots[end][0] != spots[inner][0]:
                (x1, y1), (x2, y2) = spots[end], spots[inner]
                spots[end] = (edge, y1 + (y2 - y1) * (edge - x1) / (x2 - x1))
        return _straightened(spots)

    def _name(self, path: GraphPath, spots: list[Spot]) -> bool:
        """Beside its longest straight stretch that has room; by preference a sloping one, which it shares with none."""
        length = len(path.train) * _NUMBER_CHARACTER
        stretches = sorted(pairwise(spots), key=lambda pair: -abs(pair[0][1] - pair[1][1]) - dist(*pair) / 20)
        for one, other in stretches[:6]:
            if (reach := dist(one, other)) < 8:
                continue
            along_x, along_y = (other[0] - one[0]) / reach, (other[1] - one[1]) / reach
            for share in (0.5, 0.3, 0.7, 0.15, 0.85):
                x, y = one[0] + along_x * reach * share + along_y * 7, one[1] + along_y * reach * share - along_x * 7
                shifts = [length * (n / len(path.train) - 0.5) for n in range(len(path.train) + 1)]
                boxes = [box_around((x + along_x * shift, y + along_y * shift), 10, 10) for shift in shifts]
                if all(self._is_inside(box) and self._room.is_free(box) for box in boxes):
                    for box in boxes:
                        self._room.take(box)
                    style = f"number {path.kind} {path.category}"
                    self._text(style, path.train, (x, y), degrees(atan2(along_y, along_x)))
                    return True
        return False

    def _is_inside(self, box: tuple[float, float, float, float]) -> bool:
        return (
            self._left <= box[0] and box[2] <= self._right and box[1] >= _TOP - 4 and box[3] <= self._places_y[-1] + 4
        )


def _shortened(name: str) -> str:
    return name if len(name) <= _MOST_NAME_CHARACTERS else name[: _MOST_NAME_CHARACTERS - 1] + "…"


def _name_width(name: str) -> float:
    return sum(_SMALL_LETTER if character.islower() or character == " " else _CAPITAL for character in name)


def _spread(gaps: list[float], height: float) -> list[float]:
    """To scale, except that places are kept far enough apart to be named."""
    scale = 0.0
    for tight in range(len(gaps)):
        rest = sorted(gaps)[tight:]
        scale = (height - tight * _ROW) / (sum(rest) or 1)
        if rest[0] * scale >= _ROW:
            break
    ys = [float(_TOP)]
    for gap in gaps:
        ys.append(ys[-1] + max(gap * scale, _ROW))
    return ys


def _straightened(spots: list[Spot]) -> list[Spot]:
    """Douglas and Peucker's method."""
    kept, spans = {0, len(spots) - 1}, [(0, len(spots) - 1)]
    while spans:
        first, last = spans.pop()
        if last - first > 1:
            (x1, y1), (x2, y2) = spots[first], spots[last]
            areas = [abs((x2 - x1) * (y - y1) - (y2 - y1) * (x - x1)) for x, y in spots[first + 1 : last]]
            if (worst := max(areas)) > _STRAIGHT * dist(spots[first], spots[last]):
                kept.add(index := first + 1 + areas.index(worst))
                spans += [(first, index), (index, last)]
    return [spots[index] for index in sorted(kept)] if spots else []
