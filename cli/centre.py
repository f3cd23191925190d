"""The commands for scenarios, and for running them."""

import json
import math
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from blockpost.cli import printing
from blockpost.cli.process import FAILED, INTERRUPTED, stop_on_signals
from blockpost.cli.watching import HostOption, PortOption
from blockpost.nodes.console.beside import console_beside
from blockpost.nodes.console.door import LOOPBACK, open_door
from blockpost.nodes.documents.report import write_report
from blockpost.nodes.hardware.file import read_hardware
from blockpost.nodes.hardware.model import Carriage, Hardware
from blockpost.nodes.hardware.probing import probe
from blockpost.nodes.main.feed import ONLY_WATCHED
from blockpost.nodes.main.situation import situation_file
from blockpost.nodes.node import Ends, Mode, Policy, Setup
from blockpost.nodes.runtime.clock import FASTEST_SPEED
from blockpost.nodes.runtime.run import prepare_folder
from blockpost.nodes.runtime.run import run as run_centre
from blockpost.topology import loading
from blockpost.topology.clock import following, format_time, parse_time
from blockpost.topology.errors import InputError
from blockpost.topology.native.folder import write_draft
from blockpost.topology.routes import conflicts

commands = typer.Typer()

ScenarioArgument = Annotated[str, typer.Argument(help="A bundled name, a scenario file or a TS2 0.7 file.")]


@commands.command()
def run(
    scenario: ScenarioArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where results go. [default: a new folder in runs/]")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Chooses the random delays and dwell times.")] = 0,
    speed: Annotated[
        str | None,
        typer.Option(metavar="N|max", help="N times real time, or virtual time. [default: max, unless links are real]"),
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="HH:MM", help="Stop at this railway time.")] = None,
    in_process: Annotated[bool, typer.Option("--in-process", help="Run all nodes in one process.")] = False,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Scripted events, besides the scenario's.")
    ] = None,
    mode: Annotated[Mode, typer.Option(help="Who decides: main, the dispatcher, or local operators.")] = Mode.AUTO,
    policy: Annotated[Policy, typer.Option(help="How conflicts are settled.")] = Policy.OPTIMISE,
    save_situation: Annotated[
        list[str] | None, typer.Option(metavar="HH:MM", help="Write the traffic then as a DISPLIB problem. Repeatable.")
    ] = None,
    link: Annotated[Carriage, typer.Option(help="What carries the field links.")] = Carriage.ZMQ,
    hardware_file: Annotated[
        Path | None, typer.Option("--hardware", metavar="FILE", help="Real links and devices, area by area.")
    ] = None,
    console: Annotated[bool, typer.Option("--console", help="Serve the dispatcher's console.")] = False,
    port: PortOption = None,
    host: HostOption = None,
) -> None:
    """Run the centre until the last train is done."""
    pace = _pace(speed or "max")
    loaded = loading.load(scenario, events)
    hardware = read_hardware(hardware_file, loaded.scenario.layout, link)
    if hardware.is_real:
        pace = _real_pace(hardware, pace, speed, in_process)
    probe(hardware, loaded.scenario)
    until_ms = None if until is None else _moment_ms("--until", until, loaded.scenario.start_ms)
    save_at_ms = tuple(_moment_ms("--save-situation", time, loaded.scenario.start_ms) for time in save_situation or ())
    door = open_door(host or LOOPBACK, port) if console or port is not None or host else None
    if door and len(hardware.external("centre")) == len(loaded.scenario.layout.areas):
        raise InputError(f"--console: {hardware_file} makes the whole centre external, so there is none here to show")
    ends = Ends.WHEN_DONE if door and pace else Ends.WHEN_STUCK
    setup = Setup(loaded.scenario, seed, until_ms, pace, mode, policy, save_at_ms, door is not None, ends)
    printing.warnings(loaded.warnings + [ONLY_WATCHED] * (door is not None and pace is None))

    stop = stop_on_signals()
    folder = prepare_folder(out, loaded.draft)
    if door:
        printing.console_address(door.address)
    with console_beside(door, folder) if door else nullcontext(), printing.progress_bar(loaded.scenario) as progress:
        summary = run_centre(setup, folder, in_process, progress, stop, hardware)
    report = write_report(folder, loaded.scenario)
    unsaved = [at_ms for at_ms in save_at_ms if not (folder / situation_file(at_ms)).exists()]
    printing.warnings([f"--save-situation: the run ended before {format_time(at_ms)}" for at_ms in unsaved])
    printing.summary(summary, folder, report)
    if summary["problems"]:
        raise typer.Exit(FAILED)
    if summary["outcome"] == "interrupted":
        raise typer.Exit(INTERRUPTED)


def _pace(speed: str) -> float | None:
    if speed.lower() == "max":
        return None
    try:
        pace = float(speed)
    except ValueError:
        pace = math.nan
    if not 0 < pace <= FASTEST_SPEED:
        raise InputError(f"--speed: {speed!r} is neither max nor a number above 0 and up to {FASTEST_SPEED}")
    return pace


def _real_pace(hardware: Hardware, pace: float | None, speed: str | None, in_process: bool) -> float:
    if in_process:
        raise InputError("--in-process: real links and devices need separate processes")
    usual = hardware.usual_speed
    if pace is None and speed:
        printing.warnings([f"--speed: real links cannot run in virtual time, so the speed is {usual}"])
    return pace or usual


def _moment_ms(option: str, time: str, start_ms: int) -> int:
    try:
        at_ms = following(parse_time(time), start_ms)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
    if at_ms < start_ms:
        raise InputError(f"{option}: {time} is before the scenario starts, at {format_time(start_ms)}")
    return at_ms


@commands.command()
def check(
    scenario: ScenarioArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print the counts and warnings as JSON.")] = False,
) -> None:
    """Validate a scenario, and report all its errors at once."""
    loaded = loading.load(scenario)
    layout = loaded.scenario.layout
    counts = {
        "sections": len(layout.sections),
        "points": len(layout.points),
        "signals": sum(not signal.is_entry for signal in layout.signals),
        "routes": len(layout.routes),
        "conflicts": sum(map(len, conflicts(layout))) // 2,
        "stations": len(layout.stations),
        "areas": len(layout.areas),
        "trains": len(loaded.scenario.units),
    }
    if as_json:
        print(json.dumps({"name": loaded.scenario.name, **counts, "warnings": loaded.warnings}, indent=2))
    else:
        printing.warnings(loaded.warnings)
        printing.counts(loaded.scenario.name, counts)


@commands.command("import")
def import_file(
    file: Annotated[str, typer.Argument(help="A TS2 0.7 file; or any scenario, to get a copy to edit.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where scenario.toml and timetable.csv go.")],
) -> None:
    """Write a simulation out in Blockpost's own format."""
    loaded = loading.load(file)
    printing.warnings(loaded.warnings)
    print(f"Wrote {write_draft(loaded.draft, out)}")


@commands.command()
def examples() -> None:
    """List the bundled scenarios."""
    printing.examples(loading.describe_examples())
