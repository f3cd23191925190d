"""Imports a TS2 simulation as a native draft. Each liberty taken with the file is a warning."""

from contextlib import suppress
from itertools import count
from math import inf
from pathlib import Path
from typing import Any

from blockpost.topology.errors import Diagnostics, InputError
from blockpost.topology.formats.importing import check_ranges
from blockpost.topology.formats.native.build import build_scenario
from blockpost.topology.formats.native.entries import Entries, EntryError
from blockpost.topology.formats.native.schema import FORMAT, Document, Draft, Row, Settings
from blockpost.topology.formats.native.track import build_track
from blockpost.topology.formats.ts2.associations import ActionKey, Made
from blockpost.topology.formats.ts2.coordinates import add_coordinates
from blockpost.topology.formats.ts2.file import Simulation, read_simulation
from blockpost.topology.formats.ts2.sections import assign_sections
from blockpost.topology.formats.ts2.signalling import add_routes, add_signals, add_stop_boards
from blockpost.topology.formats.ts2.track import Chain, kmh
from blockpost.topology.formats.ts2.trains import Timetable
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.railway_time import parse_time
from blockpost.topology.model.reachability import Reachability
from blockpost.topology.model.timetable import Action

_MOST_REPAIRS_TO_A_TRAIN = 30
_MOST_ATTEMPTS = 10


def import_ts2(path: Path, values: dict[str, Any], diagnostics: Diagnostics) -> Draft:
    """TS2 never asks whether a SPLIT or JOIN can be done. Those that cannot are left out of the next attempt."""
    simulation = read_simulation(path, values)
    refused: dict[ActionKey, str] = {}
    for attempt in count(1):
        trial = Diagnostics(dict(diagnostics.errors), dict(diagnostics.warnings))
        draft, made = _draft(path, simulation, refused, trial)
        if not (found := _impossible(draft, made, is_last=attempt >= _MOST_ATTEMPTS)):
            break
        refused |= found
    diagnostics.warnings = trial.warnings
    for row in made.handed_over:
        _choose_direction(draft, row)
    for _ in range(_MOST_REPAIRS_TO_A_TRAIN):
        if not _repair(draft, diagnostics):
            break
    return draft


def _draft(
    path: Path, simulation: Simulation, refused: dict[ActionKey, str], diagnostics: Diagnostics
) -> tuple[Draft, Made]:
    options = simulation.options
    settings = Settings(
        dwell_s=options.default_minimum_stop_time,
        entry_delay_s=options.default_delay_at_entry,
        reverse_s=0,
        source=f"{path}, options",
    )
    settings.speed_kmh = kmh(options.default_max_speed) or settings.speed_kmh
    name = " ".join((options.title or "").split())[:100] or path.stem[:100]
    document = Document(format=FORMAT, name=name, description="Imported from TS2.", settings=settings, source=str(path))

    chain = Chain(path, simulation, document, diagnostics)
    add_signals(simulation, chain, document, diagnostics)
    assign_sections(document, chain)
    add_coordinates(chain, document)
    diagnostics.warn(str(path), "TS2 has no train detection; sections are derived from signals, points and places")
    timetable = Timetable(simulation, chain, document, refused, diagnostics)
    draft, made = Draft(document, timetable.rows), timetable.associations
    check_ranges(draft, diagnostics)

    layout = _track(document, diagnostics)
    turning = [row for row in draft.rows if row.action == "reverse" or row.divides_into] + made.joining
    add_stop_boards(layout, _platform_edges(layout, turning) + _starting_edges(layout, draft), document, diagnostics)
    layout = _track(document, diagnostics)
    add_routes(simulation, chain, layout, _platform_edges(layout, made.joining), document, diagnostics)
    return draft, made


def _impossible(draft: Draft, made: Made, is_last: bool) -> dict[ActionKey, str]:
    """Where an error cannot be traced to one of them, all are blamed. If it was not theirs, it will come again."""
    try:
        if made.rows:
            build_scenario(draft, Diagnostics())
        return {}
    except InputError as error:
        messages = error.messages
    found = {
        key: message.removeprefix(f"{row.source}: ").partition("; ")[0]
        for key, rows in made.rows.items()
        for row in rows
        for message in messages
        if message.startswith(f"{row.source}: ")
    }
    return found if found and not is_last else dict.fromkeys(made.rows, messages[0]) | found


def _choose_direction(draft: Draft, row: Row) -> None:
    """A train that takes on its joiner's service may face the other way. It reverses or not, as its calls need."""

    def unreachable() -> float:
        try:
            scenario = build_scenario(draft, Diagnostics())
        except InputError:
            return inf
        found = Reachability(scenario.layout, scenario.units).impossible()
        return sum(any(call.source == row.source for call in unit.calls) for unit, _, _ in found)

    if before := unreachable():
        written, row.action = row.action, "stop" if row.action == "reverse" else "reverse"
        if unreachable() >= before:
            row.action = written


def _track(document: Document, diagnostics: Diagnostics) -> Layout:
    layout = build_track(document, diagnostics)
    diagnostics.raise_errors()
    return layout


def _platform_edges(layout: Layout, rows: list[Row]) -> list[int]:
    booked = {(row.place, row.track) for row in rows}
    return [
        index
        for index, edge in enumerate(layout.edges)
        if edge.stopping
        and not booked.isdisjoint(
            (layout.sections[edge.section].station, t) for t in (layout.sections[edge.section].track, None)
        )
    ]


def _starting_edges(layout: Layout, draft: Draft) -> list[int]:
    """Under the head of each train that starts inside the layout."""
    entries = Entries(layout, draft.document, Diagnostics())
    lengths_m = {stock.id: stock.length_m for stock in draft.document.stock}
    start_ms = parse_time(draft.document.settings.start or "0:00")
    for row in draft.rows:
        if row.place in entries.named and row.stock in lengths_m and row.departure:
            with suppress(EntryError):  # reported when the scenario is built
                entries.on_track(*entries.named[row.place], lengths_m[row.stock], parse_time(row.departure) <= start_ms)
    return [body[-1] for body in entries.bodies.values()]


def _repair(draft: Draft, diagnostics: Diagnostics) -> bool:
    """TS2 never asks whether a service can be run. Bends one passing line of each that cannot."""
    scenario = build_scenario(draft, diagnostics)
    rows: dict[str, Row] = {row.source: row for row in draft.rows}
    dropped, changed = set(), False
    for unit, call, _ in Reachability(scenario.layout, scenario.units).impossible():
        index = next(index for index, other in enumerate(unit.calls) if other is call)
        passing = next((c for c in (call, unit.calls[max(index - 1, 0)]) if c.action is Action.PASS), None)
        if passing is None:
            continue
        row, changed = rows[passing.source], True
        if call.action is Action.LEAVE or sum(other.train == row.train for other in draft.rows) == 1:
            row.action = "stop"
            diagnostics.warn(row.source, f"no route leads out of the layout, so the train is stabled at {row.place!r}")
        else:
            dropped.add(row.source)
            diagnostics.warn(row.source, f"is left out, since no routes take the train by way of {row.place!r}")
    draft.rows = [row for row in draft.rows if row.source not in dropped]
    return changed
