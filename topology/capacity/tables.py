"""A study as lines of text, for a terminal."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from textwrap import wrap

from blockpost.topology.capacity.listing import Path
from blockpost.topology.capacity.study import Study, Table
from blockpost.topology.capacity.wording import numbers, plain, width
from blockpost.topology.errors import some

MOST_INTERVALS_IN_A_GRID = 40
MOST_EXITS_IN_A_GRID = 12
_WIDEST_GRID = 120


def overview(study: Study) -> Iterator[str]:
    """Everything on a small layout. On a large one, only what concerns its boundaries."""
    is_small, closure, totals = len(study.intervals) <= MOST_INTERVALS_IN_A_GRID, study.closure(), study.totals()
    counts = f"{len(study.intervals):,} intervals, {len(study.entries):,} entries, {len(study.exits):,} exits"
    yield f"{plain(study.name)}: {counts}; matrices A0 to A{study.last_k}."
    if macros := sum(interval.blocks > 1 for interval in study.intervals):
        yield f"Runs of automatic blocks are counted as macro-intervals, of which there are {macros:,}."
    if study.has_ring:
        yield "Paths can go round a ring for ever, so there are more matrices; --up-to shows them."
    if is_small:
        for lines in (intervals(study), matrices(study, None), boundary(study, None)):
            yield ""
            yield from lines
    if study.entries and study.exits and not closure:
        yield from ("", "Paths of all lengths, from each entry to each exit")
        yield from _table(totals, 0)
    if closure:
        yield from ("", f"Closed: {plain(some(closure.sections, 20))}")
        yield from wrap(f"Intervals lost: {plain(some(closure.lost, 20)) or 'none'}", 120, break_on_hyphens=False)
        rows = [
            [entry, name, f"{paths:,}", f"{closure.after[entry][name]:,}", "" if closure.after[entry][name] else "cut"]
            for entry, row in closure.before.items()
            for name, paths in row.items()
            if paths
        ]
        yield from _aligned([["Entry", "Exit", "Paths before", "Paths after", ""], *rows], "<<>><")
    if not is_small:
        yield from ("", "For more, use --show intervals, matrices, boundary or paths. --part takes less of the layout.")


def intervals(study: Study) -> Iterator[str]:
    rows = [
        [str(number), interval.name, numbers(interval.follows), numbers(interval.reversals)]
        for number, interval in enumerate(study.intervals, 1)
    ]
    return _aligned([["No.", "Interval", "Followed by", "By reversal"], *rows], "><<<")


def matrices(study: Study, only: int | None) -> Iterator[str]:
    is_small, first = len(study.intervals) <= MOST_INTERVALS_IN_A_GRID, only or 0
    for k, rows in islice(enumerate(study.sparse_matrices()), first, None if only is None else only + 1):
        yield from [""] * (k > first)
        title = f"A{k}: " + ("paths minus one" if k else "1 follows; 0 follows by reversal, or is the same interval")
        yield f"{title}; a dot is -1" if is_small else f"{title}; the rest is -1"
        labels = [[str(number), interval.name] for number, interval in enumerate(study.intervals, 1)]
        if is_small:
            columns = range(len(rows))
            grid = [[*labels[i], *(str(rows[i].get(j, ".")) for j in columns)] for i in columns]
            yield from _aligned([["", "", *(f"{j + 1:2}" for j in columns)], *grid], "><" + ">" * len(rows), " ")
        else:
            yield from _aligned([[*labels[i], _by_value(row)] for i, row in enumerate(rows) if row], "><<")


def boundary(study: Study, only: int | None) -> Iterator[str]:
    """Without `only`, those that have a path."""
    shown = [
        (k, table)
        for k, table in enumerate(study.boundary())
        if k == only or (only is None and any(value >= 0 for row in table.values() for value in row.values()))
    ]
    if not shown:
        yield "No path leads from an entry to an exit."
    for k, table in shown:
        yield from [""] * (k > shown[0][0])
        yield f"Boundary matrix of A{k}: paths minus one, from each entry to each exit"
        yield from _table(table, -1)


def paths(found: Sequence[Path]) -> Iterator[str]:
    for path in found:
        yield f"A{path.k}  {plain(spelt_out(path))}"
    yield f"{len(found):,} path{'s' * (len(found) != 1)}"


def spelt_out(path: Path) -> str:
    return ", ".join(name + " (reverse)" * (place == path.reverses_on) for place, name in enumerate(path.intervals))


def _by_value(row: Mapping[int, int]) -> str:
    columns = defaultdict(list)
    for column, value in row.items():
        columns[value].append(column)
    return "; ".join(f"{value} at {numbers(columns[value])}" for value in sorted(columns))


def _table(table: Table, none: int) -> list[str]:
    """A grid if it fits, and otherwise a line for each pair whose value is not `none`."""
    exits = list(next(iter(table.values()), ()))
    if len(exits) <= MOST_EXITS_IN_A_GRID:
        rows = [[entry, *(f"{value:,}" for value in row.values())] for entry, row in table.items()]
        grid = list(_aligned([["", *exits], *rows], "<" + ">" * len(exits)))
        if max(map(width, grid)) <= _WIDEST_GRID:
            return grid
    rows = [[entry, name, f"{value:,}"] for entry, row in table.items() for name, value in row.items() if value != none]
    return list(_aligned([["Entry", "Exit", ""], *rows], "<<>"))


def _aligned(rows: list[list[str]], sides: str, gap: str = "  ") -> Iterator[str]:
    """Rich's tables would wrap a matrix to the terminal's width, and take minutes over a large one."""
    rows = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = []
        for cell, side, wanted in zip(row, sides, widths, strict=True):
            padding = " " * (wanted - width(cell))
            cells.append(cell + padding if side == "<" else padding + cell)
        yield gap.join(cells).rstrip()
