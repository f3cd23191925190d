"""A whole `cmk` day against Eclipse SUMO moving as many trains over as long a line. Prints each pair, and its ratio.

Usage: sumo_day.py [ROUNDS], one by default. Every time is that of a whole command, from its start to its last file.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import sumo

LINE_M, BLOCKS, TRAINS, DAY_S = 224_000, 150, 200, 86_400
SPEEDS_KMH = (200, 160, 100)
TOOLS = Path(sumo.SUMO_HOME, "bin")
SUMO = [TOOLS / "sumo", "-n", "line.net.xml", "-r", "trains.xml", "--no-step-log", "--time-to-teleport", "-1"]
SUMO += ["--tripinfo-output", "trips.xml"]
BLOCKPOST = [Path(sys.executable).with_name("blockpost"), "run", "cmk"]


def write_railway(folder):
    nodes, edges, trains = [], [], []
    for track in (0, 1):
        for n in range(BLOCKS + 1):
            kind = "rail_signal" if 0 < n < BLOCKS else "dead_end"
            x = LINE_M * (n / BLOCKS if track else 1 - n / BLOCKS)
            nodes.append(f'<node id="n{track}_{n}" x="{x}" y="{20 * track}" type="{kind}"/>')
        ends = (f'id="e{track}_{n}" from="n{track}_{n}" to="n{track}_{n + 1}"' for n in range(BLOCKS))
        edges += [f'<edge {own} speed="55.6" allow="rail"/>' for own in ends]
        trains.append(f'<route id="r{track}" edges="{" ".join(f"e{track}_{n}" for n in range(BLOCKS))}"/>')
    trains += [f'<vType id="t{kmh}" vClass="rail" length="300" maxSpeed="{kmh / 3.6}"/>' for kmh in SPEEDS_KMH]
    for n in range(TRAINS):
        kind, depart_s = SPEEDS_KMH[n // 2 % len(SPEEDS_KMH)], n * DAY_S // TRAINS
        trains.append(f'<vehicle id="v{n}" type="t{kind}" route="r{n % 2}" depart="{depart_s}"/>')
    for name, root, lines in (("nodes", "nodes", nodes), ("edges", "edges", edges), ("trains", "routes", trains)):
        Path(folder, f"{name}.xml").write_text(f"<{root}>{''.join(lines)}</{root}>")
    seconds([TOOLS / "netconvert", "-n", "nodes.xml", "-e", "edges.xml", "-o", "line.net.xml"], folder)


def read_every_train():
    import traci

    traci.start([str(word) for word in SUMO])
    while traci.simulation.getMinExpectedNumber():
        traci.simulationStep()
        for train in traci.vehicle.getIDList():
            traci.vehicle.getRoadID(train)
    traci.close()


def seconds(command, folder):
    started_s, environment = time.perf_counter(), os.environ | {"SUMO_HOME": sumo.SUMO_HOME}
    subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started_s


def main(rounds):
    pairs = {
        "In-process, against SUMO alone": ([*BLOCKPOST, "--in-process"], SUMO),
        "In processes, against SUMO with TraCI": (BLOCKPOST, [sys.executable, Path(__file__).resolve(), "traci"]),
    }
    with tempfile.TemporaryDirectory() as folder:
        write_railway(folder)
        for name, (ours, theirs) in pairs.items():
            times_s = [(seconds(ours, folder), seconds(theirs, folder)) for _ in range(rounds)]
            if (arrived := Path(folder, "trips.xml").read_text().count("<tripinfo ")) != TRAINS:
                sys.exit(f"only {arrived} of SUMO's trains arrived")
            listed = ", ".join(f"{own:.1f} s to {peer:.1f} s" for own, peer in times_s)
            print(f"{name}: ratio {median(own / peer for own, peer in times_s):.2f} ({listed})", flush=True)


if __name__ == "__main__":
    read_every_train() if sys.argv[1:] == ["traci"] else main(int(sys.argv[1]) if sys.argv[1:] else 1)
