"""Seeded random lines, each with a timetable in which no train is ever in another's way."""

from random import Random

from blockpost.analysis.timetabling.generator import generate
from blockpost.topology.errors import Diagnostics
from blockpost.topology.formats.loading import load
from blockpost.topology.formats.native.folder import write_draft

from support.scenarios import at, table, write_scenario


def conflict_free_railway(folder, seed, tracks, most_trains=16, settings=""):
    """Fast and slow trains are drawn as close as they fit, so that they cross and overtake at their stops."""
    random = Random(seed)
    names = [f"S{n}" for n in range(random.randint(2, 5))]
    text = 'boundaries = ["W", "E"]\n' + f"[settings]\naspects = {random.choice([2, 3, 4])}\n{settings}\n"
    text += f"[equipment]\ncycle_s = {random.choice([0.5, 2])}\nrelease_s = {random.choice([0, 4])}\n"
    for index, name in enumerate(names):
        loops_m = [random.choice([320, 800]) for _ in range(random.choice([0, 1, 1, 1, 2]))]
        text += table("station", id=name, mains=tracks, length_m=800, loops_m=loops_m, area=f"a{index // 3}")
    for start, end in zip(["W", *names], [*names, "E"], strict=True):
        blocks, block_m = random.randint(2, 4), random.randint(1300, 2500)
        keys = {"tracks": tracks, "length_m": blocks * block_m, "block_m": block_m}
        text += table("line", start=start, end=end, both_ways=tracks == 1 or random.random() < 0.5, **keys)
    for name, length_m, speeds_kmh in (("fast", 200, (110, 140)), ("local", 80, (70, 110)), ("slow", 600, (40, 70))):
        rates = {"acceleration_mps2": random.uniform(0.2, 0.9), "braking_mps2": random.uniform(0.6, 0.9)}
        text += table("stock", id=name, length_m=length_m, speed_kmh=random.randint(*speeds_kmh), **rates)
    layout = load(write_scenario(folder / "layout", text, "T,W,,,06:00,,local\nT,E,,07:00", stock="")).draft
    trains, every_ms = random.randint(most_trains // 2, most_trains), random.choice([0, 2, 5]) * 60_000
    return write_draft(generate(layout, trains, at("06:00"), every_ms, seed, Diagnostics()), folder / "railway")
