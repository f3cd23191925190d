"""Runs whole days through the installed command, and prints a table of delays and run times.

Usage: days.py [SCENARIO ...]. Seed 1 runs in separate processes too, and the two digests are compared.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

SEEDS = (1, 2, 3)


def run(scenario, seed, *options):
    with tempfile.TemporaryDirectory() as folder:
        command = [Path(sys.executable).with_name("blockpost"), "run", scenario, "--seed", str(seed), "--out", folder]
        finished = subprocess.run([*command, *options], capture_output=True, text=True, check=False)
        if finished.returncode:
            sys.exit(finished.stderr)
        return json.loads((Path(folder) / "summary.json").read_text())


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
