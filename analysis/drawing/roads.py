"""Places the road of each level crossing across its tracks, clear of train numbers and signals if there is room."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from blockpost.analysis.drawing.label_space import LabelSpace, box_around
from blockpost.analysis.drawing.model import LANE, Piece, Road
from blockpost.topology.model.layout import LevelCrossing

ROAD_WIDTH = 14
VERGE = 20  # how far the road is drawn beyond the outermost track
_STRIDE = 4
# The width and the depth to keep clear beside a track, best first: of signals' names, of the next track's signals, and
# of its own signals and numbers.
_CLEARANCES = ((ROAD_WIDTH + 140, 28), (ROAD_WIDTH + 16, 28), (ROAD_WIDTH + 6, 13))

_Stretch = tuple[float, float, float]  # left, right, y


def roads(index: int, crossing: LevelCrossing, pieces: Mapping[int, Sequence[Piece]], space: LabelSpace) -> list[Road]:
    """There is one road, unless the crossing's sections are not drawn side by side."""
    stretches = [_longest_stretch(pieces[section]) for section in crossing.sections if pieces.get(section)]
    found = []
    for group in _side_by_side(sorted(stretches, key=lambda stretch: stretch[2])):
        left, right = max(one[0] for one in group), min(one[1] for one in group)
        middle, ys = (left + right) / 2, [y for _, _, y in group]
        shifts = range(0, int((right - left - ROAD_WIDTH) / 2) + 1, _STRIDE)
        places = [middle + side * shift for shift in shifts for side in (1, -1)]
        x = next((x for size in _CLEARANCES for x in places if _has_room(space, x, ys, *size)), middle)
        found.append(Road(index, x, ys[0] - VERGE, ys[-1] + VERGE))
        space.take((x - ROAD_WIDTH / 2 - 3, ys[0] - VERGE, x + ROAD_WIDTH / 2 + 3, ys[-1] + VERGE))
    return found


def _has_room(space: LabelSpace, x: float, ys: list[float], width: float, depth: float) -> bool:
    """Beside each track, since the track itself is taken."""
    return all(
        space.is_free(box_around((x, y + side * (5.5 + depth / 2)), width, depth)) for y in ys for side in (-1, 1)
    )


def _longest_stretch(pieces: Sequence[Piece]) -> _Stretch:
    """A level one, if there is any."""
    segments = (sorted(pair) for piece in pieces for pair in pairwise(piece.spots))
    (left, y), (right, other_y) = max(segments, key=lambda ends: (ends[0][1] == ends[1][1], ends[1][0] - ends[0][0]))
    return left, right, (y + other_y) / 2


def _side_by_side(stretches: list[_Stretch]) -> Iterator[list[_Stretch]]:
    group: list[_Stretch] = []
    for stretch in stretches:
        left, right, y = stretch
        is_beside = all(min(right, other[1]) - max(left, other[0]) >= ROAD_WIDTH for other in group)
        if group and not (is_beside and y - group[-1][2] <= 2 * LANE):
            yield group
            group = []
        group.append(stretch)
    if group:
        yield group
