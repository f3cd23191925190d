"""The scenario that a run's folder keeps."""

from pathlib import Path

from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import LoadedScenario, load
from blockpost.topology.formats.native.folder import SCENARIO_FILE

SCENARIO_FOLDER = "as-run"


def load_as_run(folder: Path) -> LoadedScenario:
    """Raises InputError."""
    path = folder / SCENARIO_FOLDER / SCENARIO_FILE
    try:
        is_there = path.is_file()
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    if not is_there:
        raise InputError(f"{folder}: is not the folder of a run; it has no {SCENARIO_FOLDER}/{SCENARIO_FILE}")
    return load(path, was_run=True)
