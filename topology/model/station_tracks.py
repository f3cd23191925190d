"""Which tracks of a station lie beyond others, as a siding may lie beyond a loop."""

from collections.abc import Container, Iterator

from blockpost.topology.model.layout import Layout, Route, Visit


def tracks_beyond(layout: Layout, route: Route, visit: Visit, has_choice: bool = True) -> Iterator[str | None]:
    """The numbers of the station's tracks that a train can run on to, from its track on this route.

    The way ends at any other station, and where it would use a section again, as round a ring. Unless the train
    `has_choice`, it also ends at a signal with several routes.
    """
    station = layout.sections[visit.section].station
    unvisited = [(route, route.visits[route.visits.index(visit) + 1 :], frozenset(route.sections))]
    signals = set()
    while unvisited:
        last, visits, used = unvisited.pop()
        for ahead in visits:
            section = layout.sections[ahead.section]
            if section.station not in (None, station):
                break
            if ahead.platform_m is not None:
                yield section.track
        else:
            if last.next_signal is None or last.next_signal in signals:
                continue
            signals.add(last.next_signal)
            onward = [layout.routes[index] for index in layout.routes_from.get(last.next_signal, ())]
            if has_choice or len(onward) == 1:
                unvisited += [(r, r.visits, used.union(r.sections)) for r in onward if used.isdisjoint(r.sections)]


def inner_tracks(layout: Layout, stations: Container[str | None]) -> set[tuple[str | None, str | None]]:
    """The station and number of each track that some way reaches through another track of the same station."""
    return {
        (section.station, track)
        for route in layout.routes
        for visit in route.visits
        if visit.platform_m is not None and (section := layout.sections[visit.section]).station in stations
        for track in tracks_beyond(layout, route, visit)
        if track not in (None, section.track)
    }
