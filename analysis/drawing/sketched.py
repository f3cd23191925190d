"""Takes the track as its author has drawn it, closing the small gaps that were left for signals."""

from collections import defaultdict
from math import dist

from blockpost.analysis.drawing.model import Part, Piece
from blockpost.topology.model.layout import Layout, Spot

WIDEST_GAP = 50
_LEGS: tuple[Part, ...] = ("toe", "normal", "reverse")


def follow_sketch(layout: Layout) -> list[Piece]:
    sketch, pieces = layout.sketch, []
    for index, edge in enumerate(layout.edges):
        if index % 2 == 0 and edge.points is None:
            spots = [*sketch.tracks[edge.element]]
            if edge.element not in sketch.hidden or dist(spots[0], spots[-1]) <= WIDEST_GAP:
                pieces.append(Piece(edge.element, "track", edge.section, spots, (edge.start, edge.end)))
        elif index % 2 == 0 and edge.points and not edge.points[1]:
            centre, *ends = sketch.points[edge.element]
            for part, end, joint in zip(_LEGS, ends, (edge.start, edge.end, layout.edges[index + 2].end), strict=True):
                pieces.append(Piece(edge.element, part, edge.section, [centre, end], (None, joint)))
    _close_gaps(pieces)
    return pieces


def _close_gaps(pieces: list[Piece]) -> None:
    meeting: dict[str | None, list[tuple[Piece, int]]] = defaultdict(list)
    for piece in pieces:
        for end in (0, -1):
            meeting[piece.joints[end]].append((piece, end))
    meeting.pop(None, None)
    for ends in meeting.values():
        one, other = (piece.spots[end] for piece, end in (ends[0], ends[-1]))
        if 0 < dist(one, other) <= WIDEST_GAP:
            middle: Spot = ((one[0] + other[0]) / 2, (one[1] + other[1]) / 2)
            for piece, end in ends:
                piece.spots.insert(len(piece.spots) if end else 0, middle)
