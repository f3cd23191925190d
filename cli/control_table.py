"""The command that prints a scenario's control table."""

import json
import shutil
import sys
from enum import Enum
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from blockpost.analysis.control_tables import screen, sheets
from blockpost.analysis.control_tables.page import control_table_page
from blockpost.analysis.control_tables.selection import Selection, select
from blockpost.cli import printing
from blockpost.cli.arguments import ScenarioArgument
from blockpost.topology.errors import InputError
from blockpost.topology.formats import loading
from blockpost.topology.formats.files import write_whole

USUAL_COLUMNS = 100

commands = typer.Typer()


class Show(Enum):
    ROUTES = "routes"
    POINTS = "points"


@commands.command()
def routes(
    scenario: ScenarioArgument,
    show: Annotated[
        Show | None, typer.Option(help="Only one of the two tables. [default: both; routes for JSON and CSV]")
    ] = None,
    signal: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only the routes from this signal. Repeatable.")
    ] = None,
    route: Annotated[list[str] | None, typer.Option(metavar="ID", help="Only this route. Repeatable.")] = None,
    points: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only these points, and the routes that lock them. Repeatable."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a page to print.")] = None,
) -> None:
    """Print the control table: what each route needs, and what locks each set of points."""
    if as_json and as_csv:
        raise InputError("--json and --csv: give one of them")
    loaded = loading.load(scenario)
    selection = select(loaded.scenario.infrastructure, signal or (), route or (), points or ())
    has_routes, has_points = show is not Show.POINTS, show is not Show.ROUTES
    printing.warnings(loaded.warnings)
    if html:
        _refuse_to_replace(loading.find(scenario, Path()), html)
        write_whole(html, control_table_page(loaded.scenario, selection, has_routes, has_points).encode())
        print(f"Wrote {html}", file=sys.stderr if as_json or as_csv else sys.stdout)

    if as_json:
        print(json.dumps(msgspec.to_builtins(selection.routes if has_routes else selection.points), indent=2))
    elif as_csv and has_routes:
        sheets.write_csv(sheets.ROUTE_COLUMNS, selection.routes, sys.stdout)
    elif as_csv:
        sheets.write_csv(sheets.POINTS_COLUMNS, selection.points, sys.stdout)
    elif not html:
        _print_text(loaded.scenario.name, selection, has_routes, has_points)


def _refuse_to_replace(scenario: Path, html: Path) -> None:
    try:
        is_scenario = html.samefile(scenario)
    except OSError:
        return  # there is no such file yet, or writing it will say what is wrong
    if is_scenario:
        raise InputError(f"--html: {html} is the scenario itself; give another file")


def _print_text(name: str, selection: Selection, has_routes: bool, has_points: bool) -> None:
    width = shutil.get_terminal_size((USUAL_COLUMNS, 0)).columns
    lines, counts = list[str](), []
    if has_routes:
        lines += screen.routes_text(selection.routes, width)
        counts.append(f"{len(selection.routes):,} route{'s' * (len(selection.routes) != 1)}")
    if has_points:
        lines += screen.points_text(selection.points, width)
        counts.append(f"{len(selection.points):,} set{'s' * (len(selection.points) != 1)} of points")
    print(*lines, f"{name}: {' and '.join(counts)}", sep="\n")
