"""Writes small scenarios and hardware files."""

import json
from textwrap import dedent

from blockpost.topology.model.railway_time import parse_time

STOCK = """
[[stock]]
id = "short"
length_m = 100
speed_kmh = 120
acceleration_mps2 = 0.6
braking_mps2 = 0.6

[[stock]]
id = "long"
length_m = 600
speed_kmh = 60
acceleration_mps2 = 0.2
braking_mps2 = 0.4
"""
COLUMNS = "train,place,track,arrival,departure,action,stock,continues_as,priority,speed_kmh"


def write_scenario(folder, toml, rows="", stock=STOCK):
    """`rows` follow COLUMNS, and may stop short."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "timetable.csv").write_text(f"{COLUMNS}\n{dedent(rows).strip()}\n")
    path = folder / "scenario.toml"
    path.write_text(f'format = 1\ntimetable = "timetable.csv"\n{dedent(toml)}\n{stock}')
    return path


def table(kind, /, **values):
    keys = {"start": "from", "end": "to"}
    return f"\n[[{kind}]]\n" + "".join(f"{keys.get(key, key)} = {json.dumps(value)}\n" for key, value in values.items())


def event(kind, **keys):
    return table("event", kind=kind, **keys)


def typed(*lines):
    """Each line starts with its time, as HH:MM:SS."""
    return "".join(event("command", at=line[:8], text=line[9:]) for line in lines)


def corridor(stations, *, east="E", head="", **line):
    """A line from boundary W through `stations` (id -> keys) to boundary `east`, or to a terminus if that is None."""
    places = ["W", *stations, *([east] if east else [])]
    text = f"boundaries = {json.dumps(['W', east] if east else ['W'])}\n{dedent(head)}\n"
    text += "".join(table("station", id=name, **keys) for name, keys in stations.items())
    for start, end in zip(places, places[1:], strict=False):  # noqa: RUF007
        text += table("line", start=start, end=end, **{"length_m": 6000, **line})
    return text


def at(text):
    return parse_time(text)


def write_hardware(folder, *tables, name="hardware.toml"):
    (folder / name).write_text("format = 1\n" + "".join(tables))
    return folder / name
