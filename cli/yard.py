"""The yard study. Its library is imported only when it is used, since every command imports this module."""

import json
import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from blockpost.cli.process import FAILED, print_errors
from blockpost.topology.errors import InputError
from blockpost.topology.formats.files import read_text, write_whole

if TYPE_CHECKING:
    from blockpost.topology.yard import Figures, Yard
    from blockpost.topology.yard.tables import Table

MOST_ROWS_SHOWN = 60

commands = typer.Typer()


def _file(meaning: str, *names: str) -> Any:
    return typer.Option(*names, metavar="FILE", help=meaning)


@commands.command("yard")
def study(
    name: Annotated[str, typer.Argument(metavar="YARD", help="A yard file, or the bundled name hump.")],
    control: Annotated[str, typer.Option(metavar="none|zones|safe", help="What prevents deadlock.")] = "safe",
    discipline: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Who goes first: fifo, lifo, nearest-exit, farthest-exit, shortest-time, longest-cut, round-robin "
            "or random. [default: the yard's own]",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For the discipline random.")] = 0,
    until: Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop at this time.")] = None,
    save: Annotated[Path | None, _file("Write the state at the end, to continue from.")] = None,
    after: Annotated[Path | None, _file("Go on from a saved state; YARD may have changed.", "--continue")] = None,
    html: Annotated[Path | None, _file("Write a report, with an occupation diagram and an animation.")] = None,
    pnml: Annotated[Path | None, _file("Write the Petri net.")] = None,
    is_compared: Annotated[bool, typer.Option("--compare", help="Also run it under every discipline.")] = False,
    variant: Annotated[
        list[str] | None, typer.Option(metavar="YARD", help="Compare it with this one. Repeatable.")
    ] = None,
    search: Annotated[bool, typer.Option("--search", help="Look for deadlocks at any timing; do not run.")] = False,
    states: Annotated[int | None, typer.Option(metavar="N", help="The search's limit. [default: 1000000]")] = None,
    zones: Annotated[bool, typer.Option("--zones", help="Show zones and least capacities; do not run.")] = False,
    copy: Annotated[Path | None, _file("Write a copy of YARD to edit; do not run.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Simulate a marshalling yard as a Petri net, or search it for deadlocks."""
    from blockpost.topology import yard as library
    from blockpost.topology.yard.controls import check_control
    from blockpost.topology.yard.reading import find
    from blockpost.topology.yard.zones import shortfalls

    jobs = [option for option, given in (("--search", search), ("--zones", zones), ("--copy", copy)) if given]
    of_a_run: dict[str, object] = {"--discipline": discipline, "--until": until, "--save": save, "--continue": after}
    of_a_run |= {"--html": html, "--compare": is_compared or None, "--variant": variant or None}
    if jobs and (others := jobs[1:] + [option for option, given in of_a_run.items() if given is not None]):
        raise InputError(f"{jobs[0]}: does not run the yard, and cannot be given with {others[0]}")
    if states is not None and not search:
        raise InputError("--states: is the limit of a search, so give --search too")
    check_control(control)
    yard, variants = library.load_yard(name), [library.load_yard(other) for other in variant or ()]
    _check_outputs([find(own) for own in (name, *(variant or ()))], save=save, html=html, pnml=pnml, copy=copy)
    for own in (yard, *variants):
        for warning in (*own.warnings, *(shortfalls(own) if control != "safe" and not zones else ())):
            print(f"warning: {warning}", file=sys.stderr)

    def written(path: Path | None, text: Callable[[], str]) -> None:
        if path:
            write_whole(path, text().encode())
            print(f"Wrote {path}", file=sys.stderr if as_json else sys.stdout)

    written(pnml, lambda: library.to_pnml(yard, is_synchronised=control != "none"))
    written(copy, lambda: read_text(find(name)))
    if zones:
        _show_zones(yard, as_json)
    elif search:
        _show_search(yard, control, states, as_json)
    elif not copy:
        state = library.State.load(after) if after else None
        run = library.simulate(yard, control=control, discipline=discipline, seed=seed, until_s=until, after=state)
        comparison = library.compare([yard, *variants], control=control, seed=seed) if is_compared or variants else []
        if save:
            run.state.save(save)
        written(html, lambda: library.to_html(run, comparison))
        _show_run(run.figures, comparison, as_json)


def _check_outputs(inputs: list[Path], **outputs: Path | None) -> None:
    used = {path.resolve(): "the yard itself" for path in inputs}
    for option, path in outputs.items():
        try:
            if path and used.setdefault(path.resolve(), f"that of --{option}") != f"that of --{option}":
                raise InputError(f"--{option}: {path} is {used[path.resolve()]}; give another file")
            if path and option == "copy" and path.is_file():
                raise InputError(f"--copy: {path} exists already")
        except (OSError, RuntimeError) as error:
            raise InputError(f"--{option}: {path} cannot be written: {getattr(error, 'strerror', error)}") from None


def _show_run(figures: "Figures", comparison: list[dict[str, "Figures"]], as_json: bool) -> None:
    from blockpost.cli import printing
    from blockpost.topology.yard import tables

    if as_json:
        keys = ("deadlock", "total_time", "mean_wagons")
        cells = [
            {
                "name": next(iter(variant.values())).name,
                "disciplines": {name: {key: getattr(own, key) for key in keys} for name, own in variant.items()},
            }
            for variant in comparison
        ]
        print(json.dumps(asdict(figures) | ({"comparison": cells} if cells else {}), indent=2))
    else:
        settings = f"control {figures.control}, discipline {figures.discipline}"
        print(f"{figures.name}: {tables.OUTCOMES[figures.outcome]} ({settings}).")
        printing.pairs(tables.headline(figures))
        _show_tables(tables.route_table(figures), tables.sector_table(figures))
        if comparison:
            _show_tables(tables.comparison_table(comparison))
    if figures.deadlock:
        _fail(f"deadlock at {tables.seconds(figures.total_time)}: {'; '.join(tables.holdings(figures.standing))}")


def _show_zones(yard: "Yard", as_json: bool) -> None:
    from blockpost.topology.yard import least_capacities, linear_zones, tables
    from blockpost.topology.yard.zones import shortfalls

    causes = shortfalls(yard)
    if as_json:
        found = {"realisable": not causes, "zones": linear_zones(yard), "least_capacities": least_capacities(yard)}
        print(json.dumps({"name": yard.name, **found}, indent=2))
    else:
        print(f"{yard.name} is {'not ' * bool(causes)}realisable.")
        _show_tables(tables.zone_table(yard), tables.capacity_table(yard))
    if causes:
        _fail(*causes)


def _show_search(yard: "Yard", control: str, states: int | None, as_json: bool) -> None:
    from blockpost.topology.yard import find_deadlocks, tables
    from blockpost.topology.yard.search import USUAL_STATES

    most_states = USUAL_STATES if states is None else states
    found = find_deadlocks(yard, control=control, most_states=most_states)
    if as_json:
        verdict = True if found.deadlocks else False if found.is_complete else None
        print(json.dumps({"name": yard.name, "control": control, "deadlock": verdict, **asdict(found)}, indent=2))
    else:
        count = f"{len(found.deadlocks) or 'no'} deadlock{'s' * (len(found.deadlocks) > 1)}"
        extent = "the search is complete" if found.is_complete else "the search stopped at its limit"
        print(f"{yard.name}: {count} found under control {control}, in {found.states:,} states; {extent}.")
        for deadlock in found.deadlocks:
            print(f"  after {len(deadlock.way)} steps, {'; '.join(tables.holdings(deadlock.standing))}")
        if found.deadlocks:
            print("\nA shortest way into the first (--json has the way into each):")
            for number, step in enumerate(found.deadlocks[0].way, 1):
                print(f"  {number:>3}  {step}")
    if found.deadlocks:
        _fail(f"{yard.name} can deadlock under control {control}")
    if not found.is_complete:
        cure = "raise --states, or" if found.states == most_states else "it has reached its limit on memory, so"
        _fail(f"the search has no answer yet; {cure} shorten the series")


def _show_tables(*tables: "Table") -> None:
    for table in tables:
        rows = [table.columns, *table.rows[:MOST_ROWS_SHOWN]]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        print(f"\n{table.title}")
        for row in rows:
            cells = [f"{cell:{'<' if n < table.text_columns else '>'}{widths[n]}}" for n, cell in enumerate(row)]
            print(f"  {'  '.join(cells)}".rstrip())
        if len(table.rows) > MOST_ROWS_SHOWN:
            print(f"  ... and {len(table.rows) - MOST_ROWS_SHOWN:,} more; --json has them all")


def _fail(*messages: str) -> None:
    sys.stdout.flush()
    print_errors(list(messages))
    raise typer.Exit(FAILED)
