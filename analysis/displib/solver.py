"""One problem from file to file, within a time limit."""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from random import Random
from threading import Event

from blockpost.analysis.displib import files
from blockpost.analysis.displib.first_plan import FirstPlans, InfeasibleError
from blockpost.analysis.displib.search import Search
from blockpost.analysis.displib.translation import Translation
from blockpost.analysis.displib.verifier import verify
from blockpost.ext.scheduling.plan import Plan
from blockpost.topology.errors import InputError

REPORT_EVERY_S = 0.25
LONG_SEARCH_S = 5
LEAST_FIRST_SEARCH_S = 0.1  # of processor time, since starting up may have taken all of a short limit
SPARE_S, SPARE_SHARE = 0.12, 0.02  # kept back for the process to end in, and for a busy machine


class Status(StrEnum):
    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    NONE_FOUND = "none-found"


@dataclass(frozen=True)
class Answer:
    status: Status
    objective_value: int | None = None
    first_solution_s: float | None = None  # from when the problem had been parsed
    infeasible_trains: list[int] = field(default_factory=list)


def solve(
    source: Path, out: Path, deadline_s: float, threads: int, seed: int, progress: Callable[[int], None], stop: Event
) -> Answer:
    """`deadline_s` is on the monotonic clock. Setting `stop` ends the search, and keeps the best. Raises InputError."""
    started_s = time.monotonic()
    problem = files.read_problem(source)
    parsed_s = time.monotonic()
    if out.is_dir() or (out.exists() and out.samefile(source)):
        raise InputError(f"{out}: is {'a folder' if out.is_dir() else 'the problem'}; --out names the solution's file")
    translation = Translation(problem)
    # Checking and writing a solution take less time than reading and translating its problem did.
    deadline_s -= SPARE_S + SPARE_SHARE * min(max(deadline_s - parsed_s, 0), 60) + (time.monotonic() - started_s) / 2
    firsts = FirstPlans(problem, translation.trains)
    least_s = time.thread_time() + LEAST_FIRST_SEARCH_S

    def gives_up() -> bool:
        return stop.is_set() or (time.monotonic() >= deadline_s and time.thread_time() >= least_s)

    try:
        first = firsts.find(Random(seed), gives_up)
    except InfeasibleError as error:
        return Answer(Status.INFEASIBLE, infeasible_trains=error.trains)
    if first is None:
        return Answer(Status.NONE_FOUND)

    def save(plan: Plan) -> int:
        solution = translation.solution(plan)
        verify(problem, solution)
        files.write(solution, out)
        return solution.objective_value

    # Saving the first one shows up a bad --out before a long search. A pipe can take only one.
    if deadline_s - time.monotonic() > LONG_SEARCH_S and (out.is_file() or not out.exists()):
        save(first)
    first_solution_s = round(time.monotonic() - parsed_s, 3)
    progress(first.cost())
    search = Search(first, firsts, deadline_s, stop)
    _run(search, threads, seed, progress)
    return Answer(Status.OPTIMAL if search.is_optimal else Status.FEASIBLE, save(search.best), first_solution_s)


def _run(search: Search, threads: int, seed: int, progress: Callable[[int], None]) -> None:
    with ThreadPoolExecutor(threads) as pool:
        running = {pool.submit(search.work, Random(f"{seed}/{thread}"), thread) for thread in range(threads)}
        try:
            while running:
                finished, running = wait(running, REPORT_EVERY_S, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                progress(search.cheapest_seen)
        finally:
            search.abandon()
