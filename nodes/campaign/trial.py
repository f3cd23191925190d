"""One seed, from its faults to its verdict. It needs no file, so it can be sent to another machine."""

from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import NamedTuple

from msgspec.structs import replace

from blockpost.nodes.campaign.checks import judge
from blockpost.nodes.campaign.mix import draw_faults
from blockpost.nodes.node import Policy, Setup
from blockpost.nodes.runtime.run import prepare_folder, run
from blockpost.topology.errors import Findings
from blockpost.topology.native.build import build_scenario
from blockpost.topology.native.schema import Draft

MOST_PROBLEMS = 10


class Verdict(NamedTuple):
    seed: int
    problems: list[str]
    faults: list[str]  # the kind of each
    steps: int
    misled: int


def try_seed(draft: Draft, policy: Policy, keep: Path | None, seed: int) -> Verdict:
    """Its run is left in a folder under `keep`. Raises InputError."""
    faults = draw_faults(build_scenario(draft, Findings()), seed)
    draft = Draft(replace(draft.document, event=draft.document.event + faults), draft.rows)
    scenario = build_scenario(draft, findings := Findings())
    findings.raise_errors()
    with TemporaryDirectory(prefix="blockpost-") as scratch:
        folder = prepare_folder(keep / f"seed-{seed}" if keep else Path(scratch), draft)
        summary = run(Setup(scenario, seed, policy=policy), folder, True, lambda *_: None, Event())
        problems, misled = judge(scenario, folder, summary)
    problems = [problem.partition(f"; see {folder}")[0] for problem in problems]
    kinds, steps = [fault.kind for fault in faults], summary["tracking"]["steps"]
    return Verdict(seed, problems[:MOST_PROBLEMS], kinds, steps, misled)
