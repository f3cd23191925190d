"""The command that makes a timetable for a layout."""

from pathlib import Path
from typing import Annotated

import typer

from blockpost.cli import printing
from blockpost.cli.arguments import ScenarioArgument, time_ms
from blockpost.topology.errors import Diagnostics
from blockpost.topology.formats import loading
from blockpost.topology.formats.native.folder import write_draft
from blockpost.topology.model.railway_time import MINUTE_MS, parse_time

MOST_TRAINS = 10_000

commands = typer.Typer()


@commands.command()
def timetable(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where scenario.toml and timetable.csv go.")],
    trains: Annotated[int, typer.Option(metavar="N", min=1, max=MOST_TRAINS, help="How many trains.")] = 20,
    start: Annotated[str, typer.Option("--from", metavar="HH:MM", help="When the first one leaves.")] = "06:00",
    every: Annotated[
        int, typer.Option(metavar="MIN", min=0, max=1440, help="Minutes between trains, where the track is free.")
    ] = 5,
    seed: Annotated[int, typer.Option(metavar="N", help="Chooses the journeys, the stock and the stops.")] = 0,
) -> None:
    """Write a layout out with a new timetable that it can carry."""
    from blockpost.analysis.timetabling.generator import generate

    from_ms = time_ms("--from", start)
    loaded, diagnostics = loading.load(scenario), Diagnostics()
    draft = generate(loaded.draft, trains, from_ms, every * MINUTE_MS, seed, diagnostics)
    printing.warnings([*diagnostics.warnings, *loaded.warnings])
    last = max(draft.rows, key=lambda row: parse_time(row.arrival or "0:00")).arrival
    print(f"Wrote {write_draft(draft, out)}: {trains:,} train{'s' * (trains > 1)}, {draft.rows[0].departure} to {last}")
