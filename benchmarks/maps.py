"""Time and memory for importing a map, and for loading the result, as the map grows tenfold.

Usage: maps.py. The map is made here: a double line with a station every 6 km, each with loops and a fan of sidings.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import osmium

STATIONS = 40


def write_map(path, stations):
    nodes, ways, tags = {}, [], {}

    def way(spots, **own):
        ways.append(([nodes.setdefault(spot, len(nodes) + 1) for spot in spots], {"railway": "rail", **own}))

    for number, x in enumerate(range(0, 6000 * stations, 6000), 1):
        for y, side in ((0, -1), (5, 1)):
            way([(x + along, y) for along in range(0, 6001, 100)], maxspeed="160")
            loop = [(x + along, y + 5 * side) for along in (2300, 2400, 2700, 3100)]
            way([(x + 2200, y), *loop, (x + 3200, y)], service="siding")
            tags[loop[2]] = {"railway": "stop", "name": f"Town {number}"}
        for first in (1700, 3400):
            way([(x + first, 0), (x + first + 100, 5)], service="crossover")
            way([(x + first + 200, 5), (x + first + 300, 0)], service="crossover")
        ladder = [(x + 2400 + 50 * step, 10 + 5 * step) for step in range(10)]
        way(ladder, service="yard")
        for spot in ladder[1:]:
            way([spot, (x + 3300, spot[1])], service="yard")
    with osmium.SimpleWriter(str(path)) as writer:
        for (x, y), number in nodes.items():
            location = (x / 111_195, y / 111_195)
            writer.add_node(osmium.osm.mutable.Node(id=number, location=location, tags=tags.get((x, y), {})))
        for number, (members, own) in enumerate(ways, 1):
            writer.add_way(osmium.osm.mutable.Way(id=number, nodes=members, tags=own))
    return path


def cost(*arguments):
    """Seconds of processor time, and the most megabytes."""
    process = subprocess.Popen([Path(sys.executable).with_name("blockpost"), *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"blockpost {arguments[0]} has failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        figures = {"import": [], "check": []}
        for stations in (STATIONS, 10 * STATIONS):
            out = Path(scratch, str(stations))
            figures["import"].append(cost("import", write_map(out.with_suffix(".osm.pbf"), stations), "--out", out))
            figures["check"].append(cost("check", out))
    for command, (small, large) in figures.items():
        sizes = "{} stations {:.1f} s, {:.0f} MB; {} stations {:.1f} s, {:.0f} MB"
        ratios = f"ratios {large[0] / small[0]:.1f} and {large[1] / small[1]:.1f}"
        print(f"{command}: {sizes.format(STATIONS, *small, 10 * STATIONS, *large)}; {ratios}")
