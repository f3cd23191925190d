"""Finds and loads a scenario: a bundled name, a scenario file, a map, or a TS2 or RailJSON file."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from blockpost.topology.errors import Diagnostics, InputError
from blockpost.topology.formats.catalogue import Catalogue
from blockpost.topology.formats.containers import read_source
from blockpost.topology.formats.files import read_text
from blockpost.topology.formats.import_report import ImportReport
from blockpost.topology.formats.importing import read_json
from blockpost.topology.formats.native.build import build_scenario
from blockpost.topology.formats.native.folder import SCENARIO_FILE, built_on, read_draft, read_timetable
from blockpost.topology.formats.native.schema import Draft, EventsFile
from blockpost.topology.formats.native.tables import read_tables
from blockpost.topology.formats.osm.reading import is_map
from blockpost.topology.formats.osrd.importer import import_railjson
from blockpost.topology.formats.ts2.importer import import_ts2
from blockpost.topology.model.reachability import Reachability
from blockpost.topology.model.scenario import Scenario

MOST_BASES = 8
_SCENARIOS = Catalogue("scenario", SCENARIO_FILE)


@dataclass(frozen=True)
class LoadedScenario:
    scenario: Scenario
    draft: Draft  # the same, in the form that can be written out
    warnings: list[str]


def examples() -> dict[str, Path]:
    return _SCENARIOS.paths()


def describe_examples() -> dict[str, str]:
    return _SCENARIOS.descriptions()


def find(name: str, folder: Path) -> Path:
    return _SCENARIOS.find(name, folder)


def load(name: str | Path, events: Path | None = None, was_run: bool = False) -> LoadedScenario:
    """Raises InputError. A scenario that `was_run` may have been imported then."""
    diagnostics = Diagnostics()
    draft, is_imported = _read(_SCENARIOS.find(str(name), Path(), diagnostics), diagnostics, MOST_BASES)
    if events is not None:
        draft.document.event = (
            draft.document.event + read_tables(EventsFile, events, read_text(events), diagnostics).event
        )
    scenario = build_scenario(draft, diagnostics)
    reachability = Reachability(scenario.layout, scenario.units)
    for _, call, cause in reachability.impossible():
        # Someone else's file may well be worth running for its other trains.
        if is_imported or was_run:
            diagnostics.warn(call.source, f"{cause}. Until then it will be stuck")
        else:
            diagnostics.error(call.source, cause)
    diagnostics.raise_errors()
    for call, message in reachability.off_booked_track():
        diagnostics.warn(call.source, message)
    return LoadedScenario(scenario, draft, list(diagnostics.warnings))


def _read(path: Path, diagnostics: Diagnostics, bases_left: int) -> tuple[Draft, bool]:
    """And whether it is, or is based on, an imported file."""
    if is_map(path):
        return _import_map(path, diagnostics), True
    text = read_source(path)
    if re.match(r"\s*\{", text) or path.suffix.lower() in (".json", ".railjson", ".ts2", ".zip"):
        return _import(path, read_json(path, text), diagnostics), True
    draft = read_draft(path, text, diagnostics)
    if draft.document.based_on is None:
        read_timetable(path, draft, diagnostics)
        return draft, False
    if not bases_left:
        raise InputError(f"{path}: based_on goes round in a circle, or deeper than the limit of {MOST_BASES}")
    try:
        base_path = _SCENARIOS.find(draft.document.based_on, path.parent, diagnostics)
    except InputError as error:
        raise InputError(f"{path}: based_on: {error}") from None
    base, is_imported = _read(base_path, diagnostics, bases_left - 1)
    draft = built_on(base, draft, text)
    read_timetable(path, draft, diagnostics)
    return draft, is_imported


def _import_map(path: Path, diagnostics: Diagnostics) -> Draft:
    from blockpost.topology.formats.osm.importer import import_osm

    draft = import_osm(path, report := ImportReport())
    counts = Counter(entry.outcome for entry in report.entries)
    liberties = ", ".join(f"{counts[outcome]:,} {outcome}" for outcome in ("guessed", "repaired", "dropped"))
    diagnostics.warn(str(path), f"is a map, with {liberties}; `blockpost import` writes a report of each")
    return draft


def _import(path: Path, values: object, diagnostics: Diagnostics) -> Draft:
    if isinstance(values, dict) and "trackItems" in values:
        return import_ts2(path, values, diagnostics)
    if isinstance(values, dict) and "track_sections" in values:
        return import_railjson(path, values, diagnostics)
    is_geojson = isinstance(values, dict) and "features" in values
    hint = "; GeoJSON does not say where tracks join, so export the map as raw OSM data" if is_geojson else ""
    raise InputError(f"{path}: is JSON, but not a TS2 simulation (no trackItems) or RailJSON (no track_sections){hint}")
