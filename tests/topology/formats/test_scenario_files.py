"""The native format: what it builds, and what it says about mistakes."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import examples, load
from blockpost.topology.formats.native.folder import write_draft
from blockpost.topology.model.conflicts import conflicts
from blockpost.topology.model.railway_time import format_time, parse_time

from support.marks import ROOT
from support.runs import simulate
from support.scenarios import corridor, table, write_scenario

LINE = corridor({"P": {"length_m": 700, "loops_m": [700]}}, block_m=2000)


def errors(path):
    with pytest.raises(InputError) as caught:
        load(path)
    return caught.value.messages


def test_a_passing_loop_has_eight_routes_that_conflict_as_expected(tmp_path):
    scenario = load(write_scenario(tmp_path, corridor({"P": {"length_m": 700, "loops_m": [700]}}))).scenario
    layout = scenario.layout
    names = [route.id for route in layout.routes]
    barred = conflicts(layout, scenario.infrastructure.control_table)[names.index("P.home-west1>P.exit-east1")]
    assert len(names) == 8
    assert {names[index] for index in barred} == {
        "P.home-west1>P.exit-east2",
        "P.home-east1>P.exit-west1",
        "P.exit-west1>W",
        "P.exit-west2>W",
    }


@pytest.mark.parametrize(
    ("slips", "ways"), [(0, {"a>c", "b>d"}), (1, {"a>c", "b>d", "a>d"}), (2, {"a>c", "b>d", "a>d", "b>c"})]
)
def test_diamonds_and_slips(tmp_path, slips, ways):
    toml = 'boundaries = ["A", "B", "c", "d"]' + table(
        "crossing", id="x", first=["a", "c"], second=["b", "d"], slips=slips
    )
    for name, protects in (("a", ["x.first", "x.a1", "x.a1"]), ("b", ["x.second", "x.second", "x.b1"])):
        toml += table("track", id=name, start=name.upper(), end=name, length_m=100)
        toml += table("signal", id=name, at=name, protects=protects[slips])
    railway = load(write_scenario(tmp_path, toml)).scenario.infrastructure
    assert {route.id for route in railway.layout.routes} == ways
    assert all(len(barred) == len(ways) - 1 for barred in conflicts(railway.layout, railway.control_table))


def test_listed_routes_replace_the_derived_ones_of_their_signal(tmp_path):
    route = table("route", id="A2", start="P.home-west1", end="P.exit-east2", reverse=["P.west1-2"])
    layout = load(write_scenario(tmp_path, LINE + route)).scenario.layout
    assert [route.id for route in layout.routes if layout.signals[route.signal].id == "P.home-west1"] == ["A2"]


def test_every_misspelt_key_and_bad_value_is_reported_at_once_with_its_line(tmp_path):
    path = write_scenario(
        tmp_path,
        '[[track]]\nid = "t"\nfrom = "a"\nlenght_m = 5\n\n[[stock]]\nid = "x"\nlength_m = -1\nspeed_kmh = "fast"',
        stock="",
    )
    assert errors(path) == [
        f"{path}, line 8, stock 'x': length_m = -1: expected a number >= 1.0",
        f"{path}, line 8, stock 'x': speed_kmh = 'fast': expected a number",
        f"{path}, line 3, track 't': unknown key 'lenght_m'; did you mean 'length_m'?",
        f"{path}, line 3, track 't': to is missing",
        f"{path}, line 3, track 't': length_m is missing",
    ]


def test_faults_of_track_and_timetable_are_reported_together(tmp_path):
    toml = (
        LINE
        + table("track", id="stub", start="x", end="P.west1", length_m=5)
        + table("signal", id="s", at="x", protects="stab")
    )
    found = "\n".join(
        errors(write_scenario(tmp_path, toml, "A,W,,,6:61,,shrot\nA,PP\nB,W,,,06:00,,short,Z\nB,P,7,06:10,06:05"))
    )
    for cause in (
        "nothing continues from 'x'",
        "all meet at 'P.west1'",
        "'stab' is not at 'x'",
        "timetable.csv, line 2: departure: '6:61' is not a time",
        "line 2: unknown stock 'shrot'; did you mean 'short'?",
        "line 3: unknown place 'PP'; did you mean 'P'?",
        "line 4: continues_as: unknown train 'Z'; the choices are 'A', 'B'",
        "line 5: unknown P track '7'",
        "line 5: departure 06:05 is earlier than the time before it",
    ):
        assert cause in found


@pytest.mark.parametrize(
    ("extra", "rows", "cause"),
    [
        ("", "A,W,,,06:00,,short\nA,P\nA,W", "line 4: no routes lead train 'A' on to 'W'"),
        ("", "A,W,,,06:00,,short,B\nA,P\nB,E", "must stop to continue"),
        ("", "A,P,,,06:00,,short,B\nB,P,,,07:00,,,A", "continues in a circle"),
        ("", "A,W,,,06:00,,short\nB,W,,,06:00,,short\nA,E", "listed twice"),
        ("", f"{'9' * 33},W,,,06:00,,short", "at most 32 bytes"),
        (table("signal", id="s", at="P.west1.0", protects="P.west1-2"), "", "stands inside a section"),
        (
            table("route", start="P.home-west1", end="P.exit-east2"),
            "",
            "leads to 'P.exit-east1', not to 'P.exit-east2'",
        ),
        (table("event", kind="hold", at="06:00", signal="P.home-west"), "", "did you mean 'P.home-west1'?"),
        (table("stock", id="x", length_m=9, speed_kmh=9, mass_t=9), "", "give either"),
        (table("stock", id="x", length_m=9, speed_kmh=9, mass_t=900, tractive_kn=1, braking_kn=99), "", "too weak"),
        (table("event", kind="lnik"), "", "unknown kind 'lnik'; did you mean 'link'?"),
        (table("event", kind="closure", points="x"), "", "a closure event takes no points"),
        (table("event", kind="link", loss=5), "", "loss = 5: expected a number <= 1.0"),
        (table("station", id="Q", mains=1, platforms=[2]), "", "platforms: unknown track '2'; the choices are '1'"),
        (table("station", id="Q", mains=1, area="A"), "", "has the areas"),
        (table("line", start="P", end="Q", length_m=9), "", "unknown station, boundary or joint 'Q'"),
    ],
)
def test_mistakes_are_named(tmp_path, extra, rows, cause):
    assert cause in "\n".join(errors(write_scenario(tmp_path, LINE + extra, rows)))


def test_a_folder_that_is_hidden_by_a_bundled_name_is_pointed_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "junction-1").mkdir()
    assert load("junction-1").warnings == []
    (tmp_path / "junction-1" / "scenario.toml").write_text('format = 1\nname = "mine"\nbased_on = "junction-1"')
    assert load("junction-1").warnings == [
        "junction-1: is taken for the bundled scenario; for the folder, write ./junction-1"
    ]
    assert load("./junction-1").scenario.name == "mine"


@pytest.mark.parametrize("version", ["2", "2.0", "1.1"])
def test_a_later_format_is_refused_by_name(tmp_path, version):
    path = tmp_path / "s.toml"
    path.write_text(f"format = {version}\nnovelty = 1")
    assert errors(path) == [f"{path}: has format = {version}, but this Blockpost reads format 1"]


@given(st.integers(0, 100 * 3600))
def test_times_read_back(seconds):
    assert parse_time(format_time(seconds * 1000)) == seconds * 1000


@given(st.sampled_from(["scenario.toml", "timetable.csv"]), st.randoms(use_true_random=True))
def test_no_slip_of_the_pen_ends_in_a_traceback(tmp_path_factory, name, random):
    folder = tmp_path_factory.mktemp("slip")
    for source in examples()["single-line"].parent.iterdir():
        words = re.split(r'([\s,"\[\]]+)', source.read_text())
        for _ in range(2 * (source.name == name)):
            words[random.randrange(0, len(words), 2)] = random.choice([*words[::2], "", "0", "-1", "1e99", "nan"])
        (folder / source.name).write_text("".join(words))
    try:
        assert load(folder).scenario.layout.sections
    except InputError as error:
        assert all(str(folder) in message for message in error.messages)


def test_a_written_scenario_reads_back_the_same_and_formulas_stay_text(tmp_path):
    first = load(write_scenario(tmp_path, LINE, "=1+1,W,,,06:00,,short\n=1+1,P,2,06:05,06:06\n=1+1,E"))
    path = write_draft(first.draft, tmp_path / "copy")
    assert "'=1+1,W" in path.with_name("timetable.csv").read_text()
    assert load(path).scenario.layout == first.scenario.layout
    assert simulate(path, tmp_path / "run").assert_clean().sections("=1+1")[0] == "W-P.1"


def test_the_examples_in_the_manual_run(tmp_path):
    page = (ROOT / "docs" / "reference/scenarios.md").read_text()
    (tmp_path / "scenario.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    (tmp_path / "timetable.csv").write_text(re.search(r"```csv\n(.*?)```", page, re.DOTALL)[1])
    simulate(tmp_path, tmp_path / "run").assert_clean()


def test_a_scenario_can_be_based_on_another(tmp_path):
    (tmp_path / "middle.toml").write_text('format = 1\nbased_on = "cmk-disturbed"\n[settings]\nentry_delay_s = 0\n')
    (tmp_path / "mine").mkdir()
    own = 'format = 1\nbased_on = "../middle.toml"\n[[event]]\nkind = "closure"\nsection = "OPO.1"\n'
    (tmp_path / "mine" / "scenario.toml").write_text(own)
    loaded, base = load(tmp_path / "mine"), load("cmk-disturbed")
    assert (loaded.scenario.name, len(loaded.scenario.units)) == ("mine", len(base.scenario.units))
    assert loaded.scenario.disturbances.faults[:-1] == base.scenario.disturbances.faults
    settings = loaded.draft.document.settings
    assert (settings.entry_delay_s, settings.dwell_s, settings.aspects) == (0, base.draft.document.settings.dwell_s, 4)
    assert load(write_draft(loaded.draft, tmp_path / "copy")).scenario.disturbances == loaded.scenario.disturbances


@pytest.mark.parametrize(
    ("base", "cause"),
    [("mine.toml", "round in a circle"), ("cmq", "did you mean 'cmk'?"), ("no.toml", "cannot be read")],
)
def test_a_base_that_cannot_be_had_is_refused(tmp_path, base, cause):
    (tmp_path / "mine.toml").write_text(f'format = 1\nbased_on = "{base}"\n')
    with pytest.raises(InputError) as caught:
        load(tmp_path / "mine.toml")
    assert cause in str(caught.value)
