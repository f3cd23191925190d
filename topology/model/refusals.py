"""Says why a train has no path. Each possible cause is taken away in turn, to see whether a path then appears."""

from dataclasses import replace
from math import ceil

from blockpost.topology.errors import some
from blockpost.topology.model.connections import find_way, why_no_way
from blockpost.topology.model.driving import beneath
from blockpost.topology.model.gradients import describe_steep, too_steep
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.paths import MOST_LEGS, Leg, Paths, find_paths
from blockpost.topology.model.timetable import Action, Unit

_SHORTEST_M = 1
_BOOKED = "\0booked"  # the id of no real station, since ids have no control characters


def place_name(place: str | None) -> str:
    return repr(place) if place else "a boundary"


def track_name(layout: Layout, section: int) -> str:
    own = layout.sections[section]
    return f"track {own.track or own.id!r} of {own.station!r}"


def why_no_path(layout: Layout, unit: Unit) -> tuple[int, str]:
    """For a train that has no path: the call that it cannot make, and the cause with its remedy."""
    paths = find_paths(layout, unit)
    index = paths.calls_reached
    if paths.is_cut_short:
        return index, f"it could go more than {MOST_LEGS:,} ways; give it fewer calls, or list fewer routes"
    if any(unit.stock_before(call).gravity_mps2 for call in range(len(unit.calls))):
        on_the_level = unit.with_stock(lambda stock: replace(stock, gravity_mps2=0.0))
        level_paths = find_paths(layout, on_the_level)
        return (index, _gradient(layout, unit, level_paths)) if level_paths.first else why_no_path(layout, on_the_level)
    if index == 0 and (cause := _starts_beyond(layout, unit)):
        return index, cause
    if _would_make(layout, unit, index, _SHORTEST_M):
        return index, _length(layout, unit, index)
    if unit.calls[index].action is Action.REVERSE and (arrivals := _arrivals(layout, unit, index)):
        tracks = some(dict.fromkeys(track_name(layout, leg.tracks[index]) for leg in arrivals))
        return index, f"it cannot reverse on {tracks}, which has no signal for the way back; add one at that end"
    return index, _track(layout, unit, index)


def why_not_on_track(layout: Layout, unit: Unit, index: int) -> str:
    """For a train whose paths all make a call elsewhere than on its booked track: the cause with its remedy."""
    call = unit.calls[index]
    # Made into a station of its own, the booked track is the only place for the call.
    sections = [
        replace(section, station=_BOOKED) if (section.station, section.track) == (call.place, call.track) else section
        for section in layout.sections
    ]
    calls = tuple(
        replace(other, place=_BOOKED) if (other.place, other.track) == (call.place, call.track) else other
        for other in unit.calls
    )
    narrowed, bound = replace(layout, sections=sections), replace(unit, calls=calls)
    if find_paths(narrowed, bound).first:
        return "it comes to another track of the station first; book that one, or give it a call at each"
    failing, cause = why_no_path(narrowed, bound)
    if failing != index:
        cause = f"no routes lead on to {place_name(unit.calls[failing].place)}: {cause}"
    return cause.replace(repr(_BOOKED), repr(call.place))


def _would_make(layout: Layout, unit: Unit, index: int, length_m: float) -> bool:
    """Whether a train of another length would make a call, whatever became of it afterwards."""
    own = unit.stock_before(index)
    paths = find_paths(layout, unit.with_stock(lambda s: replace(s, length_m=length_m) if s == own else s))
    return bool(paths.first) or paths.calls_reached > index


def _arrivals(layout: Layout, unit: Unit, index: int) -> list[Leg]:
    """The legs that could bring the train to a call at a station, whatever it has to do there."""
    ending = replace(unit, calls=(*unit.calls[:index], replace(unit.calls[index], action=Action.STABLE)))
    return [leg for leg in find_paths(layout, ending).legs if leg.ending is Action.STABLE]


def _gradient(layout: Layout, unit: Unit, level_paths: Paths) -> str:
    """Names the first steep track on each way that the train could otherwise take."""
    causes: dict[str, None] = {}
    reached = set(level_paths.first)
    for leg in level_paths.legs:
        if leg not in reached:
            continue
        stock = unit.stock_before(leg.next_call)
        if steep := too_steep(layout, stock, leg.edges, leg.from_m, leg.to_m):
            causes[describe_steep(layout, stock, steep)] = None
        else:
            reached.update(leg.successors)
    return f"{'; '.join(list(causes)[:3])}; use other stock, or ease the gradient"


def _starts_beyond(layout: Layout, unit: Unit) -> str | None:
    """For a train whose head appears beyond the track of its first call."""
    for route in layout.routes_from.get(unit.entry, ()):
        visits = [v for v in layout.routes[route].visits if layout.sections[v.section].station == unit.calls[0].place]
        if unit.calls[0].place is None or not visits or visits[-1].end_m >= unit.head_m:
            continue
        track = track_name(layout, visits[-1].section)
        if unit.head_m > unit.stock.length_m:
            return f"its head starts beyond {track}; start it further back"
        room = f"{track}, where it starts with {visits[-1].end_m:,g} m to the buffer stop"
        return f"at {unit.stock.length_m:,g} m it is longer than {room}; use shorter stock, or lengthen the track"
    return None


def _length(layout: Layout, unit: Unit, index: int) -> str:
    length_m = unit.stock_before(index).length_m
    fits_m, fails_m = _SHORTEST_M, ceil(length_m)
    while fails_m - fits_m > 1:
        tried_m = (fits_m + fails_m) // 2
        if _would_make(layout, unit, index, tried_m):
            fits_m = tried_m
        else:
            fails_m = tried_m
    call = unit.calls[index]
    if call.action is Action.REVERSE and _arrivals(layout, unit, index):
        trouble = "after reversing there it would stand clear of no signal for the way back"
    elif any(earlier.action is Action.REVERSE for earlier in unit.calls[max(index - 1, 0) : index]):
        trouble = "after reversing it would stand over points that lead elsewhere"
    else:
        trouble = "it would run into its own tail"
    remedy = f"shorten it to {fits_m:,} m, or lengthen the track"
    return f"at {length_m:,g} m it is too long, since {trouble}; {remedy}"


def _track(layout: Layout, unit: Unit, index: int) -> str:
    """The cause lies in the track or the routes between this call and the one before."""
    call = unit.calls[index]
    if call.action is not Action.LEAVE and all(section.station != call.place for section in layout.sections):
        return f"station {call.place!r} has no track; give it `mains`, or name it as the `station` of a [[track]]"
    starts, origin = list(layout.signals[unit.entry].edges), "where it enters"
    if unit.head_m > 0 and (routes := layout.routes_from.get(unit.entry)):
        starts = [_under_head(layout, layout.routes[routes[0]].edges, unit.head_m)]
    if index:
        arrivals = _arrivals(layout, unit, index - 1)
        starts = [_under_head(layout, leg.edges, leg.to_m) for leg in arrivals]
        origin = some(dict.fromkeys(track_name(layout, leg.tracks[index - 1]) for leg in arrivals))
        if unit.calls[index - 1].action is Action.REVERSE:
            starts = [edge ^ 1 for edge in starts]
    if cause := why_no_way(layout, starts, call.place):
        if index and call.place == unit.calls[index - 1].place:
            cause = "no other track of the station lies ahead; make the two rows one, or reverse at the first"
        return f"from {origin}, {cause}"
    return f"track leads there from {origin}, but {_missing_route(layout, find_way(layout, starts, call.place) or [])}"


def _under_head(layout: Layout, edges: tuple[int, ...], head_m: float) -> int:
    return edges[max(beneath(layout, edges, head_m, 0)[1] - 1, 0)]


def _missing_route(layout: Layout, way: list[int]) -> str:
    for position, edge in enumerate(way):
        if (signal := layout.signal_before.get(edge)) is None:
            continue
        ahead = tuple(way[position:])
        routes = (layout.routes[index].edges for index in layout.routes_from.get(signal, ()))
        if not any(edges[: len(ahead)] == ahead[: len(edges)] for edges in routes):
            return f"signal {layout.signals[signal].id!r} has no route that way; add a [[route]] from it"
    if points := next((layout.edges[edge].element for edge in way if layout.edges[edge].points), None):
        return f"no route that the train can take runs that way over points {points!r}; add a signal before them"
    return "no route runs that way; check the signals and routes between the two places"
