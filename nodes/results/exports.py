"""A run's movements as tables: what the field saw, and what the centre believed."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

from blockpost.nodes.results.databases import JOURNAL, TRUTH
from blockpost.topology.native.rows import as_cell


class Occupation(NamedTuple):
    unit: str
    train: str
    section: str
    enter_ms: int
    leave_ms: int | None


class Step(NamedTuple):
    at_ms: int
    train: str
    section: str


def occupancy(folder: Path) -> list[Occupation]:
    """In order of entering."""
    rows: list[Occupation] = []
    unfinished: dict[tuple[str, str], int] = {}
    query = "SELECT at_ms, kind, subject, unit, value FROM events WHERE kind IN ('enter', 'leave') ORDER BY rowid"
    with TRUTH.open(folder) as truth:
        for at_ms, kind, section, unit, train in truth.execute(query):
            if kind == "enter":
                unfinished[unit, section] = len(rows)
                rows.append(Occupation(unit, train, section, at_ms, None))
            elif (index := unfinished.pop((unit, section), None)) is not None:
                rows[index] = Occupation(*rows[index][:4], at_ms)
    return rows


def tracking(folder: Path) -> list[Step]:
    with JOURNAL.open(folder) as journal:
        return list(map(Step._make, journal.execute("SELECT at_ms, train, section FROM steps ORDER BY at_ms, rowid")))


def write_occupancy(folder: Path, out: TextIO) -> None:
    rows = [(*row[:3], _seconds(row.enter_ms), _seconds(row.leave_ms)) for row in occupancy(folder)]
    _write(out, ("unit", "train", "section", "enter_s", "leave_s"), rows)


def write_tracking(folder: Path, out: TextIO) -> None:
    _write(out, ("time_s", "train", "section"), [(_seconds(step.at_ms), *step[1:]) for step in tracking(folder)])


def _seconds(at_ms: int | None) -> str:
    return "" if at_ms is None else f"{at_ms / 1000:.3f}"


def _write(out: TextIO, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([as_cell(value) for value in row] for row in rows)
