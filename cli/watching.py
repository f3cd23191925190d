"""The commands for looking at a run, while it lasts or afterwards."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from blockpost.analysis.reports.report import graph_rows, write_report
from blockpost.analysis.run_folder.as_run import load_as_run
from blockpost.analysis.scoring import movements
from blockpost.cli import printing
from blockpost.cli.arguments import ClientOption, FolderArgument, HostOption, PortOption
from blockpost.cli.process import FAILED, stop_on_signals
from blockpost.console.access import listen
from blockpost.console.live import Live
from blockpost.console.recorded import Recorded
from blockpost.console.source import Source
from blockpost.runtime.deployment.clients import client_of
from blockpost.runtime.deployment.file import read_deployment
from blockpost.runtime.deployment.keys import client_keys
from blockpost.runtime.links.model import LOOPBACK
from blockpost.runtime.network.endpoints import read_endpoints
from blockpost.runtime.recovery.verification import verify
from blockpost.topology.errors import InputError
from blockpost.topology.model.scenario import Scenario

commands = typer.Typer()


class Table(StrEnum):
    OCCUPANCY = "occupancy"
    TRACKING = "tracking"
    GRAPH = "graph"


@commands.command()
def console(
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="The folder of a run.")] = None,
    file: Annotated[Path | None, typer.Option("--deployment", metavar="FILE", help="In place of a folder.")] = None,
    client: ClientOption = None,
    port: PortOption = None,
    host: HostOption = None,
) -> None:
    """Attach a console to a centre that is running."""
    if file and not folder:
        deployment = read_deployment(file).deployment
        source = Live(client_of(deployment, client_keys(deployment, client)))
        return _serve(deployment.config.scenario, source, host, port)
    if file or client or not folder:
        raise InputError("give either the folder of a run, or --deployment FILE and perhaps --as NAME")
    scenario = load_as_run(folder).scenario
    if read_endpoints(folder) is None:
        raise InputError(
            f"{folder}: is not running with --speed N or --console; a finished run is shown by `blockpost replay`"
        )
    return _serve(scenario, Live.of_run(folder, scenario), host, port)


@commands.command()
def replay(
    folder: FolderArgument,
    is_verifying: Annotated[
        bool, typer.Option("--verify", help="Give each node its recorded input, and compare its output.")
    ] = False,
    port: PortOption = None,
    host: HostOption = None,
) -> None:
    """Show a recorded run in the console."""
    scenario = load_as_run(folder).scenario
    if not is_verifying:
        _serve(scenario, Recorded(folder, scenario), host, port)
    elif not printing.verifications(verify(folder, scenario)):
        raise typer.Exit(FAILED)


def _serve(scenario: Scenario, source: Source, host: str | None, port: int | None) -> None:
    from blockpost.console.server import serve  # aiohttp is slow to import

    access, stop = listen(host or LOOPBACK, port), stop_on_signals()
    printing.console_address(access.address)
    if source.violation:
        printing.replay_opens_at(source.violation)
    serve(access, scenario, source, stop)


@commands.command()
def report(folder: FolderArgument) -> None:
    """Write a run's traffic documents from its journal."""
    print(f"Wrote {write_report(folder, load_as_run(folder).scenario)}")


@commands.command()
def export(
    folder: FolderArgument,
    table: Annotated[
        Table,
        typer.Argument(help="occupancy is the field's truth; tracking, the centre's belief; graph, the train graph."),
    ],
    line: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A line of the graph, by name or number. Repeatable.")
    ] = None,
) -> None:
    """Print a run's movements as CSV, or its train graph as text."""
    if table is Table.GRAPH:
        sys.stdout.writelines(f"{row}\n" for row in graph_rows(folder, load_as_run(folder).scenario, line or []))
    elif line:
        raise InputError(f"--line: only the graph has lines, not {table}")
    else:
        (movements.write_occupancy if table is Table.OCCUPANCY else movements.write_tracking)(folder, sys.stdout)
