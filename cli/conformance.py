"""The command that judges an implementation of the protocols."""

import json
import re
import shlex
import sys
from collections.abc import Iterator, Mapping
from enum import StrEnum
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from blockpost.analysis.captures.decoding import printable
from blockpost.cli import principles
from blockpost.cli.process import FAILED, INTERRUPTED, stop_on_signals
from blockpost.harness.conformance import reports
from blockpost.harness.conformance.cases import Case
from blockpost.harness.conformance.options import TEST_TRACK, Options
from blockpost.harness.conformance.runner import Result, Role, cases_of, run_own, run_role
from blockpost.runtime.links.carrier import address_text
from blockpost.runtime.links.model import Link, address_in
from blockpost.topology.errors import InputError, unknown
from blockpost.topology.formats.files import write_whole

commands = typer.Typer()

OWN_SPEED = 200
OWN_TIMEOUT_S = 10
OWN_STEP_TIMEOUT_S = 30  # our interlocking's clock waits for it, so only a hang takes so long
FASTEST_JUDGED = 1000
LONGEST_TIMEOUT_S = 600

_LINKS = "tcp:HOST:PORT, udp:HOST:PORT or serial:DEVICE[@BAUD]. For our own interlocking: sci, modbus or direct."
_NEEDS = {Role.FIELD: ["--link"], Role.COMMS: ["--link", "--bus"], Role.CLIENT: ["--bus"], Role.ELEMENT: ["--hardware"]}
_TAKES = _NEEDS | {Role.FIELD: ["--link", "--scenario", "--area"], Role.COMMS: ["--link", "--bus", "--neighbour"]}


class Subject(StrEnum):
    """The roles of the protocols' suite, and the interlocking, which has the principles test."""

    FIELD = Role.FIELD.value
    COMMS = Role.COMMS.value
    CLIENT = Role.CLIENT.value
    ELEMENT = Role.ELEMENT.value
    INTERLOCKING = "interlocking"


def _text(metavar: str, says: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar=metavar, help=says)
    return option


@commands.command()
def conform(
    subject: Annotated[Subject | None, typer.Argument(metavar="[ROLE]", help=f"One of {', '.join(Subject)}.")] = None,
    layout: Annotated[str | None, typer.Argument(metavar="[SCENARIO]", help="An interlocking's layout.")] = None,
    is_self: Annotated[bool, typer.Option("--self", help="Judge Blockpost's own nodes.")] = False,
    command: Annotated[
        str | None, _text("LINE", "Starts it. May hold {link} {port} {carrier} {bus} {neighbour} {hardware} {speed}.")
    ] = None,
    link: Annotated[str | None, _text("KIND[:WHERE]", _LINKS)] = None,
    bus: Annotated[str | None, _text("ADDRESS", "Where a comms node awaits main, or a client looks for it.")] = None,
    neighbour: Annotated[str | None, _text("ADDRESS", "Where a comms node awaits its neighbour.")] = None,
    hardware: Annotated[Path | None, _text("FILE", "The elements or the interlocking, and how to reach them.")] = None,
    scenario: Annotated[str | None, _text("NAME", f"A field station's layout. [default: {TEST_TRACK}]")] = None,
    area: Annotated[str | None, _text("NAME", "Its area there. [default: the first]")] = None,
    speed: Annotated[float | None, _text("N", "Its clock runs N times as fast as real time. [default: 1]")] = None,
    timeout: Annotated[float | None, _text("SECONDS", "For an answer; twice that to start. [default: 3]")] = None,
    case: Annotated[
        list[str] | None, _text("PATTERN", "A requirement, a rule or a case's name; * is wild. Repeatable.")
    ] = None,
    route: Annotated[list[str] | None, _text("PATTERN", "An interlocking's route; * is wild. Repeatable.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Leave out the cases that take long.")] = False,
    is_list: Annotated[bool, typer.Option("--list", help="List the cases, and run none.")] = False,
    vectors: Annotated[bool, typer.Option("--vectors", help="Print the golden vectors, as JSON.")] = False,
    junit: Annotated[Path | None, _text("FILE", "Write the results as JUnit XML too.")] = None,
    html: Annotated[Path | None, _text("FILE", "Write an interlocking's results as a page too.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Judge a field station, a comms node, a bus client or an SCI element by the specification.

    Or judge an interlocking by the principles test, which is generated from a scenario's control table.
    """
    if vectors:
        sys.stdout.buffer.write(files("blockpost.protocol").joinpath("vectors.json").read_bytes())
        return
    if subject is Subject.INTERLOCKING:
        others = {"--bus": bus, "--neighbour": neighbour, "--scenario": scenario, "--area": area, "--quick": quick}
        _refuse(others, "is not for the role interlocking")
        timeout_s = _within(
            "--timeout", timeout, OWN_STEP_TIMEOUT_S if is_self else Options.timeout_s, LONGEST_TIMEOUT_S
        )
        paced = None if speed is None else _within("--speed", speed, 1, FASTEST_JUDGED)
        target = principles.Target(is_self, link, hardware, _command(command), paced, timeout_s)
        principles.conform(layout, target, route or [], case or [], principles.Output(is_list, as_json, junit, html))
        return
    _refuse(
        {f"SCENARIO ({layout!s:.80})": layout, "--route": route, "--html": html}, "is only for the role interlocking"
    )
    role = None if subject is None else Role(subject.value)
    chosen = _chosen([role] if role else list(Role), case or [], quick)
    if is_list:
        _list(chosen, as_json)
        return
    timeout_s = _within("--timeout", timeout, OWN_TIMEOUT_S if is_self else Options.timeout_s, LONGEST_TIMEOUT_S)
    options = Options(
        command=_command(command),
        link=_link(link),
        bus=_endpoint("--bus", bus),
        neighbour=_endpoint("--neighbour", neighbour),
        hardware=hardware,
        scenario=scenario or TEST_TRACK,
        area=area,
        speed=_within("--speed", speed, OWN_SPEED if is_self else Options.speed, FASTEST_JUDGED),
        timeout_s=timeout_s,
        start_s=timeout_s,
    )
    places = {"--link": link, "--bus": bus, "--neighbour": neighbour, "--hardware": hardware}
    places |= {"--scenario": scenario, "--area": area}
    _check(role, is_self, options, [option for option, value in places.items() if value])
    stop = stop_on_signals()
    coming = run_own(chosen, options, stop) if is_self else run_role(*chosen.popitem(), options, stop)
    if _report(coming, junit, as_json)["failed"]:
        raise typer.Exit(FAILED)
    if stop.is_set():
        raise typer.Exit(INTERRUPTED)


def _refuse(given: Mapping[str, object], why: str) -> None:
    if wrong := [option for option, value in given.items() if value]:
        raise InputError(f"{wrong[0]}: {why}")


def _report(coming: Iterator[Result], junit: Path | None, as_json: bool) -> dict[str, int]:
    """Returns how many there are of each outcome."""
    if junit:
        write_whole(junit, reports.as_junit([]))  # so that a bad path shows now
    results = []
    for result in coming:
        results.append(result)
        if not as_json:
            _show(result)
    if junit:
        write_whole(junit, reports.as_junit(results))
    counts = reports.counts(results)
    totals = ", ".join(f"{count} {outcome}" for outcome, count in counts.items() if count or outcome == "failed")
    print(reports.as_json(results) if as_json else totals)
    return counts


def _show(result: Result) -> None:
    why = f": {printable(result.reason)}" if result.outcome == "skipped" else ""
    word = result.outcome.upper() if result.outcome == "failed" else result.outcome
    if result.outcome != "not run":
        print(f"{word:<7} {result.requirement:<5} {result.role}/{result.case}{why}", flush=True)
    if result.outcome == "failed":
        print("".join(f"    {line}\n" for line in reports.explanation(result)), flush=True)


def _chosen(roles: list[Role], patterns: list[str], is_quick: bool) -> dict[Role, list[Case]]:
    for pattern in patterns:
        if not any(cases_of(role, [pattern], is_quick) for role in roles):
            names = [
                name
                for role in roles
                for case in cases_of(role, (), is_quick)
                for name in (case.name, case.requirement)
            ]
            raise InputError(f"--case: {unknown('case', pattern, names)}")
    return {role: cases for role in roles if (cases := cases_of(role, patterns, is_quick))}


def _list(chosen: dict[Role, list[Case]], as_json: bool) -> None:
    listed = [(role, case) for role, cases in chosen.items() for case in cases]
    if as_json:
        rows = [
            {"role": role, "case": c.name, "requirement": c.requirement, "is_long": c.is_long} for role, c in listed
        ]
        print(json.dumps({"format": reports.FORMAT, "cases": rows}, indent=2))
    else:
        print("\n".join(f"{c.requirement:<5} {role}/{c.name}{' (long)' * c.is_long}" for role, c in listed))


def _check(role: Role | None, is_self: bool, options: Options, given: list[str]) -> None:
    if is_self:
        if options.command or set(given) - {"--link"} or (options.link and options.link.field):
            raise InputError("--self: Blockpost's own nodes need no command or address; only --link KIND may be given")
    elif role is None:
        raise InputError(f"give a role ({', '.join(Subject)}) and its --command or its address; or --self")
    elif wrong := [option for option in given if option not in _TAKES[role]]:
        raise InputError(f"{wrong[0]}: is not for the role {role}, which takes {', '.join(_TAKES[role])}")
    elif not options.command and (not set(_NEEDS[role]) <= set(given) or (options.link and not options.link.field)):
        raise InputError(f"{role}: give the --command that starts it, or where it is by {' and '.join(_NEEDS[role])}")


def _command(line: str | None) -> tuple[str, ...]:
    try:
        return tuple(shlex.split(line or ""))
    except ValueError as error:
        raise InputError(f"--command: {str(error).lower()}") from None


def _link(text: str | None) -> Link | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(?i:(tcp|udp|serial))(?::(?://)?(.+?)(?:@([0-9]{2,7}))?)?", text)):
        raise InputError(f"--link: {text!r:.80} is not tcp:HOST:PORT, udp:HOST:PORT or serial:DEVICE[@BAUD]")
    kind, where, baud = match[1].lower(), match[2], match[3] and int(match[3])
    try:
        place = where if kind == "serial" or not where else address_text(address_in(where))
        return msgspec.convert({"kind": kind, "field": place, "baud": baud}, Link)
    except ValueError as error:
        raise InputError(f"--link: {error}") from None


def _endpoint(option: str, text: str | None) -> str | None:
    try:
        return text and f"tcp://{address_text(address_in(text.removeprefix('tcp://')))}"
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _within(option: str, value: float | None, usual: float, most: float) -> float:
    if value is not None and not 0.1 <= value <= most:
        raise InputError(f"{option}: {value:g} is not from 0.1 to {most:g}")
    return value or usual
