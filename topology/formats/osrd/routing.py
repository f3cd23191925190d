"""Settles which signals are automatic, and holds the others to the moves that the file's routes make.

A RailJSON route runs between detectors, past any number of signals, so the two kinds are compared by
the strands that they run over.
"""

from collections import defaultdict

from blockpost.topology.formats.importing import route_over
from blockpost.topology.formats.native.routing import is_plain_block
from blockpost.topology.formats.osrd import file
from blockpost.topology.formats.osrd.network import Network, Strand
from blockpost.topology.formats.osrd.track import Tracks
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.routes import MOST_ROUTES_FROM_A_SIGNAL, RouteError, ways_from

_MOST_SWITCHES_IN_A_ROUTE = 200

Heading = tuple[Strand, bool]  # and whether towards its end
Course = tuple[Heading, ...]


def add_routes(infrastructure: file.Infrastructure, network: Network, tracks: Tracks, layout: Layout) -> None:
    notes, document = network.notes, tracks.document
    onward: dict[Heading, set[Course]] = defaultdict(set)  # the rest of each route that comes this way
    for course in _courses(infrastructure, network):
        for index, heading in enumerate(course[:-1]):
            onward[heading].add(course[index:])
    headings = {
        (track.id, joint): (strand, joint == track.start)
        for strand, pieces in tracks.of.items()
        for track in pieces
        for joint in (track.start, track.end)
    }

    for signal, built in zip(document.signal, layout.signals, strict=True):
        if signal.kind == "distant":
            continue
        ways, is_whole = list[tuple[int, ...]](), True
        try:
            ways.extend(ways_from(layout, [(edge,) for edge in built.edges]))
        except RouteError:
            is_whole = False
            notes.liberty(f"signals are given only their {MOST_ROUTES_FROM_A_SIGNAL} straightest routes", signal.id)
        if signal.kind == "automatic":
            if ways and is_plain_block(layout, ways[0]):
                continue
            signal.kind = "controlled"
            notes.liberty("block signals next to a section with a switch become controlled", signal.id)
        kept = [way for way in ways if _is_covered(_course_of(way, layout, headings), onward)]
        if ways and not kept and infrastructure.routes:
            notes.liberty("signals that no route passes get every route that the track allows", signal.id)
        if is_whole and len(kept) in (0, len(ways)):
            continue
        document.route += [route_over(layout, signal, way) for way in kept or ways]


def _course_of(way: tuple[int, ...], layout: Layout, headings: dict[tuple[str, str], Heading]) -> Course:
    course: list[Heading] = []
    for edge in (layout.edges[index] for index in way):
        if (heading := headings.get((edge.element, edge.start))) and course[-1:] != [heading]:
            course.append(heading)
    return tuple(course)


def _is_covered(course: Course, onward: dict[Heading, set[Course]]) -> bool:
    """Whether routes, one after another, run over all of it."""
    reached = {0}
    for index, heading in enumerate(course[:-1]):
        if index in reached:
            ahead = course[index:]
            fitting = (rest for rest in onward.get(heading, ()) if rest[: len(ahead)] == ahead[: len(rest)])
            reached.update(index + len(rest) - 1 for rest in fitting)
    return max(reached) >= len(course) - 1


def _courses(infrastructure: file.Infrastructure, network: Network) -> list[Course]:
    waypoints = {
        (kind, thing.id): found
        for kind, things in (("Detector", infrastructure.detectors), ("BufferStop", infrastructure.buffer_stops))
        for thing in things
        if (found := network.locate(thing.track, thing.position, kind, thing.id))
    }
    courses = []
    for route in infrastructure.routes:
        entry, goal = (waypoints.get((point.type, point.id)) for point in (route.entry_point, route.exit_point))
        if entry and goal and (course := _follow(route, entry, goal)):
            courses.append(course)
        else:
            network.notes.liberty("routes that do not lead from their entry to their exit are left out", route.id)
    return courses


def _follow(route: file.Route, entry: tuple[Strand, float, bool], goal: tuple[Strand, float, bool]) -> Course | None:
    strand, is_forward = entry[0], entry[2] == (route.entry_point_direction == "START_TO_STOP")
    course = [(strand, is_forward)]
    if strand is goal[0] and (goal[1] > entry[1] if is_forward else goal[1] < entry[1]):
        return tuple(course)
    while len(course) <= _MOST_SWITCHES_IN_A_ROUTE and (plugged := strand.ports[is_forward]):
        node, port = plugged
        if len(others := node.beyond(port, route.switches_directions.get(node.switch.id))) != 1:
            return None
        strand, end = node.ends[others[0]]
        course.append((strand, is_forward := end == 0))
        if strand is goal[0]:
            return tuple(course)
    return None
