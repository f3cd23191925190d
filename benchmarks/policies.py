"""Compares the weighted delay under the three policies, and under insertion without search, over the same seeds."""

import argparse
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from statistics import mean

from days import run

BASELINES = ("fcfs", "timetable")
COLUMNS = ("optimise", "insertion", *BASELINES)

# Insertion is no policy of the product: it is the plan that every policy starts from, left as it is.
WITHOUT_SEARCH = """
from unittest.mock import patch
from blockpost.cli.app import main
with patch("blockpost.nodes.dispatching.planner.Planner.corrected", lambda planner, plan: plan):
    main()
"""


def weighted_minutes(scenario, column, seed):
    """None if trains were stuck, since such a day's delay cannot be compared with a finished one's."""
    if column == "insertion":
        summary = run(scenario, seed, "--in-process", program=(sys.executable, "-c", WITHOUT_SEARCH), may_be_stuck=True)
    else:
        summary = run(scenario, seed, "--in-process", "--policy", column)
    return None if summary["trains"]["stuck"] else summary["delay_s"]["weighted"] / 60


def figure(minutes):
    return f"stuck with {minutes.count(None)} of the seeds" if None in minutes else f"{mean(minutes):,.1f}"


def reduction(own, other):
    """Of the mean, and its range over the seeds."""
    if None in other:
        return ""
    by_seed = [1 - one / its for one, its in zip(own, other, strict=True) if its]
    return f"{1 - mean(own) / mean(other):.0%} ({min(by_seed):.0%} to {max(by_seed):.0%})" if by_seed else "none"


def row(scenario, minutes):
    """`minutes` has each column's figures by seed."""
    best, better = minutes["optimise"], min((minutes[policy] for policy in BASELINES), key=mean)
    cells = [scenario, len(best), *(figure(minutes[column]) for column in COLUMNS)]
    cells += [reduction(best, better), reduction(best, minutes["insertion"])]
    return f"| {' | '.join(map(str, cells))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=["cmk-disturbed"], metavar="SCENARIO")
    parser.add_argument("--seeds", type=int, default=10, metavar="N", help="run seeds 1 to N (default: 10)")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), metavar="N", help="how many days to run at once")
    arguments = parser.parse_args()
    if min(arguments.seeds, arguments.jobs) < 1:
        parser.error("--seeds and --jobs must be at least 1")

    headings = ["Scenario", "Seeds", *COLUMNS, "Less than the better baseline", "Less than insertion"]
    print(f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    seeds = range(1, arguments.seeds + 1)
    with ThreadPoolExecutor(arguments.jobs) as pool:
        for scenario in arguments.scenarios:
            days = {c: [pool.submit(weighted_minutes, scenario, c, seed) for seed in seeds] for c in COLUMNS}
            print(row(scenario, {column: [day.result() for day in own] for column, own in days.items()}), flush=True)


if __name__ == "__main__":
    main()
