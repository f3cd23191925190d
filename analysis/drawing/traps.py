"""Trap points. A short spur takes no lane of its own: the points are laid out as plain track, and then given a stub."""

from typing import NamedTuple

from blockpost.analysis.drawing.label_space import LabelSpace, box_around
from blockpost.analysis.drawing.model import LANE, Part, Piece
from blockpost.topology.model.layout import Edge, Layout, Position

TRAP_WIDTH = 40
_LONGEST_SPUR_M = 100
_STUB = 12  # how far the spur stands off from the track
_PARTS: dict[Position, Part] = {Position.NORMAL: "normal", Position.REVERSE: "reverse"}


class Trap(NamedTuple):
    """Each edge leads away from the toe."""

    lie: Position  # that derails
    running_leg: Edge
    trapping_leg: Edge
    spur: Edge


def find_traps(layout: Layout) -> dict[str, Trap]:
    """By the id of the points. Those that lead to a siding are left out, and drawn like any others."""
    legs = {edge.points: 2 * n for n, edge in enumerate(layout.edges[::2]) if edge.points}
    traps = {}
    for index, points in enumerate(layout.points):
        if (lie := points.trapping) is None:
            continue
        beyond = layout.after(legs[index, lie])
        if len(beyond) == 1 and not layout.after(beyond[0]):
            spur = layout.edges[beyond[0]]
            if spur.length_m <= _LONGEST_SPUR_M and not spur.stopping and not spur.points:
                running, trapping = (layout.edges[legs[index, position]] for position in (Position(not lie), lie))
                traps[points.id] = Trap(lie, running, trapping, spur)
    return traps


def add_spurs(pieces: list[Piece], traps: dict[str, Trap]) -> list[Piece]:
    """Turns the plain piece of each trap into points, with the spur on whichever side has room."""
    space, drawn = LabelSpace(), []
    for piece in pieces if traps else ():
        space.take_line(piece.spots, 2)
    for piece in pieces:
        if (trap := traps.get(piece.element)) is None:
            drawn.append(piece)
            continue
        (toe_x, toe_y), (end_x, end_y) = piece.spots
        way = 1 if end_x > toe_x else -1
        x, y = centre = (toe_x + (end_x - toe_x) / 4, toe_y + (end_y - toe_y) / 4)
        boxes = {side: box_around((x + way * _STUB * 2, y + side * LANE * 0.7), LANE, LANE) for side in (way, -way)}
        side = next((side for side, box in boxes.items() if space.is_free(box)), way)
        heel, buffer = ((x + way * along, y + side * _STUB) for along in (_STUB, 2 * _STUB))
        name, section, spur = piece.element, piece.section, trap.spur
        drawn += [
            Piece(name, "toe", section, [centre, piece.spots[0]], (None, trap.running_leg.start)),
            Piece(name, _PARTS[Position(not trap.lie)], section, [centre, piece.spots[1]], (None, piece.joints[1])),
            Piece(name, _PARTS[trap.lie], section, [centre, heel], (None, spur.start)),
            Piece(spur.element, "track", spur.section, [heel, buffer], (spur.start, spur.end)),
        ]
    return drawn
