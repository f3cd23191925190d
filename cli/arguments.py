"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from blockpost.console.access import USUAL_PORT
from blockpost.runtime.links.model import LOOPBACK
from blockpost.topology.errors import InputError
from blockpost.topology.model.railway_time import parse_time

ScenarioArgument = Annotated[str, typer.Argument(help="A bundled name, a scenario, a map, or a TS2 or RailJSON file.")]
FolderArgument = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")]
PortOption = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=0, max=65535, help=f"The console's port. [default: {USUAL_PORT}, or any that is free]"
    ),
]
HostOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help=f"Where the console listens; off loopback it needs a token. [default: {LOOPBACK}]"
    ),
]
ClientOption = Annotated[
    str | None,
    typer.Option("--as", metavar="NAME", help="A client of the deployment. [default: the first whose secret is here]"),
]


def time_ms(option: str, text: str) -> int:
    """Raises InputError."""
    try:
        return parse_time(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
