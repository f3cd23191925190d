"""How long yards of 50 routes and 2,500 wagons take under safe control, from the file to the figures."""

import json
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from random import Random

from blockpost.topology.yard import load_yard, simulate

ROUTES = 50
WAGONS = 50  # on each route
LONG = 50  # sectors in a branch


def line(sectors):
    return [sectors], {}


def tree(pick, feeders, length):
    """Branches that bring one wagon each to a join, and one on from there."""
    sectors = pick((feeders + 1) * (length - 1) + 1)
    join, parts = sectors.pop(), [sectors[n : n + length - 1] for n in range(0, len(sectors), length - 1)]
    return [[*part, join] for part in parts[1:]] + [[join, *parts[0]]], {join: [part[-1] for part in parts[1:]]}


def shapes(random):
    def pool(size):
        return lambda count: [f"s{n}" for n in random.sample(range(size), count)]

    trunk = [f"s{n}" for n in range(LONG)]
    return {
        "5 branches of 10 join, among 400 sectors": (lambda _: tree(pool(400), 5, 10), 1),
        "5 branches of 50 join, among 5,000 sectors": (lambda _: tree(pool(5000), 5, LONG), 1),
        "7 branches of 50 join, among 400 sectors": (lambda _: tree(pool(400), 7, LONG), 1),
        "One line of 50 sectors for all": (lambda _: line(trunk), 1),
        "That line both ways": (lambda n: line(trunk[:: 1 if n % 2 else -1]), 1),
        "That line both ways, all doubled": (lambda n: line(trunk[:: 1 if n % 2 else -1]), 2),
        "The same 50 sectors, each route in its own order": (lambda _: line(pool(LONG)(LONG)), 1),
        "Those, all doubled": (lambda _: line(pool(LONG)(LONG)), 2),
        "Lines of 50, among 1,000 sectors": (lambda _: line(pool(1000)(LONG)), 1),
        "Lines of 50, among 1,000 doubled sectors": (lambda _: line(pool(1000)(LONG)), 2),
    }


def yard_text(shape, capacity, random):
    text, sectors = "format = 1\n", {}
    for number in range(ROUTES):
        branches, joins = shape(number)
        sectors |= dict.fromkeys(sector for branch in branches for sector in branch)
        text += f'[[route]]\nid = "{number}"\nbranches = {json.dumps([">".join(branch) for branch in branches])}\n'
        for at, parts in joins.items():
            text += f'[[join]]\nroute = "{number}"\nat = "{at}"\nwagons = {{{", ".join(f"{p} = 1" for p in parts)}}}\n'
        entries = [branch[0] for branch in branches if branch[0] not in joins]
        for at in entries:
            text += f'[[series]]\nroute = "{number}"\nat = "{at}"\nwagons = {-(-WAGONS // len(entries))}\n'
    for name in sectors:
        text += f'[[sector]]\nid = "{name}"\ntime_s = {random.randint(20, 120)}\ncapacity = {capacity}\n'
    return text


def main():
    print("| Yard | Wagons | CPU, s | Wall, s | Total time, against one route at a time |")
    print("|---|---|---|---|---|")
    random = Random(1)
    with tempfile.TemporaryDirectory() as folder:
        for name, (shape, capacity) in shapes(random).items():
            path = Path(folder) / "yard.toml"
            path.write_text(yard_text(shape, capacity, random))
            cpu_s, wall_s = time.process_time(), time.perf_counter()
            figures = simulate(yard := load_yard(path)).figures
            cpu_s, wall_s = time.process_time() - cpu_s, time.perf_counter() - wall_s
            assert figures.outcome == "completed"
            wagons = sum(map(sum, figures.formed.values()))
            alone = (simulate(replace(yard, routes=[route]), control="none") for route in yard.routes)
            share = figures.total_time / sum(run.figures.total_time for run in alone)
            print(f"| {name} | {wagons:,} | {cpu_s:.1f} | {wall_s:.1f} | {share:.2f} |", flush=True)


if __name__ == "__main__":
    main()
