"""Finds and loads a scenario: a bundled name, a scenario file, or a TS2 or RailJSON file."""

import re
from dataclasses import dataclass
from pathlib import Path

from blockpost.topology.bundled import Shelf
from blockpost.topology.containers import read_source
from blockpost.topology.errors import Findings, InputError
from blockpost.topology.files import read_text
from blockpost.topology.foreign import read_json
from blockpost.topology.native.build import build_scenario, impossible
from blockpost.topology.native.folder import SCENARIO_FILE, built_on, read_draft
from blockpost.topology.native.schema import Draft, EventsFile
from blockpost.topology.native.tables import read_tables
from blockpost.topology.osrd.importer import import_railjson
from blockpost.topology.scenario import Scenario
from blockpost.topology.ts2.importer import import_ts2

MOST_BASES = 8
_SCENARIOS = Shelf("scenario", SCENARIO_FILE)


@dataclass(frozen=True)
class Loaded:
    scenario: Scenario
    draft: Draft  # the same, in the form that can be written out
    warnings: list[str]


def examples() -> dict[str, Path]:
    return _SCENARIOS.paths()


def describe_examples() -> dict[str, str]:
    return _SCENARIOS.descriptions()


def find(name: str, folder: Path) -> Path:
    return _SCENARIOS.find(name, folder)


def load(name: str | Path, events: Path | None = None, was_run: bool = False) -> Loaded:
    """Raises InputError. A scenario that `was_run` may have been imported then."""
    findings = Findings()
    draft, is_imported = _read(_SCENARIOS.find(str(name), Path(), findings), findings, MOST_BASES)
    if events is not None:
        draft.document.event = draft.document.event + read_tables(EventsFile, events, read_text(events), findings).event
    scenario = build_scenario(draft, findings)
    for _, call, cause in impossible(scenario):
        # Someone else's file may well be worth running for its other trains.
        if is_imported or was_run:
            findings.warn(call.source, f"{cause}, so it will be stuck")
        else:
            findings.error(call.source, cause)
    findings.raise_errors()
    return Loaded(scenario, draft, list(findings.warnings))


def _read(path: Path, findings: Findings, bases_left: int) -> tuple[Draft, bool]:
    """And whether it is, or is based on, an imported file."""
    text = read_source(path)
    if re.match(r"\s*\{", text) or path.suffix.lower() in (".json", ".railjson", ".ts2", ".zip"):
        return _import(path, read_json(path, text), findings), True
    draft = read_draft(path, text, findings)
    if draft.document.based_on is None:
        return draft, False
    if not bases_left:
        raise InputError(f"{path}: based_on goes round in a circle, or deeper than the limit of {MOST_BASES}")
    try:
        base_path = _SCENARIOS.find(draft.document.based_on, path.parent, findings)
    except InputError as error:
        raise InputError(f"{path}: based_on: {error}") from None
    base, is_imported = _read(base_path, findings, bases_left - 1)
    return built_on(base, draft, text), is_imported


def _import(path: Path, values: object, findings: Findings) -> Draft:
    if isinstance(values, dict) and "trackItems" in values:
        return import_ts2(path, values, findings)
    if isinstance(values, dict) and "track_sections" in values:
        return import_railjson(path, values, findings)
    raise InputError(f"{path}: is JSON, but not a TS2 simulation (no trackItems) or RailJSON (no track_sections)")
