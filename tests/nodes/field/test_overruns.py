"""A driver who meets a stop aspect too late brakes as hard as he can, and goes on only when he is told to."""

from math import sqrt

import pytest

from blockpost.nodes.base import truth

from support.field import run_field
from support.scenarios import at, corridor, event, table, typed

# It needs 1,600 m to stop.
FAST = table("stock", id="fast", length_m=200, speed_kmh=144, acceleration_mps2=0.5, braking_mps2=0.5)
THROUGH = "1,W,,,06:00,,,,,144\n1,E"
# The signal W-E.east3 is 4 km in, and its overlap is the section W-E.3a.
LINE = corridor({}, length_m=8000, block_m=2000, both_ways=False, head="[settings]\nspeed_kmh = 144\noverlap_m = 180")


def test_a_train_brakes_at_once_for_a_signal_that_is_put_back_too_late(railway):
    toml = corridor({"S": {"loops_m": [400]}}, head="[settings]\nspeed_kmh = 144")
    toml += event("points-undetected", points="S.west1-2", at="06:02:05", until="06:10")
    result = railway(toml, THROUGH, stock=FAST).assert_sound()
    to_go_m = 6000 - 40 * (at("06:02:05") - result.occupancy[0].enter_ms) / 1000
    passed = result.query("truth", "SELECT subject, speed_mps FROM events WHERE kind = 'passed-at-stop'")
    assert passed == [("S.home-west1", pytest.approx(sqrt(40**2 - to_go_m), abs=0.01))]


@pytest.mark.parametrize(("put_back", "overrun_m", "sections"), [("06:01:04", 160, 1), ("06:01:05", 200, 2)])
def test_an_overrun_ends_in_the_overlap_only_if_it_is_short_enough(tmp_path, put_back, overrun_m, sections):
    field = run_field(tmp_path, LINE + event("hold", signal="W-E.east3", at=put_back), THROUGH, FAST)
    [passed] = field.of(truth.SignalPassedAtStop)
    stand_ms, start_ms = (row.at_ms for row in field.of(truth.SpeedReached, speed_mps=0))
    assert passed.speed_mps == pytest.approx(sqrt(overrun_m), abs=0.01)
    assert sum(passed.at_ms <= row.at_ms <= stand_ms for row in field.of(truth.SectionEntered)) == sections
    assert start_ms - stand_ms == pytest.approx(60_000, abs=2)
    assert field.of(truth.SectionEntered, section="W-E.4a")[0].speed_mps == pytest.approx(20 / 3.6, abs=0.01)


def test_a_driver_runs_on_if_the_signal_clears_again_before_he_reaches_it(tmp_path):
    hold = event("hold", signal="W-E.east3", at="06:01:10", until="06:01:20")
    field = run_field(tmp_path, LINE + hold, THROUGH, FAST)
    assert field.of(truth.SignalPassedAtStop) == []
    assert min(row.speed_mps for row in field.of(truth.SpeedReached)) == 35


def test_a_train_that_overruns_a_released_route_goes_where_the_points_lie(railway):
    toml = corridor({"S": {"length_m": 2000, "loops_m": [2000]}}, head="[settings]\nspeed_kmh = 144")
    toml += table("control", route="S.home-west1>S.exit-east1", approach_release_s=1)
    toml += typed("06:00:01 ROUTE entry:W S.home-west1", "06:00:02 ROUTE S.home-west1 S.exit-east1")
    toml += typed("06:02:05 CANCEL S.home-west1", "06:02:20 POINTS S.west1-2 R", "06:02:30 ROUTE S.exit-east2 E")
    result = railway(toml, THROUGH, mode="manual", stock=FAST)
    assert result.sections("1")[1:3] == ["S.west1", "S.2"]
    assert result.summary["trains"]["completed"] == 1
    assert "too fast" in result.summary["problems"][0]
