"""Takes the track as its author has drawn it, closing the small gaps that were left for signals."""

from collections import defaultdict
from math import dist

from blockpost.topology.drawing.model import Part, Piece
from blockpost.topology.layout import Layout, Spot

WIDEST_GAP = 50
_LEGS: tuple[Part, ...] = ("toe", "normal", "reverse")


def follow_sketch(layout: Layout) -> list[Piece]:
    sketch, pieces = layout.sketch, []
    for index, step in enumerate(layout.steps):
        if index % 2 == 0 and step.points is None:
            spots = [*sketch.tracks[step.element]]
            if step.element not in sketch.hidden or dist(spots[0], spots[-1]) <= WIDEST_GAP:
                pieces.append(Piece(step.element, "track", step.section, spots, (step.start, step.end)))
        elif index % 2 == 0 and step.points and not step.points[1]:
            centre, *ends = sketch.points[step.element]
            for part, end, joint in zip(_LEGS, ends, (step.start, step.end, layout.steps[index + 2].end), strict=True):
                pieces.append(Piece(step.element, part, step.section, [centre, end], (None, joint)))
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
