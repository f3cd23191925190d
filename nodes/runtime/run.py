"""One run from start to finish: its folder, its runtime and its summary."""

import re
import sqlite3
import time
from dataclasses import replace
from itertools import count
from pathlib import Path
from threading import Event
from typing import Any

from blockpost.nodes.deployment.model import Deployment
from blockpost.nodes.hardware.model import Hardware
from blockpost.nodes.node import Ends, Setup
from blockpost.nodes.results.as_run import SCENARIO_FOLDER
from blockpost.nodes.results.databases import JOURNAL, TRUTH
from blockpost.nodes.results.summary import SUMMARY_FILE, summarise
from blockpost.nodes.runtime.brief import Brief
from blockpost.nodes.runtime.host import LOGS_FOLDER, Reporter
from blockpost.nodes.runtime.in_process import run_in_process
from blockpost.nodes.runtime.supervisor import run_processes
from blockpost.nodes.wiring import places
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


def fitted(setup: Setup, hardware: Hardware) -> Setup:
    """With what the nodes must know of the hardware. A run that waits for others, or has no trains, does not end."""
    layout = setup.scenario.layout
    is_endless = hardware.external("field") or (
        (hardware.is_real or setup.ends is Ends.WHEN_DONE) and not setup.scenario.units
    )
    present = [place.name for place in hardware.places(layout)]
    return replace(
        setup,
        ends=Ends.NEVER if is_endless else setup.ends,
        bound=hardware.bound(layout),
        devices=tuple(device.terms.element for device in hardware.devices),
        absent=tuple(place.name for place in places(layout) if place.name not in present),
        has_real_links=hardware.is_real,
    )


def check_outages(setup: Setup, hardware: Hardware) -> None:
    """Raises InputError."""
    for fault in setup.scenario.script.nodes:
        if objection := fitted(setup, hardware).objection_to(fault):
            raise InputError(f"{fault.source}: {objection}")


def run(
    setup: Setup,
    folder: Path,
    in_process: bool,
    progress: Reporter,
    stop: Event,
    hardware: Hardware | None = None,
    deployment: Deployment | None = None,
) -> dict[str, Any]:
    """Returns the summary. Setting `stop` ends the run early, and cleanly. Hardware and deployments are paced."""
    started_s, hardware = time.monotonic(), hardware or Hardware()
    setup = fitted(setup, hardware)
    if in_process:
        ending = run_in_process(setup, folder, progress, stop)
    else:
        briefs = [Brief(place, setup, folder, hardware, deployment) for place in hardware.places(setup.scenario.layout)]
        ending = run_processes(briefs, progress, stop)
    ending.was_interrupted = stop.is_set()
    ending.external_areas = hardware.external("field") + hardware.external("centre")
    return summarise(setup, folder, ending, time.monotonic() - started_s)
