"""The capacity study."""

import sys
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from blockpost.cli.arguments import ScenarioArgument
from blockpost.topology.errors import InputError
from blockpost.topology.formats.files import write_whole

commands = typer.Typer()


class Show(Enum):
    OVERVIEW = "overview"
    INTERVALS = "intervals"
    MATRICES = "matrices"
    BOUNDARY = "boundary"
    PATHS = "paths"


@commands.command()
def capacity(
    scenario: ScenarioArgument,
    show: Annotated[
        Show | None, typer.Option(help="What to print. [default: overview; matrices for JSON and CSV]")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    svg: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw the interval graph.")] = None,
    part: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this station, line, area or section. Repeatable.")
    ] = None,
    close: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Close this section, line, station or area. Repeatable.")
    ] = None,
    macro: Annotated[
        bool | None,
        typer.Option(
            "--macro/--no-macro", help="Count a run of automatic blocks as one interval. [default: on large layouts]"
        ),
    ] = None,
    up_to: Annotated[int | None, typer.Option(metavar="K", help="Stop at the matrix AK.")] = None,
    matrix: Annotated[int | None, typer.Option(metavar="K", help="Only AK, its boundary matrix or its paths.")] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="NAME", help="List paths from this interval, signal or entry.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="NAME", help="List paths to this interval, signal or exit.")
    ] = None,
) -> None:
    """Count the ways that a layout gives to pass, cross or overtake trains."""
    # Every command imports this module, and only this one should pay for the study.
    from blockpost.topology.capacity import Study, document, records, tables

    show = _shown(show, as_json, as_csv, matrix is not None, start is not None or end is not None)
    study = Study(scenario, part=part or (), closed=close or (), macro=macro, up_to=up_to)
    if matrix is not None and not 0 <= matrix <= study.last_k:
        further = "; --up-to goes further" * (study.has_ring and matrix > 0)
        raise InputError(f"--matrix: {scenario} has A0 to A{study.last_k}, and no A{matrix}{further}")
    paths = study.paths(start, end, matrix) if show is Show.PATHS else None
    if svg:
        write_whole(svg, study.svg().encode())
    if macro is None and show is not Show.OVERVIEW and any(interval.blocks > 1 for interval in study.intervals):
        print("note: the layout is large, so runs of automatic blocks are macro-intervals", file=sys.stderr)

    if as_json:
        document.write_json(study, sys.stdout, show is Show.MATRICES, paths)
    elif as_csv:
        rows = {
            Show.OVERVIEW: lambda: records.overview(study),
            Show.INTERVALS: lambda: records.intervals(study),
            Show.MATRICES: lambda: records.matrices(study, matrix),
            Show.BOUNDARY: lambda: records.boundary(study, matrix),
            Show.PATHS: lambda: records.paths(paths or ()),
        }
        records.write_csv(rows[show](), sys.stdout)
    else:
        lines = {
            Show.OVERVIEW: lambda: tables.overview(study),
            Show.INTERVALS: lambda: tables.intervals(study),
            Show.MATRICES: lambda: tables.matrices(study, matrix),
            Show.BOUNDARY: lambda: tables.boundary(study, matrix),
            Show.PATHS: lambda: tables.paths(paths or ()),
        }
        sys.stdout.writelines(f"{line}\n" for line in lines[show]())


def _shown(show: Show | None, as_json: bool, as_csv: bool, has_matrix: bool, has_ends: bool) -> Show:
    if as_json and as_csv:
        raise InputError("--json and --csv: give one of them")
    if show is None:
        show = Show.PATHS if has_ends else Show.MATRICES if as_json or as_csv or has_matrix else Show.OVERVIEW
    if has_ends and show is not Show.PATHS:
        raise InputError(f"--from and --to choose paths, so they do not go with --show {show.value}")
    if has_matrix and show in (Show.OVERVIEW, Show.INTERVALS):
        raise InputError(f"--matrix does not go with --show {show.value}")
    if has_matrix and as_json and show is not Show.PATHS:
        raise InputError("--matrix: JSON has every matrix from A0 on; use --up-to, or --csv")
    return show
