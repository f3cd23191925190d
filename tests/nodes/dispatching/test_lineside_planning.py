"""Routes are set, and times are forecast, for drivers who learn of an aspect only when they see it."""

import pytest

from blockpost.analysis.design_checks.checks import design_warnings
from blockpost.topology.formats.loading import load

from support.scenarios import corridor, table, write_scenario
from support.tracks import signal, track

ROWS = "A,W,,,06:00,,short,,1,120\nA,P,1,,06:06,pass\nA,E,,06:30"


def line(driving, aspects, extra=""):
    head = f'[settings]\nstart = "05:50"\ndriving = "{driving}"\naspects = {aspects}'
    return corridor({"P": {"loops_m": [800]}}, head=head, length_m=9000, block_m=3000) + extra


@pytest.mark.parametrize("aspects", [3, 4])
def test_a_route_is_set_before_the_driver_sights_the_first_signal_that_would_warn_of_it(railway, aspects):
    result = railway(line("lineside", aspects), ROWS).assert_clean()
    sql = "SELECT min(at_ms) FROM states WHERE element = 'P.home-west1' AND state != 'stop'"
    ((cleared_ms,),) = result.query("journal", sql)
    sighted_ms = result.visit("A", f"W-P.{6 - aspects}").enter_ms - 8000
    assert sighted_ms - 40_000 < cleared_ms < sighted_ms


def test_a_forecast_allows_for_signals_that_a_driver_approaches_ready_to_stop(railway):
    result = railway(line("lineside", 2), ROWS).assert_clean()
    sql = "SELECT expected_ms FROM forecasts WHERE place = 'E' ORDER BY rowid"
    forecast_ms, left_ms = result.query("journal", sql)[0][0], result.called_ms("A", "E")
    assert left_ms - result.visit("A", "W-P.1").enter_ms > (19_000 / (120 / 3.6) + 30) * 1000
    assert abs(forecast_ms - left_ms) < 15_000


def test_a_controlled_crossing_is_closed_in_time_not_to_check_the_train(railway):
    crossing = table("level_crossing", id="road", tracks=["P-E.1"], kind="controlled", closing_s=120)
    result = railway(line("lineside", 3, crossing), ROWS).assert_clean()
    assert result.called_ms("A", "E") - result.visit("A", "W-P.1").enter_ms == pytest.approx(570_000, abs=2000)


def two_signals(distant_m):
    text = 'boundaries = ["W", "E"]\n[settings]\ndriving = "lineside"\naspects = 2\n'
    text += track("a", "W", "x", 3000) + track("b", "x", "y", 3000 - (distant_m or 1), section="b")
    text += track("c", "y", "z", distant_m or 1, section="b") + track("d", "z", "E", 3000)
    text += signal("first", "x", "b") + signal("second", "z", "d")
    return text + table("signal", id="distant", at="y", protects="c", kind="distant") * bool(distant_m)


@pytest.mark.parametrize(
    ("distant_m", "text"),
    [(0, "no signal warns a lineside driver of signal 'second'"), (500, "'distant' gives 500 m"), (1000, None)],
)
def test_check_warns_of_a_signal_that_a_lineside_driver_learns_of_too_late(tmp_path, distant_m, text):
    found = design_warnings(load(write_scenario(tmp_path, two_signals(distant_m), "A,W,,,06:00,,short\nA,E")))
    assert [text in warning for warning in found] == [True] * bool(text)
