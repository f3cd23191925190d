"""The commands for nodes on hosts of their own."""

import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from blockpost.analysis.captures.decoding import printable
from blockpost.analysis.reports.report import write_report
from blockpost.cli import printing
from blockpost.cli.arguments import ClientOption, ScenarioArgument
from blockpost.cli.process import FAILED, print_errors, stop_on_signals
from blockpost.runtime.deployment import exports
from blockpost.runtime.deployment.clients import status as ask_nodes
from blockpost.runtime.deployment.file import DEPLOYMENT_FILE, first_file, read_deployment
from blockpost.runtime.deployment.keys import client_keys, make_keys
from blockpost.runtime.deployment.node import run_node
from blockpost.topology.errors import InputError, some
from blockpost.topology.formats.files import write_whole
from blockpost.topology.formats.native.tables import format_tables

commands = typer.Typer()
deploy = typer.Typer(no_args_is_help=True, help="Write, check and export a deployment file, and make its keys.")
commands.add_typer(deploy, name="deploy")

FileOption = Annotated[Path, typer.Option("--deployment", metavar="FILE", help="The deployment file.")]
FileArgument = Annotated[Path, typer.Argument(help="The deployment file.")]
OutOption = Annotated[Path, typer.Option(metavar="DIR", help="A new folder.")]


@commands.command()
def node(
    name: Annotated[str, typer.Argument(help="field, main, or comms-AREA.")],
    file: FileOption,
    store: Annotated[Path | None, typer.Option(metavar="DIR", help="In place of the file's store.")] = None,
    afresh: Annotated[
        bool, typer.Option("--afresh", help="Do not resume. For the field, this begins a new run.")
    ] = False,
) -> None:
    """Run one node of a deployment on this host."""
    read = read_deployment(file)
    read = read._replace(deployment=replace(read.deployment, store=store or read.deployment.store))
    kills = [fault for fault in read.loaded.scenario.disturbances.nodes if fault.is_kill and fault.node == name]
    printing.warnings([f"{fault.source}: with no supervisor, this only cuts the node off" for fault in kills])

    def say(text: str) -> None:
        print(printable(f"{name}: {text}"), file=sys.stderr, flush=True)

    folder, summary, problems = run_node(read, name, afresh, say, stop_on_signals())
    if folder and summary:
        printing.summary(summary, folder, write_report(folder, read.loaded.scenario))
    else:
        say("the run is over" if folder else "stopped")
        print_errors(list(problems))
    if problems:
        raise typer.Exit(FAILED)


@commands.command()
def status(
    file: FileOption,
    client: ClientOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
) -> None:
    """Show the health of each node of a deployment."""
    deployment = read_deployment(file).deployment
    found = ask_nodes(deployment, client_keys(deployment, client))
    if as_json:
        print(json.dumps(found, indent=2))
    else:
        printing.health(found["nodes"])
    if not found["healthy"]:
        raise typer.Exit(FAILED)


@deploy.command()
def init(
    scenario: ScenarioArgument, out: Annotated[Path, typer.Option(metavar="FILE")] = Path(DEPLOYMENT_FILE)
) -> None:
    """Write a deployment file to edit, with every node on this machine."""
    if out.exists():
        raise InputError(f"{out}: already exists; choose another --out")
    write_whole(out, format_tables(first_file(scenario, out.parent)).encode())
    print(f"Wrote {out}")


@deploy.command()
def check(file: FileArgument) -> None:
    """Validate it, and list where each node listens."""
    deployment = read_deployment(file).deployment
    print(
        f"{file} is valid. Its scenario is {deployment.terms['scenario']}; {'CURVE' if deployment.keys else 'no keys'}."
    )
    printing.pairs(
        {name: f"{node_address.endpoint} on {node_address.host}" for name, node_address in deployment.addresses.items()}
    )


@deploy.command()
def keys(file: FileArgument) -> None:
    """Make a pair of keys for each node and client that has none."""
    made = make_keys(deployment := read_deployment(file).deployment)
    print(f"Made keys in {deployment.keys} for {some(made, 20)}" if made else "Every node and client has its keys")


@deploy.command()
def systemd(
    file: FileArgument,
    out: OutOption,
    program: Annotated[
        str, typer.Option(metavar="PATH", help="Of blockpost, on the hosts.")
    ] = "/usr/local/bin/blockpost",
) -> None:
    """Export a folder for each host, with its units, the scenario and its own keys."""
    for unit in exports.export_systemd(read_deployment(file), out, program):
        print(f"Wrote {unit}")


@deploy.command()
def compose(
    file: FileArgument,
    out: OutOption,
    image: Annotated[str, typer.Option(metavar="NAME", help="One that has blockpost on its PATH.")] = "blockpost",
) -> None:
    """Export a Compose project, with a container for each node."""
    print(f"Wrote {exports.export_compose(read_deployment(file), out, image)}")
