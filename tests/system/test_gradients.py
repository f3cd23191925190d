"""Trains keep off track on which they could not start or stop."""

import pytest

from support.scenarios import at, typed
from support.tracks import hill_and_detour


@pytest.mark.parametrize(
    ("permille", "hill_m", "ways"),
    [
        pytest.param(9, 1000, ["hill", "hill"], id="gentle"),
        pytest.param(25, 1000, ["detour", "hill"], id="too steep to climb"),
        pytest.param(35, 1000, ["detour", "detour"], id="too steep for the brakes too"),
        pytest.param(25, 100, ["hill", "hill"], id="a ramp much shorter than the train"),
    ],
)
def test_a_heavy_train_goes_round_what_it_cannot_work_and_a_light_one_does_not(railway, permille, hill_m, ways):
    rows = "light,W,,,05:30,,short\nlight,E\nup,W,,,06:00,,heavy\nup,E\ndown,E,,,07:00,,heavy\ndown,W"
    result = railway(hill_and_detour(permille, hill_m), rows).assert_clean()
    assert [result.sections(unit)[2] for unit in ("light", "up", "down")] == ["hill", *ways]


UP = "up,W,,,06:00,,heavy\nup,E"
OVER_THE_HILL = ("06:00:10 ROUTE entry:W home", "06:00:20 ROUTE home E")


def test_a_driver_who_is_sent_up_a_bank_by_hand_stays_at_the_signal(railway):
    result = railway(hill_and_detour(25) + typed(*OVER_THE_HILL), UP, mode="manual")
    assert result.sections("up") == ["west"]
    (problem,) = result.summary["problems"]
    assert "at signal home, and its driver refuses route home>E: track 'hill' rises at 25 per mille" in problem


def test_a_train_goes_on_once_the_refused_route_is_cancelled_and_another_is_set(railway):
    lines = typed(*OVER_THE_HILL, "06:10:00 CANCEL home", "06:15:00 MODE auto")
    result = railway(hill_and_detour(25) + lines, UP, mode="manual").assert_sound()
    assert result.visit("up", "detour").enter_ms > at("06:15")
