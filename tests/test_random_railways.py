"""Seeded random lines and traffic. Every train can wait outside, so every one of them must finish."""

from random import Random

import pytest

from blockpost.topology.clock import format_time
from blockpost.topology.errors import InputError
from blockpost.topology.loading import load

from support import simulate, table, write_scenario

LENGTHS_M = (40, 150, 300, 500, 750)


def random_layout(random, tracks):
    names = [f"S{n}" for n in range(random.randint(1, 5))]
    is_branch = random.random() < 0.3
    ends = ["W"] if is_branch else ["W", "E"]
    text = f"""boundaries = {ends}
        [settings]
        start = "05:00"
        aspects = {random.choice([2, 3, 4])}
        dwell_s = [[10, 60, 80], [60, 600, 20]]
        entry_delay_s = [[-120, 60, 60], [60, 1500, 40]]
        [equipment]
        cycle_s = {random.choice([0.5, 2, 5])}
        release_s = {random.choice([0, 0, 4])}
        emergency_release_s = {random.choice([5, 120])}
    """
    for index, name in enumerate(names):
        keys = {"mains": tracks, "length_m": random.choice([120, 320, 520, 800]), "area": f"a{index // 2}"}
        keys["loops_m"] = [random.choice([120, 320, 520, 800]) for _ in range(random.choice([0, 1, 1, 1, 2]))]
        if is_branch and name == names[-1]:
            keys["terminus"] = "east"
        text += table("station", id=name, **keys)
    places = ["W", *names, *ends[1:]]
    for start, end in zip(places, places[1:], strict=False):  # noqa: RUF007
        length_m = random.randint(900, 7000)
        keys = {"tracks": tracks, "length_m": length_m, "block_m": length_m // random.choice([2, 2, 3, 6])}
        if end == "E" or start == "W" or names.index(end) % 2:
            keys["block_m"] = random.choice([keys["block_m"], length_m])
        text += table("line", start=start, end=end, both_ways=tracks == 1 or random.random() < 0.7, **keys)
    for length_m in LENGTHS_M:
        rates = {"acceleration_mps2": random.uniform(0.1, 1), "braking_mps2": random.uniform(0.3, 1)}
        text += table("stock", id=f"{length_m}m", length_m=length_m, speed_kmh=random.randint(40, 160), **rates)
    return text, places


def random_train(random, number, places):
    """Runs from a boundary or a station, perhaps reversing on the way, to a boundary or into a siding."""
    here = random.choice([0, len(places) - 1] * 2 + [random.randrange(len(places))])
    step = 1 if here == 0 else -1 if here == len(places) - 1 else random.choice([1, -1])
    clock_ms = (6 * 3600 + random.randint(0, 5400)) * 1000
    stock, priority = f"{random.choice(LENGTHS_M)}m", random.randint(1, 5)
    rows = [f"{number},{places[here]},,,{format_time(clock_ms)},,{stock},,{priority},{random.choice([0, 80])}"]
    while True:
        here, clock_ms = here + step, clock_ms + random.randint(120, 600) * 1000
        place, luck = places[here], random.random()
        if place in ("W", "E"):
            return [*rows, f"{number},{place},,{format_time(clock_ms)}"]
        if luck < 0.08 or len(rows) > 12:
            return [*rows, f"{number},{place},,{format_time(clock_ms)},,stop"]
        if luck < 0.2 or here == len(places) - 1:
            rows += [f"{number},{place},,,,reverse,,{number}+", f"{number}+,{place},,,{format_time(clock_ms)}"]
            number, step = f"{number}+", -step
        elif luck < 0.6:
            rows.append(f"{number},{place},,,{format_time(clock_ms)},{random.choice(['stop', 'pass'])}")


def random_scenario(folder, seed, tracks):
    random = Random(seed)
    text, places = random_layout(random, tracks)
    rows = []
    for number in range(random.randint(4, 16)):
        train = random_train(random, f"T{number}", places)
        try:
            load(write_scenario(folder, text, "\n".join(train), stock=""))
        except InputError as error:
            # A long train cannot reverse, or start, just anywhere.
            assert any(cause in str(error) for cause in ("no routes lead", "no track leads", "longer than"))
        else:
            rows += train
    rows = rows or ["T,W,,,06:00,,40m", "T,S0,,06:10"]
    signals = [signal.id for signal in load(write_scenario(folder, text, stock="")).scenario.layout.signals]
    for _ in range(random.choice([0, 0, 10, 60])):
        from_ms = (6 * 3600 + random.randint(0, 7200)) * 1000
        until = format_time(from_ms + random.choice([1, 20, 300, 1500]) * 1000)
        text += table("event", kind="hold", signal=random.choice(signals), at=format_time(from_ms), until=until)
    return write_scenario(folder, text, "\n".join(rows), stock="")


@pytest.mark.parametrize("seed", range(60))
def test_mixed_trains_never_deadlock_on_a_single_line(tmp_path, seed):
    simulate(random_scenario(tmp_path, seed, tracks=1), tmp_path / "run", seed).assert_clean()


@pytest.mark.parametrize("seed", range(15))
def test_mixed_trains_never_deadlock_on_a_double_line(tmp_path, seed):
    simulate(random_scenario(tmp_path, seed, tracks=2), tmp_path / "run", seed).assert_clean()


@pytest.mark.soak
@pytest.mark.parametrize("tracks", [1, 2])
@pytest.mark.parametrize("seed", range(100, 1100))
def test_a_thousand_more_railways(tmp_path, seed, tracks):
    simulate(random_scenario(tmp_path, seed, tracks), tmp_path / "run", seed).assert_clean()
