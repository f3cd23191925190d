"""A run's movements as tables: what the field saw, and what the centre believed."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

from blockpost.analysis.run_folder.databases import JOURNAL, TRUTH
from blockpost.nodes.base.journal import DescriberStep
from blockpost.nodes.base.truth import SectionEntered, SectionLeft
from blockpost.topology.formats.native.rows import as_cell


class Occupation(NamedTuple):
    unit: str
    train: str
    section: str
    enter_ms: int
    leave_ms: int | None


def occupancy(folder: Path) -> list[Occupation]:
    """In order of entering."""
    rows: list[Occupation] = []
    unfinished: dict[tuple[str, str], int] = {}
    with TRUTH.open(folder) as truth:
        for event in TRUTH.read(truth, SectionEntered, SectionLeft):
            if isinstance(event, SectionEntered):
                unfinished[event.unit, event.section] = len(rows)
                rows.append(Occupation(event.unit, event.train, event.section, event.at_ms, None))
            elif (
                isinstance(event, SectionLeft)
                and (index := unfinished.pop((event.unit, event.section), None)) is not None
            ):
                rows[index] = Occupation(*rows[index][:4], event.at_ms)
    return rows


def tracking(folder: Path) -> list[DescriberStep]:
    with JOURNAL.open(folder) as journal:
        return sorted(JOURNAL.read(journal, DescriberStep), key=lambda step: step.at_ms)


def write_occupancy(folder: Path, out: TextIO) -> None:
    rows = [(*row[:3], _seconds(row.enter_ms), _seconds(row.leave_ms)) for row in occupancy(folder)]
    _write(out, ("unit", "train", "section", "enter_s", "leave_s"), rows)


def write_tracking(folder: Path, out: TextIO) -> None:
    _write(
        out,
        ("time_s", "train", "section"),
        [(_seconds(step.at_ms), step.train, step.section) for step in tracking(folder)],
    )


def _seconds(at_ms: int | None) -> str:
    return "" if at_ms is None else f"{at_ms / 1000:.3f}"


def _write(out: TextIO, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([as_cell(value) for value in row] for row in rows)
