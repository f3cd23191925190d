"""Chains journeys into the work of physical trains: by the feed's blocks, or else by who arrives before who leaves."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, pairwise

from blockpost.analysis.feed_import.journey import Journey
from blockpost.analysis.feed_import.matching import Places
from blockpost.analysis.feed_import.track_graph import TrackGraph

LONGEST_TURNROUND_S = 60 * 60
SPARE_S = 60  # beyond the time to change ends
_CLEARING_S = 90  # for which a train needs its track before and after its call

_Stay = tuple[int, int]


def chain(journeys: list[Journey], graph: TrackGraph, places: Places, reverse_s: float) -> list[list[Journey]]:
    """A train stands between two journeys only where it leaves the other trains a track."""
    stays: dict[str, dict[Journey, _Stay]] = defaultdict(dict)
    for journey in journeys:
        for call in journey.calls:
            stays[places.stations[call.stop]][journey] = (call.arrival_s - _CLEARING_S, call.departure_s + _CLEARING_S)
    onward: dict[Journey, Journey] = {}
    continued: set[Journey] = set()
    listed = list(_listed(journeys, places))
    for one, other in (*listed, *_inferred(journeys, places, reverse_s + SPARE_S)):
        if one in onward or other in continued or one.start_s >= other.start_s:
            continue
        station = places.stations[one.calls[-1].stop]
        from_s, until_s = one.calls[-1].arrival_s, other.calls[0].departure_s
        sections = {graph.layout.edges[platform].section for platform in graph.platforms[station]}
        tracks = sum(graph.layout.sections[section].platform for section in sections) or len(sections)
        others = [stay for journey, stay in stays[station].items() if journey not in (one, other)]
        if until_s - from_s <= 2 * _CLEARING_S or _most_at_once(others, from_s, until_s) < tracks:
            onward[one] = other
            continued.add(other)
            stays[station][one] = (from_s - _CLEARING_S, until_s + _CLEARING_S)
            if len(other.calls) > 1:
                stays[station].pop(other, None)
    chains = [[journey] for journey in journeys if journey not in continued]
    for own in chains:
        while own[-1] in onward:
            own.append(onward[own[-1]])
    return chains


def is_listed(one: Journey, other: Journey) -> bool:
    """Whether the feed says that they are one vehicle's."""
    return one.trip.onward == other.trip.id or bool(one.trip.block and one.trip.block == other.trip.block)


def _meet(one: Journey, other: Journey, places: Places) -> bool:
    if one.after or other.before or one.calls[-1].arrival_s > other.calls[0].departure_s:
        return False
    return places.stations[one.calls[-1].stop] == places.stations[other.calls[0].stop]


def _listed(journeys: list[Journey], places: Places) -> Iterator[tuple[Journey, Journey]]:
    blocks, by_trip = defaultdict(list), defaultdict(list)
    for journey in sorted(journeys, key=lambda journey: journey.start_s):
        by_trip[journey.trip.id].append(journey)
        if journey.trip.block:
            blocks[journey.trip.block, journey.trip.days_before].append(journey)
    for one in journeys:
        later = (other for other in by_trip.get(one.trip.onward, ()) if _meet(one, other, places))
        if other := next(later, None):
            yield one, other
    for own in blocks.values():
        yield from (pair for pair in pairwise(own) if _meet(*pair, places))


def _inferred(journeys: list[Journey], places: Places, least_s: float) -> Iterator[tuple[Journey, Journey]]:
    """Those of one route first, and then the shortest. A block of one trip says nothing of its vehicle."""
    trips = defaultdict(set)
    for journey in journeys:
        trips[journey.trip.block].add(journey.trip.id)
    free = [own for own in journeys if own.calls and (not own.trip.block or len(trips[own.trip.block]) == 1)]
    leaving: dict[tuple[str, str, str], list[Journey]] = defaultdict(list)
    for journey in sorted((own for own in free if not own.before), key=lambda journey: journey.start_s):
        leaving[places.stations[journey.calls[0].stop], journey.stock, journey.trip.route.agency].append(journey)
    pairs = []
    for one in (own for own in free if not own.after):
        others = leaving[places.stations[one.calls[-1].stop], one.stock, one.trip.route.agency]
        arrival_s = one.calls[-1].arrival_s
        first = bisect_left(others, arrival_s + least_s, key=lambda journey: journey.start_s)
        for other in others[first : first + 20]:
            if (wait_s := other.start_s - arrival_s) <= LONGEST_TURNROUND_S:
                pairs.append(((one.trip.route.name != other.trip.route.name, wait_s), one, other))
    yield from ((one, other) for _, one, other in sorted(pairs, key=lambda pair: pair[0]))


def _most_at_once(stays: list[_Stay], from_s: int, until_s: int) -> int:
    within = [(start_s, end_s) for start_s, end_s in stays if start_s < until_s and end_s > from_s]
    changes = sorted(change for start_s, end_s in within for change in ((start_s, 1), (end_s, -1)))
    return max(accumulate(step for _, step in changes), default=0)
