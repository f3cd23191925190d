"""Classifies TS2's signals, and cuts its routes so that each runs from one signal to the next."""

from collections import defaultdict

from blockpost.topology.errors import Diagnostics, some
from blockpost.topology.formats.importing import route_over
from blockpost.topology.formats.native.routing import is_plain_block
from blockpost.topology.formats.native.schema import Document, Signal
from blockpost.topology.formats.ts2 import file
from blockpost.topology.formats.ts2.pairs import pair_points
from blockpost.topology.formats.ts2.track import Chain, SignalPost
from blockpost.topology.model.layout import Layout, Position
from blockpost.topology.model.routes import RouteError, ways_from

_PERSISTENT = 2
_MOST_SIGNALS_IN_A_ROUTE = 1000


def add_signals(simulation: file.Simulation, chain: Chain, document: Document, diagnostics: Diagnostics) -> None:
    """Those that begin a route are controlled. The rest are automatic, or distant if they cannot show stop."""
    beginning = {route.begin_signal for route in simulation.routes.values()}
    ending = {route.end_signal for route in simulation.routes.values()}
    outer = {*document.boundaries, *document.buffers}
    taken: set[SignalPost] = set()
    dropped = []
    for key in sorted(chain.joint_of, key=lambda key: key not in beginning):
        item, post = chain.items[key], chain.posts.get(key)
        if item.kind != "SignalItem" or item.signal_type == "BUFFER":
            continue
        is_main = key in beginning or key in ending or simulation.signal_library.can_stop_trains(item.signal_type)
        if post is None or post.joint in outer or (is_main and post in taken):
            dropped.append(key)
            continue
        if is_main:
            taken.add(post)
        document.signal.append(
            Signal(
                id=key,
                at=post.joint,
                protects=post.protects,
                kind="controlled" if key in beginning else "automatic" if is_main else "distant",
                aspects=2 if "_2_" in item.signal_type else 4 if "_4_" in item.signal_type else None,
                source=chain.place(key),
            )
        )
    if dropped:
        cause = "signals at the very end of the track, or beside another, are left out"
        diagnostics.warn(str(chain.path), f"{cause}: items {some(dropped)}")


def add_stop_boards(layout: Layout, edges: list[int], document: Document, diagnostics: Diagnostics) -> None:
    """Gives trains that start or turn on `edges` a signal to wait at, at the end of the section."""
    posts = {(signal.at, signal.protects) for signal in document.signal if signal.kind != "distant"}
    for edge in edges:
        rest = layout.rest_of_section(edge)
        onward = layout.after([edge, *rest][-1]) if rest is not None else []
        if onward and (post := ((ahead := layout.edges[onward[0]]).start, ahead.element)) not in posts:
            posts.add(post)
            source = f"{document.source}, item {layout.edges[edge].element!r}"
            document.signal.append(Signal(id=f"board-{post[0]}>{post[1]}", at=post[0], protects=post[1], source=source))
            diagnostics.warn(source, f"trains start or turn here with no signal before item {post[1]!r}; one is added")


def add_routes(
    simulation: file.Simulation,
    chain: Chain,
    layout: Layout,
    joining: list[int],
    document: Document,
    diagnostics: Diagnostics,
) -> None:
    """Trains join on the edges in `joining`, so the signals before those must be able to call a train on."""
    ways, persistent = _ways_by_signal(simulation, chain, layout, diagnostics)
    pair_points(chain, layout, (way for own in ways.values() for way in own), document, diagnostics)
    promoted, calling_on = [], []
    for signal, built in zip(document.signal, layout.signals, strict=True):
        if signal.kind == "distant" or signal.id not in chain.items:
            continue
        first = next(ways_from(layout, [(edge,) for edge in built.edges], {}), None)
        is_block = first is not None and is_plain_block(layout, first)
        if is_block and (signal.kind == "automatic" or signal.id in persistent):
            signal.kind = "automatic" if set(first or ()).isdisjoint(joining) else "controlled"
            if signal.kind == "controlled":
                calling_on.append(signal.id)
            continue
        if signal.kind == "automatic":
            signal.kind = "controlled"
            promoted.append(signal.id)
        document.route += [route_over(layout, signal, way) for way in ways[signal.id]]

    place = str(chain.path)
    if promoted:
        diagnostics.warn(
            place, f"signals that begin no route, yet stand at points, are given routes: items {some(promoted)}"
        )
    if calling_on:
        cause = "automatic signals before a platform where trains join are controlled, to call them on"
        diagnostics.warn(place, f"{cause}: items {some(calling_on)}")
    if any(route.initial_state for route in simulation.routes.values()):
        diagnostics.warn(place, "no route starts set; persistent ones become automatic block, unless they cross points")


def _ways_by_signal(
    simulation: file.Simulation, chain: Chain, layout: Layout, diagnostics: Diagnostics
) -> tuple[dict[str, dict[tuple[int, ...], None]], set[str]]:
    """The pieces of the file's routes that start at each signal, and the signals that begin a persistent route."""
    ways: dict[str, dict[tuple[int, ...], None]] = defaultdict(dict)
    persistent, cut = set(), []
    for key, route in simulation.routes.items():
        try:
            pieces = _pieces(route, chain, layout)
        except RouteError as error:
            diagnostics.warn(f"{chain.path}, route {key!r}", f"is left out: {error}")
            continue
        for piece in pieces:
            if piece[0] in layout.signal_before:
                ways[layout.signals[layout.signal_before[piece[0]]].id][piece] = None
        if route.initial_state == _PERSISTENT:
            persistent.add(route.begin_signal)
        if len(pieces) > 1:
            cut.append(key)
    if cut:
        diagnostics.warn(str(chain.path), f"routes that pass a signal are cut in two there: routes {some(cut)}")
    return ways, persistent


def _pieces(route: file.Route, chain: Chain, layout: Layout) -> list[tuple[int, ...]]:
    post, goal = chain.posts.get(route.begin_signal), chain.joint_of.get(route.end_signal)
    if post is None or goal is None:
        raise RouteError(f"{route.end_signal if post else route.begin_signal!r} is no signal with track beside it")
    positions = {
        index: Position(bool(route.directions[points.id]))
        for index, points in enumerate(layout.points)
        if points.id in route.directions
    }
    starts = [edge for edge in layout.leaving[post.joint] if layout.edges[edge].element == post.protects]
    pieces: list[tuple[int, ...]] = []
    while len(pieces) < _MOST_SIGNALS_IN_A_ROUTE and (
        way := next(ways_from(layout, [(s,) for s in starts], positions), None)
    ):
        pieces.append(way)
        if layout.edges[way[-1]].end == goal:
            return pieces
        starts = layout.after(way[-1])
    raise RouteError(f"its points do not lead from signal {route.begin_signal!r} to {route.end_signal!r}")
