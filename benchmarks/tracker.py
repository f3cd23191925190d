"""Section changes a second: the tracking core in batches, against the plain Python model in the tests."""

import sys
import time
from pathlib import Path

from blockpost.ext.tracking import Tracker

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.tracker_model import Model, ring, traffic

CHANGES = 2_000_000
MODEL_CHANGES = 200_000
BATCH = 10_000
REPEATS = 3


def core_rate(arguments, main):
    tracker = Tracker(*arguments)
    columns = [memoryview(column) for column in traffic([tracker], main, CHANGES, seed=1)]
    started_s = time.process_time()
    for first in range(0, len(columns[0]), BATCH):
        tracker.change_all(*(column[first : first + BATCH] for column in columns))
    return len(columns[0]) / (time.process_time() - started_s)


def model_rate(arguments, main):
    model = Model(*arguments)
    columns = traffic([model], main, MODEL_CHANGES, seed=1)
    started_s = time.process_time()
    for change in zip(*columns, strict=True):
        model.change(*change)
    return len(columns[0]) / (time.process_time() - started_s)


def main():
    print("| Sections | Million changes a second | ns a change | Times the model |")
    print("|---|---|---|---|")
    for count in (1000, 10_000, 100_000):
        layout = ring(count)
        core, model = (max(rate(*layout) for _ in range(REPEATS)) for rate in (core_rate, model_rate))
        print(f"| {count:,} | {core / 1e6:.1f} | {1e9 / core:.0f} | {core / model:.0f} |", flush=True)


if __name__ == "__main__":
    main()
