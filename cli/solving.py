"""The commands for DISPLIB files."""

import gc
import json
import math
import sys
import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from blockpost.analysis.displib import files, solver, verifier
from blockpost.analysis.displib.solver import Status
from blockpost.cli import STARTED_S
from blockpost.cli.process import FAILED, cores, print_errors, stop_on_signals
from blockpost.topology.errors import InputError, some

MOST_THREADS = 64
MOST_THREADS_BY_DEFAULT = 8

commands = typer.Typer()

ProblemArgument = Annotated[Path, typer.Argument(help="A DISPLIB problem: JSON, or gzipped JSON.")]


@commands.command()
def solve(
    problem: ProblemArgument,
    out: Annotated[Path, typer.Option(metavar="SOLUTION", help="The file to write; gzipped if it ends in .gz.")],
    time_limit: Annotated[float, typer.Option(metavar="S", help="Seconds for the whole command.")] = 60,
    threads: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=MOST_THREADS, help="[default: one a core, up to 8]")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Chooses the search's random numbers.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the answer as JSON.")] = False,
) -> None:
    """Solve a train dispatching problem. Ctrl-C stops, and keeps the best solution."""
    if not 0 < time_limit < math.inf:
        raise InputError(f"--time-limit: {time_limit:g} is not a number of seconds above 0")
    gc.disable()  # a problem is many small objects with no cycles, which it would scan again and again
    stop, shown = stop_on_signals(), math.inf

    def progress(value: int) -> None:
        nonlocal shown
        if value < shown:
            print(f"{time.monotonic() - STARTED_S:7.2f} s  objective {value}", file=sys.stderr, flush=True)
            shown = value

    threads = threads or min(cores(), MOST_THREADS_BY_DEFAULT)
    answer = solver.solve(problem, out, STARTED_S + time_limit, threads, seed, progress, stop)
    if as_json:
        print(json.dumps(asdict(answer), indent=2))
    if answer.status is Status.INFEASIBLE:
        trains = answer.infeasible_trains
        who = f"train {trains[0]} has" if len(trains) == 1 else f"trains {some(map(str, trains), 10)} have"
        print_errors([f"{problem}: infeasible: {who} no plan even with the railway otherwise empty"])
    elif answer.status is Status.NONE_FOUND:
        ending = "before the interruption" if stop.is_set() else f"in {time_limit:g} s"
        print_errors([f"{problem}: none found {ending}, though a solution may exist"])
    elif not as_json:
        quality = "optimal" if answer.status is Status.OPTIMAL else "the best found"
        print(f"Wrote {out}: objective {answer.objective_value}, {quality}.")
    if answer.objective_value is None:
        raise typer.Exit(FAILED)


@commands.command()
def verify(problem: ProblemArgument, solution: Annotated[Path, typer.Argument(help="A solution to it.")]) -> None:
    """Check a DISPLIB solution, and its objective value."""
    posed, claimed = files.read_problem(problem), files.read_solution(solution)
    try:
        verifier.verify(posed, claimed)
    except verifier.BrokenRuleError as error:
        print_errors([f"{solution}: {error}"])
        raise typer.Exit(FAILED) from None
    print(f"{solution} is feasible, with objective {claimed.objective_value}.")
