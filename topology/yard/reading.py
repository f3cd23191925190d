"""Finds a yard, by its bundled name or its file, and checks it."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from blockpost.topology.errors import MOST_ERRORS_SHOWN, Diagnostics, InputError, some, unknown
from blockpost.topology.formats.catalogue import Catalogue
from blockpost.topology.formats.files import read_text
from blockpost.topology.formats.native.spelling import Spellings, tidied
from blockpost.topology.formats.native.tables import read_tables
from blockpost.topology.yard import schema
from blockpost.topology.yard.branches import ARROW, VISIT, build_steps
from blockpost.topology.yard.disciplines import DISCIPLINES
from blockpost.topology.yard.model import Route, Sector, Step, Yard
from blockpost.topology.yard.schema import RouteTable, RuleTable, SectorTable, SeriesTable, YardFile
from blockpost.topology.yard.zones import cut_into_zones

_YARDS = Catalogue("yard", "yard.toml")

Named = TypeVar("Named", SectorTable, RouteTable)
OfRoute = TypeVar("OfRoute", RuleTable, SeriesTable)


def bundled_yards() -> dict[str, str]:
    """The names of the bundled yards, each with its description."""
    return _YARDS.descriptions()


def find(name: str | Path) -> Path:
    return _YARDS.find(name)


def load_yard(name: str | Path) -> Yard:
    """Reads a bundled yard, a yard file, or a folder with a yard.toml. Raises InputError."""
    diagnostics = Diagnostics()
    path = _YARDS.find(name, diagnostics=diagnostics)
    file = read_tables(YardFile, path, read_text(path), diagnostics)
    _check_size(file)
    tidied(file)
    file.discipline = Spellings(DISCIPLINES).meant(file.discipline)
    if file.discipline not in DISCIPLINES:
        diagnostics.error(file.source, unknown("discipline", file.discipline, DISCIPLINES))
    sectors, routes = _sectors(file, diagnostics), _routes(file, diagnostics)
    moves = sum(route.rounds * step.rate * (1 + len(step.outputs[1:])) for route in routes for step in route.steps)
    if moves > schema.MOST_MOVES:
        raise InputError(f"{path}: its wagons would make {moves:,} moves; the limit is {schema.MOST_MOVES:,}")
    description = " ".join(file.description.split())
    return Yard(
        file.name or path.stem, description, file.discipline, tuple(diagnostics.warnings), str(path), sectors, routes
    )


def _sectors(file: YardFile, diagnostics: Diagnostics) -> dict[str, Sector]:
    tables = _by_id(file.sector, diagnostics)
    for sector in file.sector:
        if ARROW in sector.id or VISIT in sector.id or sector.id != sector.id.strip():
            diagnostics.error(sector.source, f"a sector's id cannot hold {ARROW} or {VISIT}, or a space at either end")
    return {name: Sector(name, table.capacity, table.source) for name, table in tables.items()}


def _routes(file: YardFile, diagnostics: Diagnostics) -> list[Route]:
    """Raises InputError, also for any errors found before."""
    tables = _by_id(file.route, diagnostics)
    joins, splits = _by_route(file.join, tables, diagnostics), _by_route(file.split, tables, diagnostics)
    series = _by_route(file.series, tables, diagnostics)
    diagnostics.raise_errors()

    times_s = {sector.id: sector.time_s or file.time_s for sector in file.sector}
    routes, errors = [], list[str]()
    for table in file.route:
        try:
            steps = build_steps(table, joins[table.id], splits[table.id], times_s)
            routes.append(_supplied(table, steps, series[table.id], diagnostics))
        except InputError as error:
            errors += error.messages
            if len(errors) >= MOST_ERRORS_SHOWN:
                break
    if errors:
        raise InputError(*errors)
    return routes


def _check_size(file: YardFile) -> None:
    for kind, tables in (("sector", file.sector), ("route", file.route)):
        if not tables:
            raise InputError(f"{file.source}: has no [[{kind}]]")
    steps = sum(branch.count(ARROW) + 1 for route in file.route for branch in route.branches)
    for what, count, most in (
        ("routes", len(file.route), schema.MOST_ROUTES),
        ("sectors in its branches", steps, schema.MOST_STEPS),
        ("wagons", sum(series.wagons for series in file.series), schema.MOST_WAGONS),
    ):
        if count > most:
            raise InputError(f"{file.source}: has {count:,} {what}; the limit is {most:,}")


def _by_id(tables: list[Named], diagnostics: Diagnostics) -> dict[str, Named]:
    found: dict[str, Named] = {}
    for table in tables:
        if found.setdefault(table.id, table) is not table:
            diagnostics.error(table.source, "an earlier one has the same id")
    return found


def _by_route(
    tables: list[OfRoute], routes: Mapping[str, RouteTable], diagnostics: Diagnostics
) -> dict[str, list[OfRoute]]:
    found = defaultdict(list)
    for table in tables:
        if table.route in routes:
            found[table.route].append(table)
        else:
            diagnostics.error(table.source, unknown("route", table.route, routes))
    return found


def _supplied(table: RouteTable, steps: list[Step], series: list[SeriesTable], diagnostics: Diagnostics) -> Route:
    """The route, with as many whole rounds as its series allow."""
    entries = {step.label: step for step in steps if not step.inputs}
    wagons_ms: dict[Step, list[int]] = {step: [] for step in entries.values()}
    for own in series:
        if own.at not in entries:
            raise InputError(f"{own.source}: {unknown('entry', own.at, entries)}")
        wagons_ms[entries[own.at]] += [round((own.start_s + n * own.every_s) * 1000) for n in range(own.wagons)]

    needed = {step: step.rate * step.wagons for step in wagons_ms}
    rounds = min(len(times) // needed[step] for step, times in wagons_ms.items())
    arrivals_ms = {  # a cut is there when its last wagon is
        step: sorted(times)[step.wagons - 1 : rounds * needed[step] : step.wagons] for step, times in wagons_ms.items()
    }
    spare = {step.label: len(times) - rounds * needed[step] for step, times in wagons_ms.items()}
    left_over = {label: count for label, count in spare.items() if count}
    if left_over:
        diagnostics.warn(
            table.source,
            f"wagons are left over, and stay outside: {some(f'{n} at {label}' for label, n in left_over.items())}; "
            f"it takes them {some(f'{n} at {step.label}' for step, n in needed.items())} at a time",
        )
    elif not rounds:
        diagnostics.warn(table.source, "has no [[series]], so nothing runs on it")
    return Route(table.id, table.priority, steps, cut_into_zones(steps), rounds, arrivals_ms, left_over, table.source)
