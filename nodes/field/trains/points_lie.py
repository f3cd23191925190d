"""Where the points take a train, whatever route its driver believes that he has."""

from collections.abc import Sequence

from blockpost.topology.model.layout import Layout, Position, Route
from blockpost.topology.model.routes import make_route

NO_ROUTE = ""  # the id of a way that the interlocking cannot set


def is_facing(layout: Layout, edge: int) -> bool:
    """Whether an edge over points runs from their toe."""
    own = layout.edges[edge]
    return sum(layout.edges[other].element == own.element for other in layout.leaving[own.start]) > 1


def is_turned_aside(layout: Layout, positions: Sequence[Position | None], edge: int) -> bool:
    """Whether an edge is a leg of facing points that lie for the other leg."""
    needed = layout.edges[edge].points
    if needed is None or positions[needed[0]] in (needed[1], None):
        return False
    return is_facing(layout, edge)


def route_as_points_lie(
    layout: Layout, positions: Sequence[Position | None], signal: int, behind: tuple[int, ...]
) -> Route:
    """From a signal, over the edges that the train has `behind` it, to the next signal or the end of the track."""
    edges = behind
    while onward := layout.after(edges[-1]) if edges else layout.signals[signal].edges:
        edge = next((edge for edge in onward if not is_turned_aside(layout, positions, edge)), onward[0])
        if edges and (edge in layout.signal_before or edge in edges):
            break
        edges += (edge,)
    routes = (layout.routes[index] for index in layout.routes_from.get(signal, ()))
    return next((r for r in routes if r.edges == edges), None) or make_route(layout, NO_ROUTE, signal, edges, False)
