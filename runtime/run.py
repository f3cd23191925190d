"""One run from start to finish: its folder, its runtime and its summary."""

import time
from pathlib import Path
from threading import Event
from typing import Any

from blockpost.analysis.scoring.summary import summarise
from blockpost.runtime.config import RunConfig
from blockpost.runtime.deployment.model import Deployment
from blockpost.runtime.host import Reporter
from blockpost.runtime.links.config import with_hardware
from blockpost.runtime.links.model import Hardware
from blockpost.runtime.lockstep.in_process import run_in_process
from blockpost.runtime.processes.launch_spec import LaunchSpec
from blockpost.runtime.processes.supervisor import run_processes


def run(
    config: RunConfig,
    folder: Path,
    in_process: bool,
    progress: Reporter,
    stop: Event,
    hardware: Hardware | None = None,
    deployment: Deployment | None = None,
) -> dict[str, Any]:
    """Returns the summary. Setting `stop` ends the run early, and cleanly. Hardware and deployments are paced."""
    started_s, hardware = time.monotonic(), hardware or Hardware()
    config = with_hardware(config, hardware)
    if in_process:
        ending = run_in_process(config, folder, progress, stop)
    else:
        specs = [
            LaunchSpec(wiring, config, folder, hardware, deployment)
            for wiring in hardware.node_wirings(config.scenario.layout)
        ]
        ending = run_processes(specs, progress, stop)
    ending.was_interrupted = stop.is_set()
    ending.external_areas = hardware.external("field") + hardware.external("centre")
    return summarise(config, folder, ending, time.monotonic() - started_s)
