"""Draws the track, and then what stands beside it: signals, ends, berths, roads and names."""

from collections import defaultdict
from itertools import pairwise
from math import dist

from blockpost.analysis.drawing.automatic import lay_out
from blockpost.analysis.drawing.label_space import LabelSpace, box_around
from blockpost.analysis.drawing.model import (
    CHARACTER,
    DELAY_WIDTH,
    Drawing,
    End,
    EndKind,
    Label,
    LabelKind,
    Piece,
    SignalPost,
)
from blockpost.analysis.drawing.roads import roads
from blockpost.analysis.drawing.sketched import WIDEST_GAP, follow_sketch
from blockpost.topology.model.layout import Layout, SignalKind, Spot
from blockpost.topology.model.scenario import Scenario

SIGNAL_OFFSET = 13  # a signal stands on its trains' left
_SIZES = {"station": (9.1, 17), "boundary": (7.3, 14), "signal": (5.5, 10), "crossing": (5.5, 10)}  # of a character


def draw(scenario: Scenario) -> Drawing:
    layout = scenario.layout
    longest = max(map(len, scenario.timetable.categories()), default=0)
    berth_width = max(longest, 4) * CHARACTER + DELAY_WIDTH + 8
    is_sketched = bool(layout.sketch.tracks or layout.sketch.points)
    drawing = Drawing(follow_sketch(layout) if is_sketched else lay_out(layout, berth_width))
    _Annotator(layout, drawing, berth_width).furnish()
    return drawing


class _Annotator:
    def __init__(self, layout: Layout, drawing: Drawing, berth_width: float) -> None:
        self._layout, self._drawing, self._berth_width, self._space = layout, drawing, berth_width, LabelSpace()
        # By joint and element: where the element ends there, and whether it leads off to the right.
        self._ends: dict[str | None, dict[str, tuple[Spot, int]]] = defaultdict(dict)
        self._pieces: dict[int, list[Piece]] = defaultdict(list)
        for piece in drawing.pieces:
            self._pieces[piece.section].append(piece)
            self._space.take_line(piece.spots, 7)
            for joint, spots in zip(piece.joints, (piece.spots, piece.spots[::-1]), strict=True):
                onward_x = next((x for x, _ in spots if x != spots[0][0]), spots[0][0] + 1)
                self._ends[joint][piece.element] = (spots[0], 1 if onward_x > spots[0][0] else -1)
        self._ends.pop(None, None)

    def furnish(self) -> None:
        self._add_signals()
        self._add_ends()
        self._add_berths()
        self._add_roads()
        self._name_stations()
        self._name_ends()
        self._name_signals()

    def _add_signals(self) -> None:
        layout = self._layout
        for index, signal in enumerate(layout.signals):
            edge = layout.edges[signal.edges[0]]
            ends = self._ends.get(edge.start)
            is_idle_entry = signal.is_entry and all(
                layout.routes[r].automatic for r in layout.routes_from.get(index, ())
            )
            if signal.kind is SignalKind.PLACING or is_idle_entry or not ends:
                continue
            (x, y), facing = ends.get(edge.element) or next((spot, -way) for spot, way in ends.values())
            while not self._is_clear_of_signals(post := SignalPost(index, (x, y), facing)):
                x -= facing * 24
            self._drawing.posts.append(post)
            self._space.take(box_around((x - facing * 6, y - facing * SIGNAL_OFFSET), 20, 13))

    def _is_clear_of_signals(self, post: SignalPost) -> bool:
        """A distant signal may stand at the same joint as another."""
        is_distant = self._layout.signals[post.signal].kind is SignalKind.DISTANT
        return not is_distant or all((o.spot, o.facing) != (post.spot, post.facing) for o in self._drawing.posts)

    def _add_ends(self) -> None:
        layout = self._layout
        for joint, ends in self._ends.items():
            assert joint is not None
            placed = list(ends.values())
            if len({layout.edges[edge].element for edge in layout.leaving[joint]}) == 1:
                kind: EndKind = "boundary" if joint in layout.boundaries else "buffer"
                self._drawing.ends.append(End(joint, kind, placed[0][0], -placed[0][1]))
            elif len(placed) == 1 or dist(placed[0][0], placed[-1][0]) > (WIDEST_GAP if layout.sketch.tracks else 0):
                self._drawing.ends += [End(joint, "break", spot, -way) for spot, way in placed]
        for end in self._drawing.ends:
            self._space.take(box_around((end.spot[0] + end.facing * 5, end.spot[1]), 12, 14))

    def _add_berths(self) -> None:
        """In the middle of a section's longest level stretch."""
        berths = self._layout.berths()
        for section, pieces in self._pieces.items():
            levels: dict[float, list[float]] = defaultdict(list)
            for one, other in (pair for piece in pieces for pair in pairwise(piece.spots)):
                levels[one[1]] += [one[0], other[0]] if one[1] == other[1] else [one[0]]
            y, xs = max(levels.items(), key=lambda level: max(level[1]) - min(level[1]))
            self._drawing.berths[section] = spot = ((min(xs) + max(xs)) / 2, y)
            if section in berths:
                self._space.take(box_around(spot, self._berth_width, 16))

    def _add_roads(self) -> None:
        for index, crossing in enumerate(self._layout.level_crossings):
            for road in roads(index, crossing, self._pieces, self._space):
                self._drawing.roads.append(road)
                self._label("crossing", crossing.id, crossing.id, [(road.x, road.top - 8), (road.x, road.bottom + 8)])

    def _label(self, kind: LabelKind, text: str, of: str, middles: list[Spot], y: float = 0) -> None:
        """A name for which there is no room is left out."""
        if spot := self._space.find(middles, _width(kind, text), _SIZES[kind][1]):
            self._drawing.labels.append(Label(kind, text, spot, of, 1 if spot[1] > y else -1))

    def _name_stations(self) -> None:
        layout, spots = self._layout, defaultdict[str | None, list[Spot]](list)
        for index, section in enumerate(layout.sections):
            spots[section.station] += [spot for piece in self._pieces.get(index, ()) for spot in piece.spots]
        for station, name in layout.stations.items():
            if not (own := spots.get(station)):
                continue
            xs, ys = [x for x, _ in own], [y for _, y in own]
            x, above, below = (min(xs) + max(xs)) / 2, min(ys) - 36, max(ys) + 36
            middles = [(x, y) for far in range(0, 600, 10) for y in (above - far, below + far)]
            if given := layout.sketch.stations.get(station):
                middles.insert(0, (given[0] + _width("station", name) / 2, given[1] + 8))
            self._label("station", name, station, middles, min(ys))

    def _name_ends(self) -> None:
        """A boundary of two tracks is named once, between them."""
        layout, named = self._layout, defaultdict(list)
        for end in self._drawing.ends:
            if end.kind == "break":
                named[end.joint, end.spot].append(end)
            elif end.kind == "boundary" and (not layout.sketch.tracks or end.joint in layout.sketch.named_boundaries):
                named[layout.boundaries[end.joint], (0, 0)].append(end)
        for (name, _), ends in named.items():
            facing, y = ends[0].facing, sum(end.spot[1] for end in ends) / len(ends)
            x = facing * (max(facing * end.spot[0] for end in ends) + 24 + _width("boundary", name) / 2)
            self._label("boundary", name, ends[0].joint, [(x, y + shift) for shift in (0, -20, 20, -34, 34)])

    def _name_signals(self) -> None:
        """Those that a dispatcher works, without the name of their station."""
        for post in self._drawing.posts:
            signal = self._layout.signals[post.signal]
            if signal.kind in (SignalKind.CONTROLLED, SignalKind.SHUNTING, SignalKind.HAND):
                station, _, rest = signal.id.partition(".")
                text = rest if rest and station in self._layout.stations else signal.id
                (x, y), half = post.spot, _width("signal", text) / 2
                y -= post.facing * SIGNAL_OFFSET
                self._label(
                    "signal", text, signal.id, [(x - post.facing * (18 + half), y), (x + post.facing * (6 + half), y)]
                )


def _width(kind: LabelKind, text: str) -> float:
    return len(text) * _SIZES[kind][0] + 2
