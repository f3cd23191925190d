"""Reads and writes DISPLIB files, plain or gzipped."""

import gzip
import re
from pathlib import Path
from typing import TypeVar

import msgspec

from blockpost.topology.errors import Diagnostics, InputError, unknown
from blockpost.topology.formats.files import read_text, write_whole
from blockpost.topology.model.displib import Operation, Problem, Solution, encode

LARGEST_FILE_BYTES = 128 * 2**20  # unpacked; the library's files are under a tenth of that
MOST_OPERATIONS = 1_000_000
LATEST_S = 2**35  # these two keep the core's 64-bit sums from overflowing
DEAREST = 2**60

_T = TypeVar("_T", Problem, Solution)


def read_problem(path: Path) -> Problem:
    """Raises InputError."""
    problem, diagnostics = _decode(path, Problem), Diagnostics()
    if sum(map(len, problem.trains)) + len(problem.objective) > MOST_OPERATIONS:
        raise InputError(f"{path}: has more than the limit of {MOST_OPERATIONS:,} operations and components")
    for train, operations in enumerate(problem.trains):
        _check_train(operations, f"{path}, trains[{train}]", diagnostics)
    for index, part in enumerate(problem.objective):
        if part.train >= len(problem.trains):
            diagnostics.error(f"{path}, objective[{index}]", f"there is no train {part.train}")
        elif part.operation >= len(problem.trains[part.train]):
            diagnostics.error(f"{path}, objective[{index}]", f"train {part.train} has no operation {part.operation}")
    diagnostics.raise_errors()

    end_s = horizon_s(problem)
    if end_s > LATEST_S:
        raise InputError(f"{path}: the latest start_lb and all durations add up to more than the limit of 2**35")
    if sum(part.coeff * (end_s + 1) + part.increment for part in problem.objective) > DEAREST:
        raise InputError(f"{path}, objective: the cost could exceed the limit of 2**60; scale it down")
    return problem


def read_solution(path: Path) -> Solution:
    """Raises InputError."""
    return _decode(path, Solution)


def write(content: Problem | Solution, path: Path) -> None:
    """Raises InputError."""
    data = encode(content)
    write_whole(path, gzip.compress(data, 6, mtime=0) if path.suffix.lower() == ".gz" else data)


def horizon_s(problem: Problem) -> int:
    """No event is later than this, unless trains wait for no reason. It allows a second's grace for each."""
    operations = [operation for train in problem.trains for operation in train]
    return (
        max((operation.start_lb for operation in operations), default=0)
        + sum((operation.min_duration or 0) + 1 for operation in operations)
        + sum(use.release_time for operation in operations for use in operation.resources)
    )


def _check_train(operations: list[Operation], place: str, diagnostics: Diagnostics) -> None:
    if not operations:
        diagnostics.error(place, "a train needs at least one operation")
    reached, count = {0}, len(operations)
    for index, operation in enumerate(operations):
        if index not in reached:
            diagnostics.error(f"{place}[{index}]", "no operation leads here, but only the first may be the entry")
        if not operation.successors and index < count - 1:
            diagnostics.error(f"{place}[{index}]", "has no successors, but only the last operation may be the exit")
        for successor in operation.successors:
            if not index < successor < count:
                diagnostics.error(f"{place}[{index}]", f"successor {successor} is not a later operation of this train")
        reached.update(operation.successors)


def _decode(path: Path, kind: type[_T]) -> _T:
    text = read_text(path, LARGEST_FILE_BYTES)
    try:
        return msgspec.json.decode(text, type=kind)
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `$")
        if field := re.fullmatch(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
            cause = unknown("key", field[1][:100], _keys(kind))
        where = f", {place.strip('.`')}" if place else f": is no DISPLIB {kind.__name__.lower()}"
        raise InputError(f"{path}{where}: {cause[0].lower()}{cause[1:200]}") from None
    except msgspec.DecodeError as error:
        offset = re.search(r" \(byte (\d+)\)", str(error))
        line = text.encode().count(b"\n", 0, int(offset[1]) if offset else None) + 1
        raise InputError(f"{path}, line {line}: {error}") from None


def _keys(kind: type) -> list[str]:
    schemas = msgspec.json.schema(kind)["$defs"].values()
    return [key for schema in schemas for key in schema["properties"]]
