"""The command that turns a map, or another program's file, into a scenario."""

from pathlib import Path
from typing import Annotated

import typer

from blockpost.cli import printing
from blockpost.topology.errors import InputError
from blockpost.topology.formats import loading
from blockpost.topology.formats.import_report import OUTCOMES, ImportReport
from blockpost.topology.formats.native.folder import check_free, write_draft
from blockpost.topology.formats.native.schema import Draft
from blockpost.topology.formats.osm.cutting import Box
from blockpost.topology.formats.osm.importer import MapOptions, import_osm, is_map

commands = typer.Typer()


@commands.command("import")
def import_file(
    file: Annotated[str, typer.Argument(help="A map, a TS2 or RailJSON file; or any scenario, to get a copy to edit.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where scenario.toml and timetable.csv go.")],
    box: Annotated[
        str | None, typer.Option(metavar="W,S,E,N", help="Take only this part of a map, in degrees.")
    ] = None,
    between: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="STATION STATION", help="Take only a map's line between these two stations."),
    ] = None,
) -> None:
    """Write a map or a simulation out in Blockpost's own format."""
    options, report = MapOptions(None if box is None else _box(box), between), ImportReport()
    check_free(out)
    with printing.stages() as progress:
        if is_map(Path(file)):
            draft, warnings = import_osm(Path(file), report, options, progress=progress), list[str]()
        else:
            draft, warnings = _load(file, options)
        progress("Writing", 0.95)
        written = write_draft(draft, out)
    printing.warnings(warnings)
    print(f"Wrote {written}")
    if report.entries:
        _summarise(report, report.write(out))
        if not draft.rows:
            print(f"It has no trains yet. `blockpost timetable {out} --out DIR` makes some.")


def _load(file: str, options: MapOptions) -> tuple[Draft, list[str]]:
    loaded = loading.load(file)
    if options != MapOptions():
        raise InputError(f"{file}: is not a map, so --box and --between cannot cut it")
    return loaded.draft, loaded.warnings


def _box(text: str) -> Box:
    try:
        west, south, east, north = map(float, text.split(","))
        if -180 <= west < east <= 180 and -90 <= south < north <= 90:
            return west, south, east, north
    except ValueError:
        pass
    raise InputError(f"--box: {text!r:.80} is not west,south,east,north in degrees, such as 9.5,47.15,9.6,47.25")


def _summarise(report: ImportReport, path: Path) -> None:
    printing.pairs(
        {
            subject.capitalize(): ", ".join(f"{own[outcome]:,} {outcome}" for outcome in OUTCOMES[::-1] if own[outcome])
            for subject, own in sorted(report.counts().items())
        }
    )
    print(*report.credits, f"{path} lists each of these.", sep="\n")
