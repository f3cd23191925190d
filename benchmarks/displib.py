"""Solves a folder of DISPLIB problems through the installed command, and prints each family's gap.

The gap is to the folder's best_known.csv (columns `instance` and `best_known`); without one, to the best
value of this run. Every solution is verified. A family is a name without its last number.
"""

import argparse
import csv
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import mean

from blockpost.analysis.displib.files import read_problem, read_solution
from blockpost.analysis.displib.verifier import verify

SOLVERS = {
    "Blockpost": [Path(sys.executable).with_name("blockpost"), "solve", "--json"],
    "CP-SAT": [sys.executable, Path(__file__).with_name("cpsat.py")],
}


def solve(solver, path, limit_s, threads):
    with tempfile.TemporaryDirectory() as folder:
        out, started_s = Path(folder) / "solution.json", time.monotonic()
        options = ["--out", out, "--time-limit", str(limit_s), "--threads", str(threads)]
        with subprocess.Popen(
            [*SOLVERS[solver], path, *options], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            answer = json.loads(process.stdout.read() or "{}")
            _, _, usage = os.wait4(process.pid, 0)
        result = {"wall_s": round(time.monotonic() - started_s, 2), "peak_mb": usage.ru_maxrss // 1024, "value": None}
        if out.exists():
            solution = read_solution(out)
            verify(read_problem(path), solution)
            result["value"] = solution.objective_value
    return result | {"first_s": answer.get("first_solution_s")}


def cell(results, best):
    """The mean gap in per cent; or the mean cost, where a best of 0 has been missed."""
    found = [(r["value"], best[r["name"]]) for r in results if r["value"] is not None]
    if not found:
        return "none" if results else ""
    missing = f" ({len(results) - len(found)} unsolved)" * (len(found) < len(results))
    if any(value and not known for value, known in found):
        return f"cost {mean(value for value, _ in found):,.0f}{missing}"
    return f"{mean(100 * (value - known) / (known or 1) for value, known in found):.2f}{missing}"


def report(results, best):
    columns = sorted({(r["solver"], r["limit_s"]) for r in results})
    families = defaultdict(list)
    for result in results:
        families[re.sub(r"_\d+$", "", result["name"])].append(result)
    print("| Family | Problems |", " | ".join(f"{solver}, {limit_s:g} s" for solver, limit_s in columns), "|")
    print("|---" * (2 + len(columns)) + "|")
    for family, own in sorted(families.items()):
        cells = [cell([r for r in own if (r["solver"], r["limit_s"]) == column], best) for column in columns]
        print(f"| {family} | {len({r['name'] for r in own})} |", " | ".join(cells), "|")
    if ours := [r for r in results if r["first_s"] is not None]:
        print(f"\nSlowest first solution: {max(r['first_s'] for r in ours):.2f} s after parsing.")
        print(f"Most memory: {max(r['peak_mb'] for r in ours)} MB.")
        for limit_s in sorted({r["limit_s"] for r in ours}):
            print(f"Longest run at {limit_s:g} s: {max(r['wall_s'] for r in ours if r['limit_s'] == limit_s)} s.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--limits", type=float, nargs="+", default=[1, 10, 60], metavar="S")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--cp-sat", default="$^", metavar="REGEX", help="the problems that CP-SAT solves too")
    parser.add_argument("--log", type=Path, help="keeps each result, so that a stopped benchmark can go on")
    arguments = parser.parse_args()

    paths = {path.name.split(".json")[0]: path for path in sorted(arguments.folder.glob("*.json*"))}
    log = arguments.log or Path(os.devnull)
    results = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []
    done = {(r["solver"], r["name"], r["limit_s"]) for r in results}
    for limit_s in arguments.limits:
        for name, path in paths.items():
            for solver in ["Blockpost", "CP-SAT"] if re.match(arguments.cp_sat, name) else ["Blockpost"]:
                if (solver, name, limit_s) not in done:
                    run = {"solver": solver, "name": name, "limit_s": limit_s}
                    results.append(run | solve(solver, path, limit_s, arguments.threads))
                    print(json.dumps(results[-1]), file=sys.stderr)
                    with log.open("a") as file:
                        print(json.dumps(results[-1]), file=file)

    values = sorted((r for r in results if r["value"] is not None), key=lambda r: -r["value"])
    best = {r["name"]: r["value"] for r in values}
    if (known := arguments.folder / "best_known.csv").exists():
        best |= {row["instance"]: int(row["best_known"]) for row in csv.DictReader(known.read_text().splitlines())}
    report(results, best)


if __name__ == "__main__":
    main()
