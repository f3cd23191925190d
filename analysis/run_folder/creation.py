"""Creates the folder of a new run. An earlier run is never overwritten."""

import re
import sqlite3
import time
from itertools import count
from pathlib import Path

from blockpost.analysis.run_folder.as_run import SCENARIO_FOLDER
from blockpost.analysis.run_folder.databases import JOURNAL, TRUTH
from blockpost.topology.errors import InputError
from blockpost.topology.formats.native.folder import write_draft
from blockpost.topology.formats.native.schema import Draft

LOGS_FOLDER = "logs"
SUMMARY_FILE = "summary.json"
_DEFAULT_PARENT = Path("runs")


def prepare_folder(wanted: Path | None, draft: Draft) -> Path:
    """Claims a folder that holds no earlier run, and stores the scenario in it. Raises InputError."""
    stem = re.sub(r"\W+", "-", (draft.document.name or "").lower()).strip("-")[:40] + time.strftime("-%Y%m%d-%H%M%S")
    choices = [wanted] if wanted else (_DEFAULT_PARENT / (stem + f"-{n}" * (n > 1)) for n in count(1))
    for folder in choices:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not _claim(folder):
                continue
            JOURNAL.create(folder)
            TRUTH.create(folder)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{folder}: cannot be written: {getattr(error, 'strerror', error)}") from None
        write_draft(draft, folder / SCENARIO_FOLDER)
        return folder
    raise InputError(f"{wanted}: already holds a run, which is never overwritten; choose another --out")


def _claim(folder: Path) -> bool:
    if any((folder / name).exists() for name in (SUMMARY_FILE, TRUTH.file, SCENARIO_FOLDER)):
        return False
    try:
        (folder / JOURNAL.file).touch(exist_ok=False)  # of two runs that start together, only one can
    except FileExistsError:
        return False
    (folder / LOGS_FOLDER).mkdir(exist_ok=True)
    return True
