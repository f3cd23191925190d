"""Generated timetables, judged by running them."""

import json
from itertools import groupby

import pytest

from blockpost.analysis.timetabling.generator import generate
from blockpost.topology.errors import Diagnostics, InputError
from blockpost.topology.formats.loading import examples, load
from blockpost.topology.formats.native.folder import write_draft

from support.commands import blockpost
from support.conflict_free import conflict_free_railway
from support.marks import RAILJSON_SAMPLE, public_file, some_in_soak
from support.railjson import RailJson, diamond, random_railway
from support.runs import simulate
from support.scenarios import at, corridor, table, write_scenario

PUBLIC = [f"osrd/{name}.json" for name in ("small_infra", "three_trains", "tiny_infra")]
PUBLIC += [f"ts2/{name}.json" for name in ("demo", "drain-0.6", "gretz-armainvilliers", "liverpool-st")]


def draw(scenario, trains=8, every_min=1, seed=0):
    return generate(load(scenario).draft, trains, at("06:00"), every_min * 60_000, seed, Diagnostics())


def run(draft, folder):
    result = simulate(write_draft(draft, folder / "made"), folder / "run").assert_whole()
    assert result.summary["trains"]["completed"] == len({row.train for row in draft.rows})
    return result


def trains_of(draft):
    return [list(rows) for _, rows in groupby(draft.rows, key=lambda row: row.train)]


def test_the_command_writes_a_scenario_that_runs(tmp_path):
    layout = diamond("double_slip_switch").write(tmp_path)
    made = blockpost("timetable", layout, "--out", tmp_path / "made", "--trains", 3, "--from", "23:50", "--every", 20)
    assert "has no stock to run here" in made.stderr
    departures = [rows[0].departure for rows in trains_of(load(tmp_path / "made").draft)]
    assert departures == ["23:50:00", "24:10:00", "24:30:00"]
    assert simulate(tmp_path / "made", tmp_path / "run").assert_clean().summary["delay_s"]["max"] == 0


def test_trains_cross_at_loops_and_keep_times_with_little_to_spare(tmp_path):
    stations = {name: {"loops_m": [800]} for name in "ABC"}
    draft = draw(write_scenario(tmp_path, corridor(stations, block_m=2000)), trains=12)
    result = run(draft, tmp_path)
    assert result.summary["delay_s"]["max"] <= 30
    spans = {"W": [], "E": []}
    for rows in trains_of(draft):
        assert 0 <= at(rows[-1].arrival) - result.called_ms(rows[0].train, rows[-1].place) + 30_000 < 180_000
        spans[rows[0].place].append((at(rows[0].departure), at(rows[-1].arrival)))
    assert any(east[0] < west[1] and west[0] < east[1] for east in spans["W"] for west in spans["E"])


@pytest.mark.parametrize("seed", some_in_soak(range(2), range(2, 60)))
def test_times_allow_for_overlaps_and_lineside_drivers(tmp_path, seed):
    settings = 'overlap_m = 180\nflank_protection = true\ndriving = "lineside"\nreaction_s = 5'
    scenario = conflict_free_railway(tmp_path, seed, 1 + seed % 2, most_trains=8, settings=settings)
    assert simulate(scenario, tmp_path / "run", policy="timetable").assert_clean().summary["delay_s"]["max"] <= 30


def test_a_seed_repeats_its_timetable(tmp_path):
    path = diamond("double_slip_switch").write(tmp_path)
    assert draw(path, seed=1) == draw(path, seed=1) != draw(path, seed=2)


def test_a_native_layout_with_no_timetable_or_signals_checks_and_gets_trains(tmp_path):
    text = 'format = 1\nboundaries = ["W", "E"]\nbuffers = ["Z"]\n' + table(
        "points", id="p", toe="a", normal="b", reverse="c"
    )
    for start, end in ("Wa", "bE", "cZ"):
        text += table("track", id=start + end, start=start, end=end, length_m=900)
    (path := tmp_path / "bare.toml").write_text(text)
    counts = json.loads(blockpost("check", path, "--json").stdout)
    assert (counts["sections"], counts["signals"], counts["trains"]) == (4, 0, 0)
    assert "`blockpost timetable` makes some" in blockpost("run", path, "--in-process", cwd=tmp_path).stderr
    draft = draw(path)
    assert {(rows[0].place, rows[-1].place) for rows in trains_of(draft)} == {("W", "E"), ("E", "W")}
    run(draft, tmp_path)


def test_dead_ends_with_no_stations_or_signals_are_given_both(tmp_path):
    infra = diamond("single_slip_switch")
    del infra.values["signals"], infra.values["operational_points"]
    draft = draw(infra.write(tmp_path))
    assert (len(draft.document.station), len(draft.document.signal)) == (4, 4)
    run(draft, tmp_path)


def test_a_ring_gets_trains(tmp_path):
    run(draw(RailJson(t=6000).switch("L", "link", "t+ t-").write(tmp_path)), tmp_path)


def test_no_path_leads_a_train_into_its_own_tail(tmp_path):
    infra = RailJson(stem=2000, loop=300).switch("P", "point_switch", "stem+ loop- loop+")
    infra.guard("in", "stem", 1900, ">").guard("round", "loop", 280, ">").detector("loop", 20)
    text = 'based_on = "infra.json"'
    infra.write(tmp_path)
    rows = "1,stem.in,,,06:00,,short\n1,stem.in,,06:30\n2,stem.in,,,07:00,,long\n2,stem.in,,07:30"
    loaded = load(write_scenario(tmp_path, text, rows))
    (stuck,) = [warning for warning in loaded.warnings if "will be stuck" in warning]
    assert "train '2'" in stuck and "at 600 m it is too long, since it would run into its own tail" in stuck


def test_a_layout_with_nowhere_to_go_is_refused(tmp_path):
    with pytest.raises(InputError, match="no train can run here"):
        draw(RailJson(t=500).buffer("a", "t", 0).buffer("b", "t", 500).write(tmp_path))


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.soak) for seed in range(16, 140))])
def test_every_train_completes_on_a_random_railway(tmp_path, seed):
    assert run(draw(random_railway(seed).write(tmp_path), seed=seed), tmp_path).summary["delay_s"]["max"] < 120


@pytest.mark.parametrize("name", some_in_soak(["sample"], ["osrd/small_infra.json"]))
def test_a_railjson_layout_runs_to_the_end_on_time(tmp_path, name):
    layout = RAILJSON_SAMPLE if name == "sample" else public_file(name)
    result = run(draw(layout, trains=12, every_min=5), tmp_path).assert_clean()
    assert result.summary["delay_s"]["max"] < 60


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", [*examples(), *PUBLIC])
def test_every_train_completes_on_every_layout(tmp_path, name, seed):
    run(draw(public_file(name) if name in PUBLIC else name, trains=20, seed=seed), tmp_path)
