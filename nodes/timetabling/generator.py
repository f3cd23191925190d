"""Draws trains one at a time, each as soon as it can run unchecked between those already drawn."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from random import Random

from msgspec.structs import replace

from blockpost.nodes.timetabling.bookings import Bookings
from blockpost.nodes.timetabling.choosing import can_stop, choose_paths
from blockpost.nodes.timetabling.equipping import with_stock, with_termini
from blockpost.nodes.timetabling.journeys import Journey, find_journeys
from blockpost.nodes.timetabling.timing import Moment, Schedule, schedule
from blockpost.topology.clock import DAY_MS, LATEST_MS, SECOND_MS, format_time
from blockpost.topology.errors import Findings, InputError
from blockpost.topology.layout import Layout
from blockpost.topology.native.build import build_scenario
from blockpost.topology.native.schema import MOST_ROWS, Document, Draft, Row
from blockpost.topology.paths import Leg, find_paths
from blockpost.topology.scenario import Scenario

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


def generate(draft: Draft, trains: int, from_ms: int, every_ms: int, seed: int, findings: Findings) -> Draft:
    """The draft's layout with new trains. Raises InputError if none can run on it."""
    old = draft.document
    if draft.rows or old.event:
        findings.warn(old.source, "its own trains and events are left out")
    bare = replace(old, event=[], delay=[], settings=replace(old.settings, start=None))
    document, patterns = _equipped(bare, min(trains, MOST_PATTERNS), Random(seed), findings)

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


def _equipped(document: Document, most: int, random: Random, findings: Findings) -> tuple[Document, list[_Pattern]]:
    """Adds to the document no more than it takes for trains to run."""
    for needs_termini, needs_stock in ((False, False), (False, True), (True, False), (True, True)):
        if not (document.stock or needs_stock):
            continue
        added, equipped = Findings(), document
        if needs_termini:
            equipped = with_termini(equipped, _layout(equipped), added)
        layout = _layout(equipped)
        if needs_stock:
            equipped = with_stock(equipped, layout, added)
        for journeys in find_journeys(layout):
            tried = (
                _pattern(equipped, journey, random) for journey in islice(_by_turns(journeys, random), _MOST_TRIED)
            )
            if patterns := list(islice(filter(None, tried), most)):
                findings.warnings |= added.warnings
                return equipped, patterns
    raise InputError(
        f"{document.source}: no train can run here: no routes lead from one station or boundary to another"
    )


def _layout(document: Document) -> Layout:
    return build_scenario(Draft(document), Findings()).layout


def _by_turns(journeys: list[Journey], random: Random) -> Iterator[Journey]:
    """Each origin in turn, until every journey has come up, and at least as many as there may be patterns."""
    origins: dict[str, list[Journey]] = defaultdict(list)
    for journey in random.sample(journeys, len(journeys)):
        origins[journey.places[0]].append(journey)
    rounds = max(MOST_PATTERNS // max(len(origins), 1), *map(len, origins.values()), 1)
    for turn in range(rounds):
        yield from (own[turn % len(own)] for own in origins.values())


def _pattern(document: Document, journey: Journey, random: Random) -> _Pattern | None:
    """Half of all patterns stop wherever they can, and the rest run through."""
    is_stopping = random.random() < 0.5
    for stock in random.sample(document.stock, len(document.stock)):
        rows = [Row(train="1", place=place, action="pass") for place in journey.places]
        rows[0] = Row(train="1", place=journey.places[0], track=journey.track, departure=_NOON, stock=stock.id)
        rows[-1].action = "stop"
        if not (trial := _try(document, rows)):
            continue
        scenario, paths = trial
        layout, unit = scenario.layout, scenario.units[0]
        if is_stopping:
            skipped = len(rows) - len(unit.calls)  # a boundary at the start is no call
            for leg in paths[0]:
                for call, at_m in leg.calls:
                    if rows[call + skipped].action == "pass" and can_stop(layout, unit, leg, call, at_m):
                        rows[call + skipped].action = "stop"
            if not (trial := _try(document, rows)):
                continue
            scenario, paths = trial
        return _Pattern(rows, [schedule(scenario, scenario.units[0], path) for path in paths])
    return None


def _try(document: Document, rows: list[Row]) -> tuple[Scenario, list[list[Leg]]] | None:
    try:
        scenario = build_scenario(Draft(document, rows), Findings())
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
