"""What the commands show. Names from users' files are printed as they are, never read as markup."""

import shlex
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from blockpost.analysis.captures.decoding import printable
from blockpost.analysis.reports.incidents import interlocking_text
from blockpost.analysis.scoring.listed_violations import Listed, ListedViolation, listed_in
from blockpost.analysis.scoring.timer_lateness import BEHIND_S, OVERRUN_MS
from blockpost.cli.process import print_errors
from blockpost.nodes.base.options import Policy
from blockpost.nodes.base.wiring import FIELD
from blockpost.runtime.host import RUN, Reporter
from blockpost.runtime.links.carrier import address_text
from blockpost.runtime.recovery.verification import NodeVerification
from blockpost.runtime.release import RELEASE, release_name
from blockpost.topology.model.railway_time import format_time
from blockpost.topology.model.scenario import Scenario

MOST_LINES_SHOWN = 20
MOST_TRAINS_NAMED = 10
MOST_PASSES_NAMED = 3
MOST_ACCIDENTS_EXPLAINED = 3

_OUTCOMES = {
    "completed": "every train is done",
    "stopped": "stopped at the time asked for",
    "interrupted": "interrupted",
    "stuck": "some trains cannot finish",
    "accident": "there has been an accident",
    "crashed": "a node has crashed",
}


def _console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def warnings(messages: list[str]) -> None:
    for message in _shortened(messages, "`blockpost check --json` lists them all"):
        print(f"warning: {message}", file=sys.stderr)


def _shortened(lines: list[str], where: str) -> list[str]:
    hidden = len(lines) - MOST_LINES_SHOWN
    return lines if hidden <= 0 else [*lines[:MOST_LINES_SHOWN], f"... and {hidden} more; {where}"]


def pairs(rows: dict[str, str]) -> None:
    width = max(map(len, rows))
    for label, value in rows.items():
        print(f"  {label:<{width}}  {value}")


def counts(name: str, found: dict[str, int]) -> None:
    print(f"{name} is valid.")
    pairs({label.capitalize(): f"{count:,}" for label, count in found.items()})


def examples(descriptions: dict[str, str]) -> None:
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column(style="bold", no_wrap=True)
    for name, description in descriptions.items():
        table.add_row(name, description)
    _console().print(table)


def health(nodes: list[dict[str, Any]]) -> None:
    table = Table("Node", "Host", "State", "Time", "Restarts", "Problems", box=None, pad_edge=False)
    for node in nodes:
        time = format_time(node["now_ms"]) if isinstance(node.get("now_ms"), int) else ""
        cells = node["name"], node["host"], node["state"], time, node.get("restarts", ""), "; ".join(node["problems"])
        table.add_row(*(printable(str(cell)) for cell in cells))
    _console().print(table)


def console_address(address: str) -> None:
    print(f"The console is at {address} (Ctrl-C stops it)", flush=True)


def feed_address(address: str, topic: str, awaits_reader: bool) -> None:
    waits = "; the run starts when a reader subscribes" * awaits_reader
    print(f"The describer feed is at {address} ({topic}){waits}", flush=True)


def replay_opens_at(violation: ListedViolation) -> None:
    print(f"It opens just before the first violation: {printable(str(violation))}", flush=True)


def verifications(found: Iterable[NodeVerification]) -> bool:
    """Prints each as it comes. True if no node differs."""
    differences = []
    for node, inputs, messages, rows, is_whole, difference, release in found:
        verdict = "differs" if difference else "the same" if is_whole else "the same, as far as it was recorded"
        maker = "" if release == RELEASE else f"; recorded by {release_name(release)}"
        print(f"{node}: {verdict} ({inputs:,} inputs, {messages:,} messages, {rows:,} rows{maker})", flush=True)
        if difference and maker:
            difference += f"{maker}, and this is {RELEASE}, which may behave differently. The journal still opens"
        differences += [f"node {node}: {difference}"] if difference else []
    print_errors(differences)
    return not differences


@contextmanager
def progress_bar(scenario: Scenario) -> Iterator[Reporter]:
    """Drawn only on a terminal. What it returns also says what else a run has to say while it lasts."""
    console = _console(stderr=True)
    clock, trains = TextColumn("{task.fields[clock]}"), TextColumn("{task.completed:.0f}/{task.total} trains")
    columns = (TextColumn("{task.description}", markup=False), clock, BarColumn(), trains, TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(scenario.name, total=len(scenario.units), clock=format_time(scenario.start_ms))

        has_warned = False

        def update(node: str, report: dict[str, Any]) -> None:
            nonlocal has_warned
            if node == RUN:
                for area, address in report["links"].items():
                    print(f"The link of area {area} is at {address}", flush=True)
                if (external := report["interlocking"]) and not external.is_own:
                    where = address_text(external.listen)
                    print(f"The railway listens for its interlocking at {where}, by {external.kind.label}", flush=True)
            elif report["timing"]["behind_s"] > BEHIND_S and not has_warned:
                has_warned, behind = True, f"{node} has fallen {report['timing']['behind_s']:.1f} s behind"
                warnings([f"this machine cannot keep up: {behind}; try a lower --speed"])
            if node == FIELD:
                bar.update(task, completed=report["completed"], clock=format_time(report["now_ms"]))

        yield update


@contextmanager
def counter(label: str, total: int) -> Iterator[Callable[[], None]]:
    """Drawn only on a terminal. What it returns counts one."""
    console = _console(stderr=True)
    columns = (TextColumn(label), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=total)
        yield lambda: bar.advance(task)


@contextmanager
def stages() -> Iterator[Callable[[str, float], None]]:
    """Drawn only on a terminal. What it returns takes what is being done, and the share of the whole that is done."""
    console = _console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Reading", total=1)
        yield lambda doing, share: bar.update(task, description=doing, completed=share)


def _pacing(figures: dict[str, Any]) -> dict[str, str]:
    rows = {}
    if timing := figures.get("timing"):
        late = ", ".join(f"{key} {value:,.1f}" for key, value in timing["late_ms"].items())
        rows["Lateness"] = f"{late} ms; {timing['overruns']:,} of {timing['timers']:,} timers over {OVERRUN_MS} ms"
    for name, device in figures.get("devices", {}).items():
        counts = f"{device['connections']:,} connections, {sum(device['rejected'].values()):,} datagrams rejected"
        rows[f"Device {name}"] = f"{device['state']} at the end; {counts}"
    if "interlocking" in figures:
        rows["Interlocking"] = interlocking_text(figures["interlocking"])
    return rows


def _overdue(late_s: dict[str, float]) -> dict[str, str]:
    named = [f"{train} by {seconds:,.0f} s" for train, seconds in late_s.items()]
    if (hidden := len(named) - MOST_TRAINS_NAMED) > 0:
        named[MOST_TRAINS_NAMED:] = [f"and {hidden:,} more in summary.json"]
    return {"Overdue": ", ".join(named)} if named else {}


def _passed_at_stop(count: int, listed: list[dict[str, Any]]) -> dict[str, str]:
    named = [
        f"train {one['train']} passed {one['signal']} at {format_time(round(one['time_s'] * 1000))}, "
        f"at {one['speed_kmh']:.0f} km/h"
        for one in listed[:MOST_PASSES_NAMED]
    ]
    named += [f"and {count - len(named):,} more"] * (count > len(named))
    return {"Signals": f"{count:,} passed at stop: {'; '.join(named)}"} if count else {}


def _plug_in(policy: str, counts: dict[str, Any]) -> dict[str, str]:
    if policy in [*Policy]:
        return {}
    causes = ", ".join(f"{count:,} {cause}" for cause, count in counts["refused_by_cause"].items() if count)
    text = f"{counts['used']:,} plans used, {counts['refused']:,} refused"
    text += f" ({causes}; the alarms say why)" * bool(causes)
    return {"Plug-in": text + f", {counts['skipped']:,} skipped after late answers" * bool(counts["skipped"])}


def _violations(listed: Listed, folder: Path) -> None:
    if not listed.violations:
        return
    for one in listed.foremost(MOST_ACCIDENTS_EXPLAINED):
        print(f"\n{'First violation' if one is listed.violations[0] else 'Accident'}: {printable(str(one))}")
        rows = {"Rule": one.rule, "Section": printable(one.section or "none")}
        orders = [printable(str(order)) for order in one.orders]
        pairs(rows | {"After": f"\n{'':11}".join(orders)} if orders else rows)
    print(f"\n`blockpost replay {shlex.quote(str(folder))}` opens just before the first violation.")


def summary(figures: dict[str, Any], folder: Path, report: Path | None) -> None:
    trains, tracking, delay, telegrams = (figures[key] for key in ("trains", "tracking", "delay_s", "telegrams"))
    processes = len({node["pid"] for node in figures["nodes"]})
    unfinished = "".join(f", {trains[key]:,} {key}" for key in ("stuck", "overdue") if trains[key])
    calls = f", {tracking['calls']:,} telephone call{'s' * (tracking['calls'] > 1)}" if tracking["calls"] else ""
    restarts = ", ".join(f"{node['name']} {node['restarts']}" for node in figures["nodes"] if node["restarts"])
    listed = listed_in(figures)
    accidents = (
        f", {count:,} of them {'an accident' if count == 1 else 'accidents'}"
        if (count := len(listed.accidents))
        else ""
    )
    print(f"{figures['scenario']}: {_OUTCOMES[figures['outcome']]}.")
    pairs(
        {
            "Trains": f"{trains['completed']:,} of {trains['scheduled']:,} completed{unfinished}",
            **_overdue(figures["overdue_s"]),
            "Safety": f"{figures['safety_violations']:,} violations" + accidents,
            **_passed_at_stop(figures["signals_passed_at_stop"], figures["passed_at_stop"]),
            "Tracking": f"{tracking['steps']:,} steps, {tracking['wrong']:,} wrong, {tracking['missed']:,} missed, "
            f"{tracking['asked']:,} questions{calls}",
            "Delay": f"mean {delay['mean']:,.0f} s, worst {delay['max']:,.0f} s, "
            f"weighted {delay['weighted'] / 60:,.0f} min",
            **_plug_in(figures["policy"], figures["plug_in"]),
            "Telegrams": f"{telegrams['sent']:,} sent, {telegrams['rejected']:,} rejected",
            "Alarms": f"{figures['alarms']:,}",
            "Time": f"{format_time(round(figures['simulated_s'] * 1000))} of railway in {figures['wall_s']:.1f} s, "
            f"{len(figures['nodes'])} nodes in {processes} process{'es' * (processes > 1)}",
            **({"Restarts": restarts} if restarts else {}),
            **_pacing(figures),
            "Digest": figures["digest"][:16],
            "Results": str(folder),
            **({"Report": str(report)} if report else {}),
        }
    )
    _violations(listed, folder)
    sys.stdout.flush()
    print_errors(_shortened(figures["problems"], "see summary.json"))
