"""The command for seeded fault runs."""

import json
import shlex
import sys
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from blockpost.cli import printing
from blockpost.cli.arguments import ScenarioArgument
from blockpost.cli.policies import PolicyLimitOption, PolicyOption, check_policy, policy_of
from blockpost.cli.process import FAILED, INTERRUPTED, cores, stop_on_signals
from blockpost.harness.campaign.excuses import Cause
from blockpost.harness.campaign.trial import Verdict, try_seed
from blockpost.harness.campaign.workers import verdicts
from blockpost.nodes.base.options import Policy
from blockpost.topology.errors import InputError
from blockpost.topology.formats import loading

FORMAT = 1
MOST_SEEDS = 1_000_000
MOST_JOBS = 1024
_CAUSES = {
    Cause.DETECTION: "a faulty section",
    Cause.WIPE: "an erased recording",
    Cause.OUTAGE: "another area's link outage",
}

commands = typer.Typer()


@commands.command()
def campaign(
    scenario: ScenarioArgument,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, max=MOST_SEEDS, help="How many runs.")] = 20,
    first: Annotated[int, typer.Option(metavar="N", min=0, max=2**53, help="The first seed.")] = 0,
    policy: PolicyOption = None,
    policy_limit: PolicyLimitOption = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep each run, as DIR/seed-N.")] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=MOST_JOBS, help="Runs at once. [default: one a core]")
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS|local", help="Run on this Dask scheduler's workers, or start some.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Run seeded mixes of kills, partitions, link and field faults, and check each."""
    loaded, stop = loading.load(scenario), stop_on_signals()
    if not loaded.scenario.units:
        raise InputError(f"{scenario}: has no trains, so faults would prove nothing")
    built_in, plug_in = policy_of(policy, policy_limit)
    check_policy(plug_in)
    printing.warnings(loaded.warnings)

    def replay(seed: int) -> str:
        words = [scenario, "--first", str(seed), "--seeds", "1"]
        if policy and policy != Policy.OPTIMISE:
            words += ["--policy", policy]
        if policy_limit:
            words += ["--policy-limit", f"{policy_limit:g}"]
        return f"blockpost campaign {shlex.join(words)} --out failed"

    faults, totals, failures = Counter[str](), Counter[str](), list[Verdict]()
    excused = Counter[Cause]()
    trial = partial(try_seed, loaded.draft, built_in, out and out.absolute(), plug_in=plug_in)
    with printing.counter("Seeds", seeds) as advance:
        for verdict in verdicts(trial, range(first, first + seeds), jobs or cores(), dask, stop):
            faults.update(verdict.faults)
            excused.update(verdict.excused)
            totals.update(runs=1, steps=verdict.steps, misled=verdict.misled)
            advance()
            if verdict.problems:
                failures.append(verdict)
                lines = [f"seed {verdict.seed} fails:", *verdict.problems, f"replay it with: {replay(verdict.seed)}"]
                print(*lines, sep="\n  ", file=sys.stderr, flush=True)

    if as_json:
        result = {"format": FORMAT, "runs": totals["runs"], "failed": [verdict.seed for verdict in failures]}
        result |= {"faults": dict(sorted(faults.items())), "steps": totals["steps"], "misled": totals["misled"]}
        result |= {"excused": {cause.value: excused[cause] for cause in Cause}}
        details = [{"seed": v.seed, "problems": v.problems, "replay": replay(v.seed)} for v in failures]
        print(json.dumps(result | {"failures": details}, indent=2))
    else:
        print(f"{loaded.scenario.name}: {totals['runs'] - len(failures):,} of {totals['runs']:,} seeds pass.")
        by_cause = ", ".join(f"{excused[cause]:,} by {_CAUSES[cause]}" for cause in Cause)
        printing.pairs(
            {
                "Faults": ", ".join(f"{count:,} {kind}" for kind, count in faults.most_common()),
                "Tracking": f"{totals['steps']:,} steps, {totals['misled']:,} of them misled by a faulty section",
                "Excused": f"{excused.total():,} missing from the journal: {by_cause}",
                **({"Results": str(out)} if out else {}),
            }
        )
    if failures or totals["runs"] < seeds:
        raise typer.Exit(FAILED if failures else INTERRUPTED)
