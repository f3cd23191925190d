"""A driver keeps off an automatic level crossing until it has closed, and crosses a failed one slowly."""

import pytest

from blockpost.nodes.base import truth

from support.field import run_field
from support.scenarios import at, corridor, event, table

UNIT = table("stock", id="unit", length_m=100, speed_kmh=108, acceleration_mps2=1, braking_mps2=1)
THROUGH = "1,W,,,06:00,,,,,108\n1,E"


def line(section, block_m=1000, start="05:50"):
    toml = corridor({}, length_m=6 * block_m, block_m=block_m, both_ways=False, head=f'[settings]\nstart = "{start}"')
    return toml + table("level_crossing", id="X", tracks=[section])


def onto(field, section):
    return field.of(truth.SectionEntered, section=section)[0]


@pytest.mark.parametrize("section", ["W-E.1", "W-E.2"])
def test_a_train_closes_a_crossing_near_the_boundary_before_it_comes_in(tmp_path, section):
    field = run_field(tmp_path, line(section, block_m=300), THROUGH, UNIT)
    assert (onto(field, "W-E.1").at_ms, onto(field, section).speed_mps) == (at("06:00"), 30)
    assert field.of(truth.CrossingChanged)[-1].state == "open"


@pytest.mark.parametrize("section", ["W-E.1", "W-E.2"])
def test_a_train_that_is_too_near_to_have_closed_a_crossing_waits_for_it(tmp_path, section):
    field = run_field(tmp_path, line(section, block_m=100, start="06:00"), THROUGH, UNIT)
    assert onto(field, section).at_ms == at("06:00:27")


@pytest.mark.parametrize("driving", ["cab", "lineside"])
def test_a_train_that_reverses_beside_a_crossing_waits_for_it(railway, driving):
    head = f'[settings]\nreverse_s = 1\ndwell_s = 1\ndriving = "{driving}"'
    toml = corridor({"T": {"length_m": 110, "terminus": "east"}}, east=None, length_m=2000, head=head)
    toml += table("level_crossing", id="X", tracks=["W-T.1"], closing_s=60)
    result = railway(toml, "1,W,,,06:00\n1,T,,,,reverse\n1,W", stock=UNIT).assert_sound()
    closed_ms = result.query("truth", "SELECT max(at_ms) FROM events WHERE value = 'closed'")[0][0]
    assert result.visit("1", "W-T.1", 1).enter_ms == closed_ms


def test_a_failed_crossing_is_crossed_at_20_km_an_hour_until_it_is_mended(tmp_path):
    failure = event("crossing-failed", level_crossing="X", at="06:00:30", until="06:03")
    field = run_field(tmp_path, line("W-E.4") + failure, THROUGH, UNIT)
    assert onto(field, "W-E.4").speed_mps == pytest.approx(20 / 3.6, abs=0.001)
    assert onto(field, "W-E.5").speed_mps == 30
