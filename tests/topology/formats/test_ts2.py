"""The TS2 importer, on small files made here, on the sample and on public files."""

import shutil
import zipfile

import pytest

from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load
from blockpost.topology.formats.native.folder import write_draft

from support.commands import blockpost
from support.marks import SAMPLES, TS2_SAMPLE, public_file
from support.runs import read_result, simulate
from support.scenarios import at
from support.ts2 import Ts2, loop_line

OLD_SAMPLE = SAMPLES / "ts2" / "alderwick-0.6.json"


def test_times_after_midnight_belong_to_the_next_day(tmp_path):
    ts2 = loop_line(start="23:50:00")
    ts2.service("east", ("S", "2", True, "23:59:00", "00:02:00"))
    ts2.service("west", ("S", "1", True, "00:05:00", "00:06:00"))
    ts2.train("east", "23:55:00", "w1", "W")
    ts2.train("west", "00:01:00", "e1", "E")
    result = simulate(ts2.write(tmp_path), tmp_path / "run").assert_clean()
    assert result.visit("east", "loop").leave_ms == at("24:02")
    assert result.visit("west", "e1").enter_ms > at("24:01")
    assert result.summary["delay_s"]["max"] < 600


def test_a_train_reverses_continues_and_is_stabled(tmp_path):
    ts2 = Ts2().chain("W a:1000:A:1 s> b:1000 c:200:B:1 |z Z")
    ts2.route("s", "z")
    ts2.service("in", ("B", "1", True, "06:05:00", "06:06:00"), then="out", reverse=True)
    ts2.service("out", ("B", "9", True, "", "06:10:00"), ("Nowhere", "", False), ("A", "1", True, "06:15:00", ""))
    ts2.train("in", "06:01:00", "a", "W")
    path = ts2.write(tmp_path)
    result = simulate(path, tmp_path / "run").assert_clean()
    assert [(row.train, row.section) for row in result.occupancy] == [("in", "a"), ("in", "b"), ("out", "a")]
    assert result.occupancy[-1].leave_ms == result.called_ms("out", "A") + 120_000
    warnings = "\n".join(load(path).warnings)
    for liberty in (
        "one is added",
        "has no track '9'",
        "'Nowhere' are left out",
        "stabled after 120 s",
        "no departure time",
    ):
        assert liberty in warnings


@pytest.fixture(scope="module")
def alderwick():
    return load(TS2_SAMPLE)


@pytest.fixture(scope="module")
def morning(tmp_path_factory):
    return simulate(TS2_SAMPLE, tmp_path_factory.mktemp("alderwick"), 5)


def test_crossing_lines_share_a_section_and_scraps_of_track_join_their_neighbours(alderwick):
    layout = alderwick.scenario.layout
    members = {section.id: set() for section in layout.sections}
    for edge in layout.edges:
        members[layout.sections[edge.section].id].add(edge.element)
    assert {name: elements for name, elements in members.items() if elements != {name}} == {
        "301": {"301", "205"},  # only 301 names the other as its conflict
        "52": {"52", "204"},
        "102": {"102", "103"},
        "202": {"202", "203"},
        "305": {"305", "306"},
        "307": {"307", "308", "309"},
    }
    assert (len(members), "401" in members) == (26, False)
    assert {section.id: (section.station, section.track) for section in layout.sections if section.station} == {
        "102": ("ALD", "1"),
        "202": ("ALD", "2"),
        "107": ("ESK", "DN"),
        "208": ("ESK", "UP"),
        "312": ("TOR", "1"),
        "314": ("TOR", "2"),
    }


def test_an_items_speed_is_its_own_or_its_places_or_the_default(alderwick):
    speeds_mps = {edge.element: edge.speed_mps for edge in alderwick.scenario.layout.edges}
    assert [speeds_mps[item] for item in ("307", "53", "312", "103", "101")] == pytest.approx([20, 15, 10, 25, 25])


def test_signals_are_classified_by_their_routes_and_their_aspects(alderwick):
    assert {signal.id: signal.kind.value for signal in alderwick.scenario.layout.signals if not signal.is_entry} == {
        **dict.fromkeys(["12", "13", "21", "22", "23", "24", "26"], "controlled"),
        **dict.fromkeys(["11", "14", "17"], "automatic"),
        "15": "automatic",  # it begins a persistent route
        "10": "distant",
    }


def test_routes_run_from_each_signal_to_the_next(alderwick):
    """Each length is the sum of the file's items, with 1 m for each set of points."""
    routes = [route for route in alderwick.scenario.layout.routes if not route.id.startswith("entry")]
    assert {route.id: route.length_m for route in routes if not route.automatic} == {
        "13>15": 100 + 1 + 900,
        "13>21": 100 + 1 + 60 + 500,
        "12>14": 50 + 60 + 10 + 1 + 100 + 200,
        "22>14": 60 + 1 + 100 + 200,
        "21>23": 30 + 1 + 1500 + 1 + 700,
        "23>buffer-31": 40 + 1 + 30 + 180,
        "23>buffer-32": 40 + 1 + 30 + 180,  # the second half of the file's route 8, which passes signal 23
        "24>22": 30 + 1 + 40 + 700 + 1 + 1500 + 1 + 30 + 500,
        "26>22": 30 + 1 + 40 + 700 + 1 + 1500 + 1 + 30 + 500,  # the file leaves out the points that it trails
    }
    blocks_m = {route.id: route.length_m for route in routes if route.automatic}
    assert blocks_m == {"11>13": 1200, "15>17": 1000, "17>end-92": 800, "14>end-94": 2000}


def test_each_train_works_its_services_in_turn(alderwick):
    units = {unit.id: unit for unit in alderwick.scenario.timetable.units}
    assert {name: (unit.present, unit.head_m, unit.entry_speed_mps) for name, unit in units.items()} == {
        "2A00": (True, 170, 0),
        "2T01": (False, 0, 0),
        "1W11": (False, 0, 25),
        "1E10": (False, 0, 25),
        "2T03": (False, 20, 0),
    }
    assert [(c.service.number, c.place, c.track, c.action.value, c.arrival_ms) for c in units["2T01"].calls] == [
        ("2T01", "ALD", "1", "stop", at("06:04")),
        ("2T01", "TOR", "1", "reverse", at("06:10")),
        ("2A02", "ALD", "2", "stable", at("06:18")),
    ]
    assert units["2T01"].calls[1].departure_ms == at("06:14")


def test_a_train_with_no_delay_of_its_own_takes_the_default(alderwick):
    delays = alderwick.scenario.disturbances.delays
    assert delays["2T01"].entry.bands == ((-10, 10, 100),)
    assert delays["1W11"].entry.bands == ((0, 30, 80), (30, 90, 20))
    assert delays["2T01"].dwells[0].bands == ((25, 35, 75), (35, 50, 25))


def test_each_liberty_taken_with_the_sample_is_a_warning(alderwick):
    assert [warning.removeprefix(f"{TS2_SAMPLE}: ") for warning in alderwick.warnings] == [
        "track that leads to nothing is left out: items 401",
        "points have no length in TS2; each is given 1 m",
        "TS2 has no train detection; sections are derived from signals, points and places",
        "'ESK' has no track 'FAST', so any will do: services 1E10",
        "a stop with no departure time ends after the least dwell: services 2T03",
        "trains that end standing are stabled after 120 s, to free the track: services 2A00, 2A02, 2T03",
        "routes that pass a signal are cut in two there: routes 8",
        "no route starts set; persistent ones become automatic block, unless they cross points",
    ]


def test_the_sample_runs_to_the_end_over_the_booked_tracks(morning):
    assert morning.assert_clean().summary["trains"]["completed"] == 5
    assert " ".join(morning.sections("1W11")) == "208 207 206 301 52 202 201"
    assert " ".join(morning.sections("2T01")) == (
        "101 102 104 51 301 302 303 53 307 310 54 311 312 311 54 310 307 53 305 304 52 202"
    )
    assert [morning.visit("2T01", "311", nth).train for nth in (0, 1)] == ["2T01", "2A02"]
    assert morning.sections("2T03")[-1] == "314"


def test_an_express_enters_after_its_delay_and_runs_through_at_line_speed(morning):
    """It is 150 m long, and runs 5,201 m at 25 m/s."""
    enter_ms = at("06:10") + 15_000
    assert morning.visit("1E10", "101").enter_ms == enter_ms
    assert morning.visit("1E10", "107").leave_ms == enter_ms + (5201 + 150) * 1000 // 25


def test_an_imported_copy_runs_exactly_as_the_original(alderwick, morning, tmp_path):
    copy = write_draft(alderwick.draft, tmp_path / "copy")
    assert simulate(copy, tmp_path / "run", 5).summary["digest"] == morning.summary["digest"]


def test_a_file_of_version_0_6_loads_as_its_0_7_twin(tmp_path):
    """Both are read from one path, since each call remembers the file that it came from."""
    old, new = (load(shutil.copy(sample, tmp_path / "a.json")) for sample in (OLD_SAMPLE, TS2_SAMPLE))
    assert (old.scenario, old.warnings) == (new.scenario, new.warnings)


def test_a_zip_container_runs_as_the_simulation_in_it(morning, tmp_path):
    with zipfile.ZipFile(tmp_path / "alderwick.ts2", "w", zipfile.ZIP_BZIP2) as archive:
        archive.write(OLD_SAMPLE, "simulation.json")
    assert simulate(tmp_path / "alderwick.ts2", tmp_path / "run", 5).summary["digest"] == morning.summary["digest"]


def test_a_layout_with_no_trains_and_no_signals_loads(tmp_path):
    ts2 = Ts2().chain("W a:1000 p.toe").chain("p.normal b:500 E").chain("p.reverse d:200 F")
    scenario = load(ts2.write(tmp_path)).scenario
    assert (len(scenario.layout.sections), scenario.layout.signals, scenario.units) == (4, [], ())


@pytest.mark.soak
def test_the_public_zip_container_runs_to_the_end(tmp_path):
    simulate(public_file("ts2/signal-test.ts2"), tmp_path).assert_clean()


def test_trains_that_start_head_on_end_the_run_and_say_who_waits_for_whom(tmp_path):
    ts2 = loop_line()
    ts2.train("east", "05:00:00", "w1", "W", 1500)
    ts2.train("west", "05:00:00", "w2", "home", 500)
    ts2.train("free", "06:05:00", "e1", "E")
    ts2.service("free", ("S", "1", True))
    finished = blockpost("run", ts2.write(tmp_path), "--out", tmp_path / "run")
    assert finished.returncode == 1
    assert "train east waits in section w1 at signal a for train west in section w2" in finished.stderr
    assert "train west waits in section w2 at signal b for train east in section w1" in finished.stderr
    assert read_result(tmp_path / "run").summary["trains"] == {"scheduled": 3, "completed": 1, "stuck": 2, "overdue": 0}
    assert "east,east,w1,21600.000,\n" in blockpost("export", tmp_path / "run", "occupancy").stdout


def test_a_stop_that_no_route_reaches_leaves_its_train_stuck(tmp_path):
    ts2 = Ts2().chain("W a:1000 s> p.toe").chain("p.normal b:500 t> c:500 E").chain("p.reverse d:200:D:1 |z Z")
    ts2.route("s", "t")
    ts2.service("1", ("D", "1", True))
    ts2.train("1", "06:01:00", "a", "W")
    summary = simulate(ts2.write(tmp_path), tmp_path / "run").summary
    (problem,) = summary["problems"]
    assert problem.startswith("train 1 waits in section a at signal s: no routes lead on to D: ")
    assert "signal 's' has no route that way" in problem


def test_a_passing_line_that_no_route_reaches_is_left_out(tmp_path):
    ts2 = Ts2().chain("W a:1000 s> p.toe").chain("p.normal b:500 t> c:500 E").chain("p.reverse d:200:D:1 |z Z")
    ts2.route("s", "t")
    ts2.service("1", ("D", "1", False))
    ts2.train("1", "06:01:00", "a", "W")
    simulate(ts2.write(tmp_path), tmp_path / "run").assert_clean()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda ts2: ts2.items["w1"].update(nextTiId="gone"), "item 'w1': is linked to 'gone'"),
        (lambda ts2: ts2.items["w1"].update(realLength="long"), "trackItems 'w1': expected a number"),
        (lambda ts2: ts2.trains[0].update(trainTypeCode="X"), "train 1: unknown stock 'X'"),
        (lambda ts2: ts2.trains[0].update(appearTime="noon"), "train 1: 'noon' is not a time"),
        (lambda ts2: ts2.trains[0].update(serviceCode="nil"), "train 1: unknown service 'nil'"),
        (lambda ts2: ts2.trains[0]["trainHead"].update(previousTI="E"), "train 1: its head is on 'w1'"),
    ],
)
def test_a_damaged_file_is_refused_with_the_place(tmp_path, damage, cause):
    ts2 = loop_line()
    ts2.train("east", "06:00:00", "w1", "W")
    damage(ts2)
    with pytest.raises(InputError, match=cause):
        load(ts2.write(tmp_path))


@pytest.mark.soak
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(
    ("name", "trains"), [("drain", 3), ("drain-0.6", 3), ("gretz-armainvilliers", 43), ("demo", 2)]
)
def test_public_layouts_run_to_the_end(tmp_path, name, trains, seed):
    result = simulate(public_file(f"ts2/{name}.json"), tmp_path, seed).assert_clean()
    assert result.summary["trains"]["completed"] == trains


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(1, 11))
def test_liverpool_street_runs_a_whole_day(tmp_path, seed):
    result = simulate(public_file("ts2/liverpool-st.json"), tmp_path, seed).assert_clean()
    assert result.summary["trains"]["completed"] == 692


@pytest.mark.soak
def test_an_imported_copy_of_gretz_runs_exactly_as_the_original(tmp_path):
    original = public_file("ts2/gretz-armainvilliers.json")
    copy = write_draft(load(original).draft, tmp_path / "copy")
    assert (
        simulate(copy, tmp_path / "a", 5).summary["digest"] == simulate(original, tmp_path / "b", 5).summary["digest"]
    )
