"""One seed, from its faults to its verdict. It needs no file, so it can be sent to another machine."""

from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import NamedTuple

from msgspec.structs import replace

from blockpost.analysis.run_folder.creation import prepare_folder
from blockpost.harness.campaign.checks import judge
from blockpost.harness.campaign.excuses import Cause
from blockpost.harness.campaign.mix import draw_faults
from blockpost.nodes.base.options import PlugIn, Policy
from blockpost.runtime.config import RunConfig
from blockpost.runtime.run import run
from blockpost.topology.errors import Diagnostics
from blockpost.topology.formats.native.build import build_scenario
from blockpost.topology.formats.native.schema import Draft

MOST_PROBLEMS = 10


class Verdict(NamedTuple):
    seed: int
    problems: list[str]
    faults: list[str]  # the kind of each
    steps: int
    misled: int
    excused: Counter[Cause]


def try_seed(draft: Draft, policy: Policy, keep: Path | None, seed: int, plug_in: PlugIn | None = None) -> Verdict:
    """Its run is left in a folder under `keep`. Raises InputError."""
    faults = draw_faults(build_scenario(draft, Diagnostics()), seed)
    draft = Draft(replace(draft.document, event=draft.document.event + faults), draft.rows)
    scenario = build_scenario(draft, diagnostics := Diagnostics())
    diagnostics.raise_errors()
    with TemporaryDirectory(prefix="blockpost-") as scratch:
        folder = prepare_folder(keep / f"seed-{seed}" if keep else Path(scratch), draft)
        summary = run(RunConfig(scenario, seed, policy=policy, plug_in=plug_in), folder, True, lambda *_: None, Event())
        problems, misled, excused = judge(scenario, folder, summary)
    problems = [problem.partition(f"; see {folder}")[0] for problem in problems]
    kinds, steps = [fault.kind for fault in faults], summary["tracking"]["steps"]
    if len(problems) > MOST_PROBLEMS:
        problems[MOST_PROBLEMS:] = [f"and {len(problems) - MOST_PROBLEMS:,} more"]
    return Verdict(seed, problems, kinds, steps, misled, excused)
