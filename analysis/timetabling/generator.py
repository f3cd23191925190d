"""Draws trains one at a time, each as soon as it can run unchecked between those already drawn."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import inf
from random import Random

from msgspec.structs import replace

from blockpost.analysis.timetabling.bookings import Bookings
from blockpost.analysis.timetabling.defaults import with_stock, with_termini
from blockpost.analysis.timetabling.itineraries import Itinerary, find_itineraries
from blockpost.analysis.timetabling.path_choice import can_stop, choose_paths
from blockpost.analysis.timetabling.timing import Moment, Schedule, schedules
from blockpost.topology.errors import Diagnostics, InputError
from blockpost.topology.formats.native.build import BuiltTrack, build_scenario
from blockpost.topology.formats.native.schema import MOST_ROWS, Document, Draft, Row, Stock
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.paths import Leg, find_paths
from blockpost.topology.model.railway_time import DAY_MS, LATEST_MS, SECOND_MS, format_time
from blockpost.topology.model.refusals import why_no_path
from blockpost.topology.model.scenario import Scenario

FIRST_NUMBER = 101
MOST_PATTERNS = 40
_MOST_TRIED = 200
_PATHS_TRIED = 3
_NOON = "12:00"


@dataclass(frozen=True)
class _Pattern:
    """Trains that differ only in when they run, and over which tracks."""

    rows: list[Row]
    schedules: list[Schedule]


def generate(draft: Draft, trains: int, from_ms: int, every_ms: int, seed: int, diagnostics: Diagnostics) -> Draft:
    """The draft's layout with new trains. Raises InputError if none can run on it."""
    old = draft.document
    if draft.rows or old.event:
        diagnostics.warn(old.source, "its own trains and events are left out")
    bare = replace(old, event=[], delay=[], settings=replace(old.settings, start=None))
    document, patterns = _equipped(bare, min(trains, MOST_PATTERNS), Random(seed), diagnostics)

    bookings, drawn, latest_s, rows = Bookings(), [], [0] * len(patterns), 0
    for index in range(trains):
        pattern = patterns[turn := index % len(patterns)]
        wanted_s = max((from_ms + index * every_ms) // SECOND_MS, latest_s[turn])
        choices = [(bookings.earliest_s(one, wanted_s), one) for one in pattern.schedules]
        starts_s, chosen = min(choices, key=lambda choice: _end_s(*choice))
        bookings.book(chosen, starts_s)
        drawn.append((starts_s, chosen, pattern))
        latest_s[turn], rows = starts_s[0], rows + len(pattern.rows)
        if rows >= MOST_ROWS or _end_s(starts_s, chosen) * SECOND_MS > LATEST_MS:
            limits = f"{MOST_ROWS:,} rows and {LATEST_MS // DAY_MS} days"
            raise InputError(f"{old.source}: only {index:,} trains fit within a timetable's limits of {limits}")
    drawn.sort(key=lambda train: train[0][0])
    return Draft(document, [row for n, train in enumerate(drawn, FIRST_NUMBER) for row in _rows(str(n), *train)])


def _end_s(starts_s: list[int], chosen: Schedule) -> float:
    return (chosen.timings[-1].arrival or Moment(0, 0)).at_s(starts_s)


def _equipped(
    document: Document, most: int, random: Random, diagnostics: Diagnostics
) -> tuple[Document, list[_Pattern]]:
    """Adds to the document no more than it takes for trains to run."""
    for needs_termini, needs_stock in ((False, False), (False, True), (True, False), (True, True)):
        if not (document.stock or needs_stock):
            continue
        added, equipped = Diagnostics(), document
        if needs_termini:
            equipped = with_termini(equipped, _layout(equipped), added)
        layout = _layout(equipped)
        if needs_stock:
            equipped = with_stock(equipped, layout, added)
        track = BuiltTrack(equipped)
        for itineraries in find_itineraries(layout):
            tried = (
                _pattern(track, equipped.stock, itinerary, random)
                for itinerary in islice(_by_turns(itineraries, random), _MOST_TRIED)
            )
            if patterns := list(islice(filter(None, tried), most)):
                diagnostics.warnings |= added.warnings
                return equipped, patterns
    raise InputError(f"{document.source}: no train can run here: {_why_none(equipped)}")


def _why_none(document: Document) -> str:
    """Takes the first train that could be drawn on the track alone, and says what stops it."""
    layout = _layout(document)
    places = list(dict.fromkeys([*layout.boundaries.values(), *layout.stations]))
    if len(places) < 2:
        return "it has fewer than two stations or boundaries to run between; add one"
    itinerary = next((itineraries[0].places for itineraries in find_itineraries(layout) if itineraries), places)
    rows = [Row(train="1", place=place, action="stop", source="trial") for place in (itinerary[0], itinerary[-1])]
    rows[0].departure, rows[0].stock = _NOON, document.stock[-1].id
    try:
        scenario = build_scenario(Draft(document, rows), Diagnostics())
    except InputError as error:
        return error.messages[0].removeprefix("trial: ")
    if find_paths(scenario.layout, scenario.units[0]).first:
        return "every way between two places uses a section twice; write the timetable by hand"
    _, cause = why_no_path(scenario.layout, scenario.units[0])
    return f"no routes lead from {itinerary[0]!r} to {itinerary[-1]!r}: {cause}"


def _layout(document: Document) -> Layout:
    return build_scenario(Draft(document), Diagnostics()).layout


def _by_turns(itineraries: list[Itinerary], random: Random) -> Iterator[Itinerary]:
    """Each origin in turn, until every itinerary has come up, and at least as many as there may be patterns."""
    origins: dict[str, list[Itinerary]] = defaultdict(list)
    for itinerary in random.sample(itineraries, len(itineraries)):
        origins[itinerary.places[0]].append(itinerary)
    rounds = max(MOST_PATTERNS // max(len(origins), 1), *map(len, origins.values()), 1)
    for turn in range(rounds):
        yield from (own[turn % len(own)] for own in origins.values())


def _pattern(track: BuiltTrack, stocks: list[Stock], itinerary: Itinerary, random: Random) -> _Pattern | None:
    """Half of all patterns stop wherever they can, and the rest run through."""
    is_stopping = random.random() < 0.5
    if not (chosen := _choose_stock(track, stocks, itinerary, random)):
        return None
    rows, scenario, paths = chosen
    if is_stopping:
        layout, unit = scenario.layout, scenario.units[0]
        skipped = len(rows) - len(unit.calls)  # a boundary at the start is no call
        for leg in paths[0]:
            for call in leg.tracks:
                if rows[call + skipped].action == "pass" and can_stop(layout, unit, leg, call):
                    rows[call + skipped].action = "stop"
        if not (trial := _try(track, rows)):
            return None
        scenario, paths = trial
    paths = [path for path in paths if _fits(scenario, path)] or paths
    return _Pattern(rows, schedules(scenario, scenario.units[0], paths))


def _choose_stock(
    track: BuiltTrack, stocks: list[Stock], itinerary: Itinerary, random: Random
) -> tuple[list[Row], Scenario, list[list[Leg]]] | None:
    """Any that can run the itinerary and fits the platforms at its ends; failing that, the shortest that can."""
    shortest, shortest_m = None, inf
    for stock in random.sample(stocks, len(stocks)):
        rows = [Row(train="1", place=place, action="pass") for place in itinerary.places]
        rows[0] = Row(train="1", place=itinerary.places[0], track=itinerary.track, departure=_NOON, stock=stock.id)
        rows[-1].action = "stop"
        if stock.length_m >= shortest_m or not (trial := _try(track, rows)):
            continue
        scenario, paths = trial
        if _fits(scenario, paths[0]):
            return rows, scenario, paths
        shortest, shortest_m = (rows, scenario, paths), stock.length_m
    return shortest


def _fits(scenario: Scenario, path: list[Leg]) -> bool:
    layout, unit = scenario.layout, scenario.units[0]
    return all(can_stop(layout, unit, leg, call) for leg in path for call in leg.tracks if unit.calls[call].stops)


def _try(track: BuiltTrack, rows: list[Row]) -> tuple[Scenario, list[list[Leg]]] | None:
    try:
        scenario = track.scenario(rows)
    except InputError:  # as where the train is too long for its first track
        return None
    unit = scenario.units[0]
    paths = choose_paths(scenario.layout, unit, find_paths(scenario.layout, unit), _PATHS_TRIED)
    return (scenario, paths) if paths else None


def _rows(number: str, starts_s: list[int], chosen: Schedule, pattern: _Pattern) -> list[Row]:
    def clock(moment: Moment | None) -> str | None:
        return moment and format_time(round(moment.at_s(starts_s)) * SECOND_MS)

    return [replace(pattern.rows[0], train=number, departure=clock(Moment(0, 0)))] + [
        Row(train=number, place=row.place, track=track, arrival=clock(arrival), departure=clock(departure))
        for row, (track, arrival, departure) in zip(pattern.rows[1:], chosen.timings, strict=True)
    ]
