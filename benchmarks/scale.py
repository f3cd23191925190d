"""Time and memory as the railway grows, and memory as the days pass. Every run is in separate processes.

Usage: scale.py [cmk] [tenfold] [week]. Memory is each node's resident set, looked at five times a second.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import psutil
from long_line import write_line


def run(scenario):
    """Its summary, its seconds, and each node's megabytes over time."""
    sizes = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        command = [Path(sys.executable).with_name("blockpost"), "run", scenario, "--out", folder]
        started_s, process = time.perf_counter(), psutil.Popen(command, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error, IndexError):
                for node in process.children():
                    if (words := node.cmdline()) != process.cmdline():  # which a child has while it starts
                        sizes[words[4]].append(node.memory_info().rss / 1e6)
            time.sleep(0.2)
        if process.returncode:
            sys.exit(f"{scenario} has failed")
        return json.loads(Path(folder, "summary.json").read_text()), time.perf_counter() - started_s, sizes


def cmk(_):
    print("cmk, most MB:", ", ".join(f"{name} {max(sizes):.0f}" for name, sizes in run("cmk")[2].items()))


def tenfold(folder):
    figures = []
    for stretches in (1, 10):
        summary, seconds, sizes = run(write_line(folder, stretches))
        figures.append((seconds, sum(map(max, sizes.values())), max(map(max, sizes.values()))))
        counts = f"{len(sizes)} nodes, {summary['tracking']['steps']:,} steps"
        print(
            "{} km, {}: {:.1f} s, {:.0f} MB, the largest node {:.0f} MB".format(224 * stretches, counts, *figures[-1])
        )
    print("Ratios: time {:.1f}, memory {:.1f}".format(*(large / small for small, large in zip(*figures, strict=True))))


def week(folder):
    for name, sizes in run(write_line(folder, days=7))[2].items():
        most = (max(sizes[len(sizes) * n // 7 : len(sizes) * (n + 1) // 7]) for n in range(7))
        print(f"{name}, most MB in each seventh of a week's run:", *(f"{size:.0f}" for size in most))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (cmk, tenfold, week):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part(scratch)
