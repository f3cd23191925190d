"""Writes a scenario like `cmk`, but of any length and for any number of days.

It is one double line of `stretches` times 224 km. Each stretch has 14 stations, 150 blocks a track, and 200 trains a
day of three speeds, which start and end in loops at its ends.
"""

from pathlib import Path

from blockpost.topology.model.railway_time import DAY_MS, format_time

STATIONS, APART_KM, TRAINS = 14, 16, 200
SPEEDS_KMH = (200, 160, 100)


def write_line(folder, stretches=1, days=1, areas=3):
    """`areas` is for each stretch."""
    count = stretches * STATIONS + 1
    toml = 'format = 1\ntimetable = "timetable.csv"\nboundaries = ["W", "E"]\n[settings]\nspeed_kmh = 200\n'
    for kmh in SPEEDS_KMH:
        toml += f'[[stock]]\nid = "{kmh}"\nlength_m = 300\nspeed_kmh = {kmh}\n'
        toml += "acceleration_mps2 = 0.5\nbraking_mps2 = 0.7\n"
    for n in range(count):
        area = min(n * areas // STATIONS, stretches * areas - 1)
        toml += f'[[station]]\nid = "S{n}"\nkm = {n * APART_KM}\nmains = 2\nloops_m = [750, 750]\narea = "a{area}"\n'
    places = ["W", *(f"S{n}" for n in range(count)), "E"]
    for west, east in zip(places, places[1:], strict=False):  # noqa: RUF007
        length = "length_m = 3000\n" * (west == "W" or east == "E")
        toml += f'[[line]]\nfrom = "{west}"\nto = "{east}"\ntracks = 2\nblock_m = 1500\n{length}'
    rows = ["train,place,track,arrival,departure,stock"]
    for stretch in range(stretches):
        for n in range(TRAINS * days):
            kmh, is_westbound = SPEEDS_KMH[n // 2 % len(SPEEDS_KMH)], n % 2
            first, last = (stretch * STATIONS, (stretch + 1) * STATIONS)[:: -1 if is_westbound else 1]
            leaves_ms = (n * DAY_MS // TRAINS + stretch * 43_000 + 600_000) // 1000 * 1000
            arrives_ms = leaves_ms + round(STATIONS * APART_KM / kmh * 3600 * 1.15) * 1000
            rows.append(f"{stretch}-{n},S{first},{3 + is_westbound},,{format_time(leaves_ms)},{kmh}")
            rows.append(f"{stretch}-{n},S{last},{3 + is_westbound},{format_time(arrives_ms)},,")
    Path(folder).mkdir(parents=True, exist_ok=True)
    Path(folder, "timetable.csv").write_text("\n".join(rows) + "\n")
    Path(folder, "scenario.toml").write_text(toml)
    return Path(folder, "scenario.toml")
