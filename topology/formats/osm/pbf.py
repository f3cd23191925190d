"""Reads PBF with pyosmium: first the railway objects, and then the positions of their nodes."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from blockpost.topology.errors import InputError
from blockpost.topology.formats.osm.extract import KEYS, Extract, Position, Progress, Way

_SMALL_FILE_BYTES = 2**21  # its nodes are sooner looked at one by one than filtered
# An id filter takes 4 MiB for each run of 2**25 ids in which it has any, so a pass is given only so many runs.
_RUN_BITS, _RUNS_IN_A_PASS, _HIGHEST_FILTERED_ID = 25, 64, 2**36


def read_pbf(extract: Extract, path: Path, progress: Progress) -> None:
    import osmium

    def objects(kinds: Any, only: Any = None) -> Any:
        processor = osmium.FileProcessor(osmium.io.File(str(path.absolute()), "pbf"), kinds)
        return processor if only is None else processor.with_filter(only)

    try:
        progress("Reading the map", 0.1)
        for found in objects(osmium.osm.NODE | osmium.osm.WAY, osmium.filter.KeyFilter(*KEYS)):
            if found.deleted:
                extract.deleted.append(f"{'node' if found.is_node() else 'way'} {found.id}")
            elif found.is_node():
                extract.add_node(found.id, _position(found), dict(found.tags))
            else:
                extract.add_way(Way(found.id, [node.ref for node in found.nodes], dict(found.tags)))
                for node in found.nodes:
                    extract.place(node.ref, _position(node))
        if not (wanted := extract.unplaced()):
            return
        is_small = path.stat().st_size < _SMALL_FILE_BYTES
        is_filtered = not is_small and min(wanted) > 0 and max(wanted) < _HIGHEST_FILTERED_ID
        passes = list(_batches(wanted)) if is_filtered else [[]]
        for number, ids in enumerate(passes):
            progress("Reading the map", 0.4 + 0.6 * number / len(passes))
            for found in objects(osmium.osm.NODE, osmium.filter.IdFilter(ids) if ids else None):
                if found.id in wanted:
                    extract.place(found.id, _position(found))
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"{extract.path}: is a damaged PBF file ({error}); download it again") from None


def _position(node: Any) -> Position | None:
    location = node.location
    return (location.lat, location.lon) if location.valid() else None


def _batches(ids: set[int]) -> Iterator[list[int]]:
    runs = [list(run) for _, run in groupby(sorted(ids), key=lambda node: node >> _RUN_BITS)]
    for first in range(0, len(runs), _RUNS_IN_A_PASS):
        yield [node for run in runs[first : first + _RUNS_IN_A_PASS] for node in run]
