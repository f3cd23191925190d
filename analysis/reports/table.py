"""A document that is a table. The same one goes into the report and into a CSV file."""

from dataclasses import dataclass

from blockpost.topology.model.railway_time import format_time

Cell = str | int | float | None


@dataclass(frozen=True)
class Table:
    name: str  # of its file
    title: str
    note: str
    columns: dict[str, str]  # as in the CSV file -> as in the report
    rows: list[tuple[Cell, ...]]

    def is_numeric(self, column: int) -> bool:
        return isinstance(next((row[column] for row in self.rows if row[column] is not None), None), int | float)


def time_cell(at_ms: int | None) -> str | None:
    return None if at_ms is None else format_time(at_ms)


def minutes_cell(span_ms: float | None) -> float | None:
    return None if span_ms is None else round(span_ms / 60_000, 1) + 0.0  # the sum is never -0.0
