"""A study as JSON. Its matrices are written one at a time, for together they may not fit in memory."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TextIO

from blockpost.topology.capacity.listing import Path
from blockpost.topology.capacity.study import Study

FORMAT = 1


def write_json(study: Study, out: TextIO, with_matrices: bool, paths: Sequence[Path] | None) -> None:
    # Whatever can be refused comes before the first byte is written.
    matrices, closure = study.sparse_matrices() if with_matrices else None, study.closure()
    fields = {
        "format": FORMAT,
        "name": study.name,
        "macro": study.macro,
        "has_ring": study.has_ring,
        "intervals": [interval.name for interval in study.intervals],
        "boundary": study.boundary(),
        "closure": closure and asdict(closure),
    }
    if paths is not None:
        fields["paths"] = [asdict(path) for path in paths]
    out.write("{" + ",\n".join(f'"{key}": {json.dumps(value)}' for key, value in fields.items()))
    if matrices is not None:
        out.write(',\n"matrices": [')
        for k, rows in enumerate(matrices):
            distinct = {id(row): row for row in rows}
            texts = {key: _dense(row, len(rows)) for key, row in distinct.items()}
            out.write(f"{',' * bool(k)}\n[" + ",\n ".join(texts[id(row)] for row in rows) + "]")
        out.write("]")
    out.write("}\n")


def _dense(row: Mapping[int, int], size: int) -> str:
    """Nearly all of a row is -1, which is far quicker to repeat than to encode."""
    pieces, written = [], 0
    for column in sorted(row):
        pieces.append(f"{'-1,' * (column - written)}{row[column]},")
        written = column + 1
    pieces.append("-1," * (size - written))
    return f"[{''.join(pieces)[:-1]}]"
