"""The commands for scenarios, and for running them."""

import json
import math
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from msgspec.structs import replace as replace_keys

from blockpost.cli import printing
from blockpost.cli.process import FAILED, INTERRUPTED, stop_on_signals
from blockpost.cli.watching import HostOption, PortOption
from blockpost.nodes.console.beside import console_beside
from blockpost.nodes.console.door import open_door
from blockpost.nodes.deployment.file import Read, read_deployment, read_file
from blockpost.nodes.deployment.rehearsal import on_this_machine, write_rehearsed
from blockpost.nodes.documents.report import write_report
from blockpost.nodes.hardware.file import read_hardware
from blockpost.nodes.hardware.model import LOOPBACK, Carriage, Hardware
from blockpost.nodes.hardware.probing import probe
from blockpost.nodes.main.feed import ONLY_WATCHED
from blockpost.nodes.main.situation import situation_file
from blockpost.nodes.node import Ends, Mode, Policy, Setup
from blockpost.nodes.runtime.clock import FASTEST_SPEED
from blockpost.nodes.runtime.collector import spare_the_collector
from blockpost.nodes.runtime.run import check_outages, prepare_folder
from blockpost.nodes.runtime.run import run as run_centre
from blockpost.topology import loading
from blockpost.topology.clock import following, format_time, parse_time
from blockpost.topology.errors import InputError
from blockpost.topology.native.folder import write_draft
from blockpost.topology.routes import conflicts

commands = typer.Typer()

ScenarioArgument = Annotated[str, typer.Argument(help="A bundled name, a scenario file, or a TS2 or RailJSON file.")]


@commands.command()
def run(
    scenario: Annotated[
        str | None,
        typer.Argument(help="A bundled name, a scenario file, or a TS2 or RailJSON file; or give --deployment."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where results go. [default: a new folder in runs/]")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Chooses the random delays and dwell times. [default: 0]")
    ] = None,
    speed: Annotated[
        str | None,
        typer.Option(metavar="N|max", help="N times real time, or virtual time. [default: max, unless links are real]"),
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="HH:MM", help="Stop at this railway time.")] = None,
    in_process: Annotated[bool, typer.Option("--in-process", help="Run all nodes in one process.")] = False,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Scripted events, besides the scenario's.")
    ] = None,
    mode: Annotated[
        Mode | None, typer.Option(help="Who decides: main, the dispatcher, or local operators. [default: auto]")
    ] = None,
    policy: Annotated[Policy | None, typer.Option(help="How conflicts are settled. [default: optimise]")] = None,
    save_situation: Annotated[
        list[str] | None, typer.Option(metavar="HH:MM", help="Write the traffic then as a DISPLIB problem. Repeatable.")
    ] = None,
    link: Annotated[Carriage, typer.Option(help="What carries the field links.")] = Carriage.ZMQ,
    hardware_file: Annotated[
        Path | None, typer.Option("--hardware", metavar="FILE", help="Real links and devices, area by area.")
    ] = None,
    deployment_file: Annotated[
        Path | None, typer.Option("--deployment", metavar="FILE", help="Rehearse this deployment on this machine.")
    ] = None,
    console: Annotated[bool, typer.Option("--console", help="Serve the dispatcher's console.")] = False,
    port: PortOption = None,
    host: HostOption = None,
) -> None:
    """Run the centre until the last train is done."""
    if deployment_file:
        if scenario or hardware_file or link is not Carriage.ZMQ:
            raise InputError(f"--deployment: {deployment_file} gives the scenario and the links, so leave those out")
        given = {"seed": seed, "until": until, "mode": mode and mode.value, "policy": policy and policy.value}
        rehearsal = _rehearsal(deployment_file, events, speed, given)
        loaded, deployment = rehearsal.loaded, rehearsal.deployment
        hardware, setup = deployment.hardware, deployment.setup
        pace = _pace(speed) if speed else setup.speed
    elif scenario:
        pace, rehearsal, loaded = _pace(speed or "max"), None, loading.load(scenario, events)
        hardware = read_hardware(hardware_file, loaded.scenario.layout, link)
        until_ms = None if until is None else _moment_ms("--until", until, loaded.scenario.start_ms)
        setup = Setup(loaded.scenario, seed or 0, until_ms, mode=mode or Mode.AUTO, policy=policy or Policy.OPTIMISE)
    else:
        raise InputError("give a SCENARIO, or --deployment FILE; `blockpost examples` lists the bundled scenarios")
    if hardware.is_real:
        pace = _real_pace(hardware, pace, speed, in_process)
    if pace is None or in_process:  # which have a network of their own
        rehearsal = None
    probe(hardware, loaded.scenario)
    save_at_ms = tuple(_moment_ms("--save-situation", time, loaded.scenario.start_ms) for time in save_situation or ())
    door = open_door(host or LOOPBACK, port) if console or port is not None or host else None
    if door and len(hardware.external("centre")) == len(loaded.scenario.layout.areas):
        raise InputError(f"--console: {hardware_file} makes the whole centre external, so there is none here to show")
    ends = Ends.WHEN_DONE if door and pace else Ends.WHEN_STUCK
    setup = replace(setup, speed=pace, save_at_ms=save_at_ms, has_console=door is not None, ends=ends)
    check_outages(setup, hardware)
    printing.warnings(loaded.warnings + [ONLY_WATCHED] * (door is not None and pace is None))

    spare_the_collector()
    stop = stop_on_signals()
    folder = prepare_folder(out, loaded.draft)
    if rehearsal:
        print(f"For `blockpost status`, the nodes are as in {write_rehearsed(rehearsal, folder)}", flush=True)
    if door:
        printing.console_address(door.address)
    with console_beside(door, folder) if door else nullcontext(), printing.progress_bar(loaded.scenario) as progress:
        summary = run_centre(
            setup, folder, in_process, progress, stop, hardware, rehearsal.deployment if rehearsal else None
        )
    try:
        report = write_report(folder, loaded.scenario)
    except InputError as error:  # as on a full disk, which must not hide how far the run came
        report = None
        summary["problems"].append(str(error))
    unsaved = [at_ms for at_ms in save_at_ms if not (folder / situation_file(at_ms)).exists()]
    printing.warnings([f"--save-situation: the run ended before {format_time(at_ms)}" for at_ms in unsaved])
    printing.summary(summary, folder, report)
    if summary["problems"]:
        raise typer.Exit(FAILED)
    if summary["outcome"] == "interrupted":
        raise typer.Exit(INTERRUPTED)


def _rehearsal(file: Path, events: Path | None, speed: str | None, given: dict[str, Any]) -> Read:
    """What is given on the command line takes the place of what the file has."""
    given = given | {"speed": speed and _pace(speed), "events": events and str(events.absolute())}
    tables = replace_keys(read_file(file), **{key: value for key, value in given.items() if value is not None})
    return on_this_machine(read_deployment(file, tables))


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
    file: Annotated[str, typer.Argument(help="A TS2 or RailJSON file; or any scenario, to get a copy to edit.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where scenario.toml and timetable.csv go.")],
) -> None:
    """Write a simulation out in Blockpost's own format."""
    loaded = loading.load(file)
    printing.warnings(loaded.warnings)
    print(f"Wrote {write_draft(loaded.draft, out)}")


@commands.command()
def examples() -> None:
    """List the bundled scenarios and yards."""
    from blockpost.topology.yard import bundled_yards

    yards = {name: f"For `blockpost yard`. {description}" for name, description in bundled_yards().items()}
    printing.examples(loading.describe_examples() | yards)
