"""One run from start to finish: its folder, its runtime and its summary."""

import re
import time
from itertools import count
from pathlib import Path
from threading import Event
from typing import Any

from blockpost.nodes.node import Setup
from blockpost.nodes.results.as_run import SCENARIO_FOLDER
from blockpost.nodes.results.databases import JOURNAL, TRUTH
from blockpost.nodes.results.summary import SUMMARY_FILE, summarise
from blockpost.nodes.runtime.host import LOGS_FOLDER, Reporter
from blockpost.nodes.runtime.in_process import run_in_process
from blockpost.nodes.runtime.supervisor import run_processes
from blockpost.topology.errors import InputError
from blockpost.topology.native.folder import write_draft
from blockpost.topology.native.schema import Draft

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
        except OSError as error:
            raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
        write_draft(draft, folder / SCENARIO_FOLDER)
        JOURNAL.create(folder)
        TRUTH.create(folder)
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


def run(setup: Setup, folder: Path, in_process: bool, progress: Reporter, stop: Event) -> dict[str, Any]:
    """Returns the summary. Setting `stop` ends the run early, and cleanly."""
    started_s = time.monotonic()
    ending = (run_in_process if in_process else run_processes)(setup, folder, progress, stop)
    ending.was_interrupted = stop.is_set()
    return summarise(setup, folder, ending, time.monotonic() - started_s)
