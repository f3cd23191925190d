"""The command that turns a map, or another program's file, into a scenario."""

from collections.abc import Callable
from datetime import date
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
    gtfs: Annotated[
        Path | None, typer.Option(metavar="FEED", help="Take the trains from this GTFS feed: a zip file or a folder.")
    ] = None,
    day: Annotated[str | None, typer.Option("--date", metavar="YYYY-MM-DD", help="The feed's day to take.")] = None,
    stock: Annotated[
        list[str] | None,
        typer.Option(metavar="ROUTE=STOCK", help="The stock for one of the feed's routes, or for a kind of route."),
    ] = None,
) -> None:
    """Write a map or a simulation out in Blockpost's own format, with the trains of a feed if one is given."""
    from blockpost.analysis.feed_import.importer import add_trains
    from blockpost.topology.formats.gtfs.reading import read_feed

    if (gtfs is None) != (day is None) or (stock and gtfs is None):
        raise InputError("--gtfs FEED and --date YYYY-MM-DD go together, and --stock needs them; give both")
    chosen = dict(map(_stock, stock or ()))
    options, report = MapOptions(None if box is None else _box(box), between), ImportReport()
    check_free(out)
    with printing.stages() as progress:
        feed = read_feed(gtfs, _date(day or ""), report, _part(progress, 0, 0.3)) if gtfs else None
        if is_map(Path(file)):
            stops, part = (feed.places(), _part(progress, 0.3, 0.6)) if feed else ([], progress)
            draft, warnings = import_osm(Path(file), report, options, stops, part), list[str]()
        else:
            draft, warnings = _load(file, options)
        if feed:
            draft, warnings = add_trains(draft, feed, report, chosen, _part(progress, 0.6, 0.95)), []
        progress("Writing", 0.95)
        written = write_draft(draft, out)
    printing.warnings(warnings)
    trains = len({row.train for row in draft.rows})
    print(f"Wrote {written}" + (f": {trains:,} train{'s' * (trains > 1)} of {feed.date}" if feed else ""))
    if report.entries:
        _summarise(report, report.write(out))
        if not draft.rows:
            print(f"It has no trains yet. `blockpost timetable {out} --out DIR` makes some.")


def _load(file: str, options: MapOptions) -> tuple[Draft, list[str]]:
    loaded = loading.load(file)
    if options != MapOptions():
        raise InputError(f"{file}: is not a map, so --box and --between cannot cut it")
    return loaded.draft, loaded.warnings


def _part(progress: Callable[[str, float], None], start: float, end: float) -> Callable[[str, float], None]:
    return lambda doing, share: progress(doing, start + share * (end - start))


def _date(text: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--date: {text!r:.80} is not a date; write YYYY-MM-DD, such as 2024-01-17") from None


def _stock(text: str) -> tuple[str, str]:
    route, _, stock = (part.strip() for part in text.rpartition("="))
    if not (route and stock):
        raise InputError(f"--stock: {text!r:.80} is not ROUTE=STOCK, such as RE1=intercity")
    return route, stock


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
