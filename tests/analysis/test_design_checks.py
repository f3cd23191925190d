"""What `check` says of designs that are valid but cannot work, and that it says nothing of sound ones."""

import json
import re

import pytest

from blockpost.analysis.design_checks.checks import design_warnings
from blockpost.analysis.timetabling.generator import generate
from blockpost.topology.errors import Diagnostics
from blockpost.topology.formats.loading import load
from blockpost.topology.formats.native.folder import write_draft
from blockpost.topology.model.railway_time import format_time

from support.commands import blockpost
from support.marks import some_in_soak
from support.scenarios import at, corridor, table, write_scenario
from support.tracks import HEAVY, track

LOOP = {"length_m": 700, "loops_m": [300]}
HALT = {"mains": 1, "length_m": 200}


@pytest.fixture
def warnings(tmp_path):
    return lambda toml, rows: design_warnings(load(write_scenario(tmp_path, toml, rows)))


def test_four_faults_give_four_warnings(tmp_path):
    toml = 'boundaries = ["W"]\n[settings]\nspeed_kmh = 160\naspects = 2'
    toml += table("stock", id="fast", length_m=100, speed_kmh=160, acceleration_mps2=0.5, braking_mps2=0.784)
    toml += table("station", id="S", loops_m=[400], platforms=["2"])
    toml += table("station", id="T", terminus="east", length_m=150)
    toml += table("line", start="W", end="S", length_m=12000, block_m=400)
    toml += table("line", start="S", end="T", length_m=3000)
    rows = "1,W,,,06:00,,fast\n1,S,2,06:01\n2,W,,,07:00,,long\n2,T,1,07:20\n3,W,,,08:00,,fast\n3,S,1,08:08"
    finished = blockpost("check", write_scenario(tmp_path, toml, rows), "--json")
    assert finished.returncode == 0
    time, length, blocks, platform = json.loads(finished.stdout)["warnings"]
    assert "timetable.csv, line 3: train '1' is booked 60 s for the 12.5 km from 'W' to 'S'" in time
    assert "timetable.csv, line 5: train '2', 600 m, is longer than track '1' of 'T', 150 m" in length
    assert re.search(r"scenario.toml, line \d+, line: .* gives 400 m .* needs 1,260 m from 160 km/h", blocks)
    assert "timetable.csv, line 7: passenger train '3' stops on track '1' of 'S', which has no platform" in platform


@pytest.mark.parametrize(
    "rows",
    [
        "A,W,,,06:00,,short\nA,P,2,{}\nA,E",
        "A,W,,,06:00,,heavy,,,60\nA,P,1,{}",
        "A,W,,,06:00,,short\nA,P,,,,stop\nA,E,,{}",
        "A,P,2,,06:00,,short\nA,Q,,,,reverse\nA,P,,,,pass\nA,W,,{}",
    ],
)
def test_the_earliest_time_is_the_one_that_a_lone_train_makes(railway, warnings, rows):
    toml = corridor({"P": LOOP, "Q": {"mains": 1}}, gradient_permille=4) + HEAVY
    (warning,) = warnings(toml, rows.format("06:01"))
    place, earliest = re.search(r"to '(\w+)', but .* book it there at (\S+)", warning).groups()
    assert warnings(toml, rows.format(earliest)) == []
    # The run also has to set its routes.
    assert -1000 < railway(toml, rows.format(earliest)).called_ms("A", place) - at(earliest) < 10_000


def test_a_turn_round_that_is_too_short_is_found(warnings):
    rows = "A,W,,,06:00,,short,B\nA,P,1,06:04:20,,reverse\nB,P,,,06:04:30\nB,W,,06:15"
    (warning,) = warnings(corridor({"P": LOOP}), rows)
    assert "booked to leave 'P' at 06:04:30" in warning
    assert "must stand for 60 s" in warning


def test_one_cause_gives_one_warning_however_many_trains_and_later_calls_it_touches(warnings):
    def train(number):
        times = [format_time(number * 1_800_000 + minutes * 60_000) for minutes in (0, 1, 5)]
        return f"{number},W,,,{times[0]},,short\n{number},P,,,{times[1]}\n{number},E,,{times[2]}"

    (warning,) = warnings(corridor({"P": LOOP}), "\n".join(map(train, range(200))))
    assert warning.endswith("(likewise trains '1', '2', '3' and 196 more)")


@pytest.mark.parametrize(
    ("call", "expected"),
    [("2,06:10", ["600 m, is longer than track '2' of 'P', 300 m"]), ("1,06:10", []), (",06:10", []), ("2,,06:10", [])],
)
def test_a_train_is_too_long_only_for_a_track_at_which_it_must_stand(warnings, call, expected):
    found = warnings(corridor({"P": LOOP}), f"A,W,,,06:00,,long\nA,P,{call}\nA,E")
    assert len(found) == len(expected)
    assert all(text in warning for text, warning in zip(expected, found, strict=True))


def test_a_platform_may_be_shorter_than_its_track(warnings):
    toml = 'boundaries = ["W", "E"]' + table("station", id="S") + track("west", "W", "a", 900)
    toml += track("face", "a", "b", 80, station="S", section="S") + track("rest", "b", "E", 400, section="S")
    (warning,) = warnings(toml, "A,W,,,06:00,,short\nA,S,,06:10\nA,E")
    assert "100 m, is longer than the platform of track 'S' of 'S', 80 m" in warning


@pytest.mark.parametrize(
    ("platforms", "call", "count"),
    [(["2"], "1,06:10", 1), ([], ",06:10", 1), (["2"], ",06:10", 0), ([], "1,,06:10", 0)],
)
def test_passengers_need_a_platform_where_they_stop(warnings, platforms, call, count):
    found = warnings(corridor({"P": LOOP | {"platforms": platforms}}), f"A,W,,,06:00,,short\nA,P,{call}\nA,E")
    assert ["has no platform" in warning for warning in found] == [True] * count


def test_freight_needs_no_platform(tmp_path):
    path = write_scenario(tmp_path, corridor({"P": LOOP | {"platforms": []}}))
    rows = "train,place,arrival,stock,category\nA,W,06:00,short,freight\nA,P,06:10,,"
    (tmp_path / "timetable.csv").write_text(rows)
    assert design_warnings(load(path)) == []


@pytest.mark.parametrize(
    ("aspects", "block_m", "line", "count"),
    [
        # The stock needs 926 m from 120 km/h, and 412 m from 80 km/h.
        (3, 1000, {}, 0),
        (3, 750, {}, 1),
        (3, 750, {"tracks": 2}, 1),
        (3, 500, {"speed_kmh": 80}, 0),
        (4, 500, {}, 0),
        (4, 400, {}, 1),
    ],
)
def test_blocks_must_give_braking_distance_from_the_first_warning(warnings, aspects, block_m, line, count):
    toml = corridor({}, head=f"[settings]\naspects = {aspects}", block_m=block_m, **line)
    found = warnings(toml, "A,W,,,06:00,,short\nA,E\nB,E,,,07:00,,short\nB,W")
    assert ["needs 926 m from 120 km/h" in warning for warning in found] == [True] * count


def test_a_falling_gradient_lengthens_the_braking_distance(warnings):
    toml = corridor({}, block_m=750, gradient_permille=-8) + HEAVY
    (warning,) = warnings(toml, "A,W,,,06:00,,heavy,,,72\nA,E")
    assert "needs 903 m" in warning  # 20 m/s, at 0.3 m/s² less 0.078 m/s² of gravity
    assert warnings(corridor({}, block_m=750) + HEAVY, "A,W,,,06:00,,heavy,,,72\nA,E") == []


MEETING = "A,W,,,06:00,,short\nA,P,1,06:05,06:06\nA,E,,06:11\nB,E,,,{},,short\nB,P,{},{},{}\nB,W,,{}"


@pytest.mark.parametrize(
    ("toml", "rows", "line"),
    [
        (corridor({}), "A,W,,,06:00,,short\nA,E\nB,E,,,06:02,,short\nB,W", "'W-E.1'"),
        (corridor({}), "A,W,,,06:00,,short\nA,E,,06:10\nB,E,,,06:08,,short\nB,W", "'W-E.1'"),
        (corridor({}), "A,W,,,06:00,,short\nA,E,,06:10\nB,E,,,06:10,,short\nB,W", None),
        (corridor({}), "A,W,,,06:00,,short\nA,E\nB,W,,,06:01,,short\nB,E", None),
        (corridor({}, tracks=2), "A,W,,,06:00,,short\nA,E\nB,E,,,06:00,,short\nB,W", None),
        (corridor({"P": LOOP}), "A,W,,,06:00,,short\nA,E,,06:20\nB,E,,,06:02,,short\nB,W,,06:20", None),
        (corridor({"P": LOOP}), MEETING.format("06:00", 2, "06:05", "06:06", "06:11"), None),
        (corridor({"P": LOOP}), MEETING.format("06:04", 2, "06:09", "06:10", "06:15"), "'P-E.1'"),
        (corridor({"P": HALT}), MEETING.format("06:00", 1, "06:05", "06:06", "06:11"), "'P-E.1' to 'W-P.1'"),
        (
            corridor({"T": {"terminus": "east", "loops_m": [300]}}, east=None),
            "A,W,,,06:00,,short\nA,T,1,06:05,06:10,reverse\nA,W,,06:15\nB,W,,,06:11,,short\nB,T,2,06:16",
            "'W-T.1'",
        ),
    ],
    ids=range(10),
)
def test_trains_meet_head_on_only_where_they_cannot_pass(warnings, toml, rows, line):
    found = warnings(toml, rows)
    assert [f"are booked head-on on the single line {line}," in warning for warning in found] == [True] * bool(line)


def test_generated_trains_fit_their_platforms_if_any_stock_does(tmp_path):
    layout = load(write_scenario(tmp_path, corridor({"T": {"terminus": "east", "length_m": 200}}, east=None)))
    drawn = generate(layout.draft, 8, at("06:00"), 0, 1, Diagnostics())
    assert design_warnings(load(write_draft(drawn, tmp_path / "drawn"))) == []


@pytest.mark.parametrize("name", some_in_soak(["single-line"], ["junction-3", "test-track", "cmk"]))
def test_bundled_and_generated_timetables_give_no_warning(tmp_path, name):
    loaded = load(name)
    assert design_warnings(loaded) == []
    dense = generate(loaded.draft, 40, at("06:00"), 0, 1, Diagnostics())
    assert design_warnings(load(write_draft(dense, tmp_path))) == []
