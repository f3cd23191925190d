"""The command that runs the centre."""

import math
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer
from msgspec.structs import replace as replace_keys

from blockpost.analysis.describer_feed.messages import TOPIC
from blockpost.analysis.reports.report import write_report
from blockpost.analysis.run_folder.creation import prepare_folder
from blockpost.cli import printing
from blockpost.cli.arguments import HostOption, PortOption, time_ms
from blockpost.cli.policies import PolicyLimitOption, PolicyOption, check_policy, policy_of
from blockpost.cli.process import FAILED, INTERRUPTED, stop_on_signals
from blockpost.console.access import AccessPolicy, listen
from blockpost.console.process import console_process
from blockpost.nodes.base.options import EndCondition, Mode
from blockpost.nodes.main.client_feed import ONLY_WATCHED
from blockpost.nodes.main.situation import situation_file
from blockpost.runtime.config import RunConfig
from blockpost.runtime.deployment.file import LoadedDeployment, read_deployment, read_file
from blockpost.runtime.deployment.rehearsal import on_this_machine, write_rehearsed
from blockpost.runtime.feed.process import FeedPort, feed_process, open_feed_port
from blockpost.runtime.garbage_collection import tune_garbage_collector
from blockpost.runtime.links.config import check_outages
from blockpost.runtime.links.file import read_hardware
from blockpost.runtime.links.model import LOOPBACK, Hardware, InterlockingKind, LinkKind
from blockpost.runtime.links.probing import probe
from blockpost.runtime.paced.clock import FASTEST_SPEED
from blockpost.runtime.run import run as run_centre
from blockpost.topology.errors import InputError
from blockpost.topology.formats import loading
from blockpost.topology.model.railway_time import following, format_time

commands = typer.Typer()


class _Given(NamedTuple):
    """The options that a deployment file has too. None is for one that is not given."""

    events: Path | None
    seed: int | None
    speed: str | None
    until: str | None
    mode: Mode | None
    policy: str | None
    policy_limit_s: float | None


class _Plan(NamedTuple):
    loaded: loading.LoadedScenario
    hardware: Hardware
    config: RunConfig
    rehearsal: LoadedDeployment | None = None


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
    policy: PolicyOption = None,
    policy_limit: PolicyLimitOption = None,
    save_situation: Annotated[
        list[str] | None, typer.Option(metavar="HH:MM", help="Write the traffic then as a DISPLIB problem. Repeatable.")
    ] = None,
    link: Annotated[LinkKind, typer.Option(help="What carries the field links.")] = LinkKind.ZMQ,
    hardware_file: Annotated[
        Path | None, typer.Option("--hardware", metavar="FILE", help="Real links and devices, area by area.")
    ] = None,
    interlocking: Annotated[
        InterlockingKind | None, typer.Option(help="Run our interlocking as a separate process, which speaks this.")
    ] = None,
    deployment_file: Annotated[
        Path | None, typer.Option("--deployment", metavar="FILE", help="Rehearse this deployment on this machine.")
    ] = None,
    console: Annotated[bool, typer.Option("--console", help="Serve the dispatcher's console.")] = False,
    port: PortOption = None,
    host: HostOption = None,
    stomp: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Serve the train describer feed. 0 takes a free port.")
    ] = None,
    stomp_wait: Annotated[
        bool, typer.Option("--stomp-wait", help="Start the run only when the feed has a subscriber.")
    ] = False,
) -> None:
    """Run the centre until the last train is done."""
    given = _Given(events, seed, speed, until, mode, policy, policy_limit)
    if deployment_file:
        if scenario or hardware_file or interlocking or link is not LinkKind.ZMQ:
            raise InputError(f"--deployment: {deployment_file} gives the scenario and the links, so leave those out")
        plan = _of_deployment(deployment_file, given)
    elif scenario:
        plan = _of_scenario(scenario, hardware_file, link, interlocking, given)
    else:
        raise InputError("give a SCENARIO, or --deployment FILE; `blockpost examples` lists the bundled scenarios")
    plan = _for_its_runtime(plan, speed is not None, in_process)
    loaded, hardware, config, _ = plan
    probe(hardware, loaded.scenario)
    save_at_ms = tuple(_moment_ms("--save-situation", time, loaded.scenario.start_ms) for time in save_situation or ())
    access = listen(host or LOOPBACK, port) if console or port is not None or host else None
    if access and len(hardware.external("centre")) == len(loaded.scenario.layout.areas):
        raise InputError(f"--console: {hardware_file} makes the whole centre external, so there is none here to show")
    ends = EndCondition.WHEN_DONE if access and config.speed else EndCondition.WHEN_STUCK
    config = replace(config, save_at_ms=save_at_ms, has_console=access is not None, ends=ends)
    if feed := _feed_port(stomp, stomp_wait, plan):
        config = replace(config, has_console=True, feed_address=feed.address)
    check_outages(config, hardware)
    check_policy(config.plug_in)
    printing.warnings(loaded.warnings)
    if access and config.speed is None:
        printing.warnings([ONLY_WATCHED])
    if not (loaded.scenario.units or access or hardware.is_real):
        printing.warnings(["the scenario has no trains; `blockpost timetable` makes some for any layout"])
    folder, summary = _carry_out(plan._replace(config=config), out, in_process, access, feed)
    _conclude(config, folder, summary)


def _of_scenario(
    scenario: str, hardware_file: Path | None, link: LinkKind, interlocking: InterlockingKind | None, given: _Given
) -> _Plan:
    pace, loaded = _pace(given.speed or "max"), loading.load(scenario, given.events)
    hardware = read_hardware(hardware_file, loaded.scenario.infrastructure, link, interlocking)
    until_ms = None if given.until is None else _moment_ms("--until", given.until, loaded.scenario.start_ms)
    mode, (policy, plug_in) = given.mode or Mode.AUTO, policy_of(given.policy, given.policy_limit_s)
    return _Plan(
        loaded, hardware, RunConfig(loaded.scenario, given.seed or 0, until_ms, pace, mode, policy, plug_in=plug_in)
    )


def _of_deployment(file: Path, given: _Given) -> _Plan:
    """What is given on the command line takes the place of what the file has."""
    pace = _pace(given.speed) if given.speed else None
    keys = {
        "events": given.events and str(given.events.absolute()),
        "seed": given.seed,
        "speed": pace,
        "until": None if given.until is None else format_time(time_ms("--until", given.until)),
        "mode": given.mode and given.mode.value,
        "policy": given.policy,
        "policy_limit_s": given.policy_limit_s,
    }
    tables = replace_keys(read_file(file), **{key: value for key, value in keys.items() if value is not None})
    read = on_this_machine(read_deployment(file, tables))
    config = replace(read.deployment.config, speed=pace) if given.speed else read.deployment.config  # a file has no max
    return _Plan(read.loaded, read.deployment.hardware, config, read)


def _for_its_runtime(plan: _Plan, is_speed_given: bool, in_process: bool) -> _Plan:
    """Real links need processes and a pace. Without those, a rehearsal cannot use its own sockets."""
    if plan.hardware.is_real and in_process:
        raise InputError("--in-process: real links, devices and an external interlocking need separate processes")
    if plan.hardware.is_real and plan.config.speed is None:
        usual = plan.hardware.usual_speed
        if is_speed_given:
            printing.warnings([f"--speed: real links cannot run in virtual time, so the speed is {usual}"])
        return plan._replace(config=replace(plan.config, speed=usual))
    return plan._replace(rehearsal=None) if in_process or plan.config.speed is None else plan


def _feed_port(stomp: str | None, awaits_reader: bool, plan: _Plan) -> FeedPort | None:
    if stomp is None:
        if awaits_reader:
            raise InputError("--stomp-wait: there is no feed to wait on without --stomp PORT")
        return None
    if len(plan.hardware.external("centre")) == len(plan.loaded.scenario.layout.areas):
        raise InputError("--stomp: the whole centre is external, so there is no train describer here")
    port = open_feed_port(stomp, awaits_reader)
    if plan.config.speed is None and not awaits_reader:
        printing.warnings(["--stomp: in virtual time the run may end before a reader connects; add --stomp-wait"])
    return port


def _carry_out(
    plan: _Plan, out: Path | None, in_process: bool, access: AccessPolicy | None, feed_port: FeedPort | None
) -> tuple[Path, dict[str, Any]]:
    """Returns the run's folder and its summary."""
    loaded, hardware, config, rehearsal = plan
    tune_garbage_collector()
    stop = stop_on_signals()
    folder = prepare_folder(out, loaded.draft)
    if rehearsal:
        print(f"For `blockpost status`, the nodes are as in {write_rehearsed(rehearsal, folder)}", flush=True)
    if access:
        printing.console_address(access.address)
    if feed_port:
        printing.feed_address(feed_port.address, TOPIC, feed_port.awaits_reader)
    deployment = rehearsal.deployment if rehearsal else None
    with (
        console_process(access, folder) if access else nullcontext(),
        feed_process(feed_port, folder, stop, printing.warnings) if feed_port else nullcontext() as feed,
        printing.progress_bar(loaded.scenario) as bar,
    ):
        progress = feed.watching(bar) if feed else bar
        return folder, run_centre(config, folder, in_process, progress, stop, hardware, deployment)


def _conclude(config: RunConfig, folder: Path, summary: dict[str, Any]) -> None:
    try:
        report = write_report(folder, config.scenario)
    except InputError as error:  # as on a full disk, which must not hide how far the run came
        report = None
        summary["problems"].append(str(error))
    unsaved = [at_ms for at_ms in config.save_at_ms if not (folder / situation_file(at_ms)).exists()]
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


def _moment_ms(option: str, time: str, start_ms: int) -> int:
    at_ms = following(time_ms(option, time), start_ms)
    if at_ms < start_ms:
        raise InputError(f"{option}: {time} is before the scenario starts, at {format_time(start_ms)}")
    return at_ms
