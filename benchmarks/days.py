"""Runs whole days through the installed command, and prints a table of delays and run times.

Usage: days.py [SCENARIO ...]. Seed 1 runs in separate processes too, and the two digests are compared.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

SEEDS = (1, 2, 3)
BLOCKPOST = (Path(sys.executable).with_name("blockpost"),)


def run(scenario, seed, *options, program=BLOCKPOST, may_be_stuck=False):
    with tempfile.TemporaryDirectory() as folder:
        command = [*program, "run", scenario, "--seed", str(seed), "--out", folder]
        finished = subprocess.run([*command, *options], capture_output=True, text=True, check=False)
        path = Path(folder) / "summary.json"
        summary = json.loads(path.read_text()) if path.exists() else None
        if finished.returncode and not (may_be_stuck and summary and summary["trains"]["stuck"]):
            sys.exit(finished.stderr)
        return summary


def main():
    print("| Scenario | Trains | Mean delay by seed, s | Worst, s | Processes, s | In-process, s |")
    print("|---|---|---|---|---|---|")
    for scenario in sys.argv[1:] or ["cmk", "single-line"]:
        apart = run(scenario, SEEDS[0])
        together = [run(scenario, seed, "--in-process") for seed in SEEDS]
        if apart["digest"] != together[0]["digest"]:
            sys.exit(f"{scenario}: the two runtimes gave different journals")
        means = ", ".join(f"{summary['delay_s']['mean']:.0f}" for summary in together)
        worst = max(summary["delay_s"]["max"] for summary in together)
        times = f"{apart['wall_s']:.1f} | {together[0]['wall_s']:.1f}"
        print(f"| {apart['scenario']} | {apart['trains']['completed']} | {means} | {worst:.0f} | {times} |", flush=True)


if __name__ == "__main__":
    main()
