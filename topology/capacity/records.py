"""A study as rows of CSV, each kind with its header first."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TextIO

from blockpost.topology.capacity.listing import Path
from blockpost.topology.capacity.study import Study
from blockpost.topology.capacity.tables import spelt_out
from blockpost.topology.formats.native.rows import as_cell

Records = Iterator[Sequence[object]]


def write_csv(records: Iterable[Sequence[object]], out: TextIO) -> None:
    csv.writer(out, lineterminator="\n").writerows(map(as_cell, record) for record in records)


def overview(study: Study) -> Records:
    closure = study.closure()
    tables = [closure.before, closure.after] if closure else [study.totals()]
    yield "entry", "exit", *(("paths_before", "paths_after") if closure else ("paths",))
    for entry in study.entries:
        yield from ((entry, name, *(table[entry][name] for table in tables)) for name in study.exits)


def intervals(study: Study) -> Records:
    yield "number", "interval", "start", "end", "blocks", "follows", "reversals"
    for number, interval in enumerate(study.intervals, 1):
        links = (" ".join(str(index + 1) for index in indices) for indices in (interval.follows, interval.reversals))
        yield number, interval.name, interval.start, interval.end, interval.blocks, *links


def matrices(study: Study, only: int | None) -> Records:
    names = [interval.name for interval in study.intervals]
    chosen = islice(enumerate(study.sparse_matrices()), only, None if only is None else only + 1)
    yield "k", "from", "to", "value"
    for k, rows in chosen:
        for name, row in zip(names, rows, strict=True):
            yield from ((k, name, names[column], row[column]) for column in sorted(row))


def boundary(study: Study, only: int | None) -> Records:
    tables = study.boundary()
    yield "k", "entry", "exit", "value"
    for k, table in enumerate(tables):
        if only in (None, k):
            yield from ((k, entry, name, value) for entry, row in table.items() for name, value in row.items())


def paths(found: Sequence[Path]) -> Records:
    yield "k", "from", "to", "path"
    yield from ((path.k, path.intervals[0], path.intervals[-1], spelt_out(path)) for path in found)
