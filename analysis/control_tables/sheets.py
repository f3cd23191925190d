"""The tables as CSV, a line for each row. A cell that holds a list has a semicolon between its items."""

import csv
from collections.abc import Callable, Iterable, Mapping
from typing import TextIO, TypeVar

from blockpost.analysis.control_tables.points_rows import PointsRow
from blockpost.analysis.control_tables.route_rows import Locking, RouteRow
from blockpost.analysis.control_tables.screen import aspect_words, lie_words
from blockpost.topology.formats.native.rows import as_cell

Row = TypeVar("Row")


def _overlap_words(overlap: Locking) -> str:
    needs = lie_words(overlap.points) + [f"flank {words}" for words in lie_words(overlap.flank)]
    needs += [f"flank {name} at stop" for name in overlap.flank_signals]
    needs += [f"flank {name} clear" for name in overlap.flank_sections]
    return ", ".join(overlap.sections) + (f" ({', '.join(needs)})" if needs else "")


ROUTE_COLUMNS: dict[str, Callable[[RouteRow], object]] = {
    "id": lambda row: row.id,
    "from": lambda row: row.start,
    "to": lambda row: row.end,
    "class": lambda row: row.kind,
    "length_m": lambda row: row.path.length_m,
    "sections": lambda row: row.sections,
    "points": lambda row: lie_words(row.points),
    "overlap": lambda row: row.overlap,
    "overlap_m": lambda row: row.overlaps[0].length_m if row.overlaps else None,
    "overlap_release_s": lambda row: row.overlap_release_s,
    "other_overlaps": lambda row: [_overlap_words(overlap) for overlap in row.overlaps[1:]],
    "flank": lambda row: lie_words(row.flank),
    "flank_signals": lambda row: row.flank_signals,
    "flank_sections": lambda row: row.flank_sections,
    "level_crossings": lambda row: [f"{name} {kind}" for name, kind in row.level_crossings.items()],
    "approach_sections": lambda row: row.approach_sections,
    "approach_release_s": lambda row: row.approach_release_s,
    "setting_s": lambda row: row.setting_s,
    "aspects": aspect_words,
    "call_on": lambda row: "yes" if row.call_on else "no",
    "opposing": lambda row: [f"{name} ({', '.join(sections) or 'line'})" for name, sections in row.opposing.items()],
    "conflicts": lambda row: row.conflicts,
}
POINTS_COLUMNS: dict[str, Callable[[PointsRow], object]] = {
    "id": lambda row: row.id,
    "paired_with": lambda row: row.paired_with,
    "trap": lambda row: row.trap,
    "sections": lambda row: row.sections,
    "normal_route": lambda row: row.normal.route,
    "normal_overlap": lambda row: row.normal.overlap,
    "normal_flank": lambda row: row.normal.flank,
    "reverse_route": lambda row: row.reverse.route,
    "reverse_overlap": lambda row: row.reverse.overlap,
    "reverse_flank": lambda row: row.reverse.flank,
}


def write_csv(columns: Mapping[str, Callable[[Row], object]], rows: Iterable[Row], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(column(row)) for column in columns.values()] for row in rows)


def _cell(value: object) -> object:
    """Every item is kept as text, since some spreadsheets take a semicolon for the end of a cell."""
    if isinstance(value, list):
        return "; ".join(str(as_cell(item)) for item in value)
    return int(value) if isinstance(value, float) and value.is_integer() else as_cell(value)
