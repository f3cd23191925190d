"""`conform interlocking`: the principles test."""

import json
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import typer

from blockpost.analysis.captures.decoding import printable
from blockpost.cli import printing
from blockpost.cli.process import FAILED, INTERRUPTED, stop_on_signals
from blockpost.harness.principles import own, reports
from blockpost.harness.principles.cases import Case
from blockpost.harness.principles.runner import Result, generate, run
from blockpost.harness.principles.table import Table
from blockpost.harness.principles.wire import OverWire, WireOptions
from blockpost.runtime.links.file import read_hardware
from blockpost.runtime.links.model import ExternalInterlocking
from blockpost.topology.errors import InputError, unknown
from blockpost.topology.formats import loading
from blockpost.topology.formats.files import write_whole
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.scopes import scope_of

MOST_EXPLAINED = 10  # failures, on the terminal


class Target(NamedTuple):
    is_self: bool
    link: str | None
    hardware: Path | None
    command: Sequence[str]
    speed: float | None
    timeout_s: float


class Output(NamedTuple):
    is_list: bool
    as_json: bool
    junit: Path | None
    html: Path | None


def conform(scenario: str | None, target: Target, routes: list[str], rules: list[str], output: Output) -> None:
    if scenario is None:
        raise InputError("interlocking: give the scenario, as in `blockpost conform interlocking junction-town --self`")
    _check(target, output)
    loaded = loading.load(scenario)
    printing.warnings(loaded.warnings)
    infrastructure, name = loaded.scenario.infrastructure, loaded.scenario.name
    external = _external(target.hardware, infrastructure) if target.hardware else None
    scope = external.scope if external else scope_of(infrastructure, infrastructure.layout.areas)
    cases = generate(Table(infrastructure, scope), routes, rules)
    if output.is_list:
        _list(infrastructure, cases, output.as_json)
        return
    if not cases:
        raise InputError(f"{scenario}: there is no case to run; --list shows those of each route")
    _refuse_to_replace([loading.find(scenario, Path()), target.hardware], output)
    _write(name, "no interlocking", [], output)  # so that a bad path shows now
    stop = stop_on_signals()
    options = WireOptions(_command(scenario, target), target.speed, target.timeout_s)
    if external:
        with closing(OverWire(infrastructure, external, options, stop)) as wire:
            results = _follow(run(infrastructure, wire, cases, stop), output.as_json)
        tested = f"an interlocking {wire.description}"
    else:
        test = own.OwnTest(scenario, infrastructure, target.link, options)
        with closing(test.run(cases, stop)) as coming:
            results = _follow(coming, output.as_json)
        tested = f"Blockpost's own interlocking {test.description}"
    _write(name, tested, results, output)
    counts = reports.counts(results)
    totals = ", ".join(f"{count} {outcome}" for outcome, count in counts.items() if count or outcome == "failed")
    print(reports.as_json(name, tested, results) if output.as_json else f"Tested {tested}.\n{totals}")
    if counts["failed"]:
        raise typer.Exit(FAILED)
    if stop.is_set():
        raise typer.Exit(INTERRUPTED)


def _check(target: Target, output: Output) -> None:
    if not target.is_self:
        if target.link:
            raise InputError("--link: is for --self; the hardware file says how another interlocking is reached")
        if not target.hardware and not output.is_list:
            raise InputError("interlocking: give --self, or the --hardware file that names your interlocking")
    elif target.hardware or target.command:
        raise InputError("--self: Blockpost's own interlocking needs no --hardware or --command")
    elif target.link and target.link not in own.LINKS:
        raise InputError(f"--link: {unknown('link', target.link, own.LINKS)}")
    elif target.link == own.DIRECT and target.speed:
        raise InputError("--speed: a direct link has no real time")


def _external(hardware: Path, infrastructure: Infrastructure) -> ExternalInterlocking:
    if (external := read_hardware(hardware, infrastructure).external_interlocking) is None:
        raise InputError(f"{hardware}: there is no [external_interlocking] table")
    return external


def _command(scenario: str, target: Target) -> list[str]:
    values = {"{hardware}": target.hardware, "{scenario}": scenario, "{speed}": f"{target.speed or 1:g}"}
    command = list(target.command)
    for placeholder, value in values.items():
        command = [word.replace(placeholder, str(value)) for word in command]
    return command


def _list(infrastructure: Infrastructure, cases: list[tuple[int, Case]], as_json: bool) -> None:
    rows = [{"route": infrastructure.layout.routes[n].id, "case": c.name, "rule": c.rule.id} for n, c in cases]
    if as_json:
        print(json.dumps({"format": reports.FORMAT, "cases": rows}, indent=2))
    else:
        print("\n".join(f"{row['rule']:<5} {printable(row['route'])}/{row['case']}" for row in rows))


def _follow(coming: Iterable[Result], as_json: bool) -> list[Result]:
    """Prints each failure as it comes, and a line for each route."""
    results: list[Result] = []
    of_route: list[Result] = []
    failures = 0
    for result in coming:
        if not as_json and of_route and of_route[0].route != result.route:
            _show_route(of_route)
            of_route = []
        results.append(result)
        of_route.append(result)
        if not as_json and result.outcome == "failed":
            failures += 1
            lines = reports.explanation(result)[1 : None if failures <= MOST_EXPLAINED else 4]
            print(f"FAILED  {result.rule:<5} {printable(result.route)}/{result.case}")
            print("".join(f"    {line}\n" for line in lines), flush=True)
    if not as_json:
        _show_route(of_route)
        for reason in dict.fromkeys(result.reason for result in results if result.outcome == "not run"):
            print(f"Some cases were not run, because {printable(reason)}")
    return results


def _show_route(results: list[Result]) -> None:
    counts = reports.counts(results)
    if counts["not run"] < len(results):
        totals = ", ".join(f"{count} {outcome}" for outcome, count in counts.items() if count)
        print(f"{printable(results[0].route)}: {totals}", flush=True)


def _refuse_to_replace(inputs: list[Path | None], output: Output) -> None:
    for option, path in (("--junit", output.junit), ("--html", output.html)):
        if path and path.resolve() in [one.resolve() for one in inputs if one]:
            raise InputError(f"{option}: {path} is one of the test's inputs; give another file")


def _write(scenario: str, tested: str, results: list[Result], output: Output) -> None:
    if output.junit:
        write_whole(output.junit, reports.as_junit(results))
    if output.html:
        write_whole(output.html, reports.as_page(scenario, tested, results))
