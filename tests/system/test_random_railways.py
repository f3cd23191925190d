"""Seeded random lines and traffic. Every train can wait outside, so every one of them must finish.

A seed that has shown a fault is not pinned here, since its railway changes with the generator. Its files go into
`system/frozen/railways`.
"""

from random import Random

import pytest

from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load
from blockpost.topology.model.railway_time import format_time

from support.marks import some_in_soak
from support.runs import simulate
from support.scenarios import table, typed, write_scenario

LENGTHS_M = (40, 150, 300, 500, 750)
SETTINGS = {"permissive": "permissive = true", "partial": 'points_information = "partial"'}
MODES = ["auto", "advise", "manual", "monitor"]
LINK_TROUBLES = ["lossy", "slow-link", "outage", "long-outage"]
FIELD_TROUBLES = ["signal-stuck", "points-stuck", "points-undetected", "section-blind", "closure", "restriction"]
FIELD_TROUBLES += ["slow-train", "failed-train", "permissive", "partial"]


def random_layout(random, tracks, settings):
    names = [f"S{n}" for n in range(random.randint(1, 5))]
    is_branch = random.random() < 0.3
    ends = ["W"] if is_branch else ["W", "E"]
    text = f"""boundaries = {ends}
        [settings]
        start = "05:00"
        {settings}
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


def random_event(random, scenario, trouble):
    layout = scenario.layout
    from_ms = (6 * 3600 + random.randint(0, 5400)) * 1000
    lasts_s = random.choice([1, 20, 300, 1500] if trouble == "hold" else [60, 600, 3000])
    keys = {"kind": trouble, "at": format_time(from_ms), "until": format_time(from_ms + lasts_s * 1000)}
    if trouble in ("hold", "signal-stuck"):
        keys["signal"] = random.choice([signal.id for signal in layout.signals if not signal.is_entry])
    elif trouble.startswith("points") and layout.points:
        keys["points"] = random.choice(layout.points).id
    elif trouble.startswith("section") or trouble in ("closure", "restriction"):
        keys["section"] = random.choice(layout.sections).id
    elif trouble.endswith("train") or trouble == "permissive":
        keys |= {
            "kind": "slow-train" if trouble == "slow-train" else "failed-train",
            "train": random.choice(scenario.units).id,
        }
    elif trouble in LINK_TROUBLES:
        keys |= {"kind": "link"} | random.choice([{}, {"area": random.choice(layout.areas)}])
        keys |= random.choice([{}, {}, {"direction": "to-centre"}, {"direction": "to-field"}])
        keys |= {
            "lossy": {"loss": random.choice([0.1, 0.6]), "corrupt": 0.1, "duplicate": 0.1, "reorder": 0.1},
            "slow-link": {"delay_ms": random.choice([500, 20_000, 50_000]), "jitter_ms": 8000, "bit_rate": 300},
        }.get(trouble, {"outage": True})
    else:
        return ""
    return table("event", **keys, **({"speed_kmh": 15} if trouble in ("restriction", "slow-train") else {}))


def run_with_trouble(folder, seed, trouble, monkeypatch):
    if trouble == "long-outage":  # longer than the field can remember
        monkeypatch.setattr("blockpost.protocol.field.link.HISTORY", 8)
    scenario = random_scenario(folder, seed, 1 + seed % 2, trouble)
    return simulate(scenario, folder / "run", seed, mode="monitor" if seed % 3 == 0 else "auto")


def check_undisturbed(folder, seed, tracks):
    scenario = random_scenario(folder, seed, tracks)
    result = simulate(scenario, folder / "run", seed).assert_sound()
    if "[[event]]" not in scenario.read_text():  # a signal held in a train's face can hide a step
        assert result.summary["tracking"]["missed"] == 0


def random_scenario(folder, seed, tracks, trouble=None):
    random = Random(seed)
    text, places = random_layout(random, tracks, SETTINGS.get(trouble, ""))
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
    scenario = load(write_scenario(folder, text, "\n".join(rows), stock="")).scenario
    if trouble is None:
        for _ in range(random.choice([0, 0, 10, 60])):
            text += random_event(random, scenario, "hold")
    else:
        text += "".join(random_event(random, scenario, trouble) for _ in range(1 if "section" in trouble else 4))
    return write_scenario(folder, text, "\n".join(rows), stock="")


@pytest.mark.parametrize("seed", some_in_soak(range(6), range(6, 35)))
def test_mixed_trains_never_deadlock_on_a_single_line(tmp_path, seed):
    check_undisturbed(tmp_path, seed, tracks=1)


@pytest.mark.parametrize("seed", some_in_soak(range(6), range(6, 35)))
def test_mixed_trains_never_deadlock_on_a_double_line(tmp_path, seed):
    check_undisturbed(tmp_path, seed, tracks=2)


@pytest.mark.parametrize(
    "options", [{"policy": "fcfs"}, {"policy": "timetable"}, {"mode": "advise"}], ids=["fcfs", "timetable", "advise"]
)
@pytest.mark.parametrize("seed", some_in_soak(range(2), range(2, 300)))
def test_no_other_way_of_deciding_deadlocks_either(tmp_path, seed, options):
    scenario = random_scenario(tmp_path, seed, 1 + seed % 2, [None, "closure", "points-stuck"][seed % 3])
    simulate(scenario, tmp_path / "run", seed, **options).assert_sound()


@pytest.mark.parametrize("seed", some_in_soak(range(4), range(100, 400)))
def test_the_mode_can_be_changed_at_any_moment(tmp_path, seed):
    scenario, random = random_scenario(tmp_path, seed, 1 + seed % 2, "none"), Random(seed)
    times_s = sorted(random.sample(range(6 * 3600, 8 * 3600, 20), 12))
    modes = [random.choice(MODES) for _ in times_s]
    modes[-1] = random.choice(["auto", "monitor"])
    lines = [f"{format_time(at_s * 1000)} MODE {mode}" for at_s, mode in zip(times_s, modes, strict=True)]
    scenario.write_text(scenario.read_text() + typed(*lines, f"08:10:00 MODE {modes[-1]}"))
    simulate(scenario, tmp_path / "run", seed, mode=random.choice(MODES)).assert_sound()


@pytest.mark.parametrize("trouble", LINK_TROUBLES + FIELD_TROUBLES)
@pytest.mark.parametrize("seed", some_in_soak(range(1), range(1, 100)))
def test_no_fault_makes_a_wrong_step_or_stops_the_traffic_for_good(tmp_path, monkeypatch, seed, trouble):
    run_with_trouble(tmp_path, seed, trouble, monkeypatch).assert_sound()


@pytest.mark.soak
@pytest.mark.parametrize("tracks", [1, 2])
@pytest.mark.parametrize("seed", range(35, 1035))
def test_a_thousand_more_railways(tmp_path, seed, tracks):
    check_undisturbed(tmp_path, seed, tracks)
