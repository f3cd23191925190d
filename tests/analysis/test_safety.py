"""The safety checker's rules on speed, signals and closures, each proved by a fault that is put into the real field."""

from dataclasses import replace
from math import inf

import pytest

from blockpost.nodes.field.trains import brakes, movement
from blockpost.nodes.field.trains import driver as driving
from blockpost.nodes.field.trains.brakes import Brakes
from blockpost.nodes.field.trains.driver import Driver
from blockpost.nodes.field.trains.speed_limits import SpeedLimits
from blockpost.nodes.field.trains.train import Train
from blockpost.nodes.field.truth import TruthRecorder

from support.scenarios import corridor, event, table

# The train runs at 120 km/h and needs 926 m to stop. It passes the signal W-E.east3, 4 km in, at 06:02:00.
LINE = corridor({}, length_m=8000, block_m=2000, both_ways=False)
THROUGH = "A,W,,,06:00,,short,,,120"
STATION = corridor({"P": {"length_m": 700}}, length_m=2000, block_m=2000, both_ways=False)
STOPPING = "A,W,,,06:00,,short\nA,P,,06:03,06:05\nA,E"


def plain_line(*tracks, **signal):
    """Tracks of 1 km in a row, each a section and a speed in km/h, with a signal before the second."""
    joints = ["W", *(f"j{n}" for n in range(1, len(tracks))), "E"]
    text = 'boundaries = ["W", "E"]\n' + table("signal", id="S", at="j1", protects="t1", **signal)
    for n, (section, speed_kmh) in enumerate(tracks):
        ends = {"start": joints[n], "end": joints[n + 1]}
        text += table("track", id=f"t{n}", length_m=1000, section=section, speed_kmh=speed_kmh, **ends)
    return text


@pytest.fixture
def plant(railway, monkeypatch):
    """Runs a railway, which must be sound, and again with the fault. Returns what is found then."""

    def run(toml, rows, *fault):
        railway(toml, rows).assert_sound()
        monkeypatch.setattr(*fault)
        summary = railway(toml, rows).summary
        return "\n".join(summary["problems"][: summary["safety_violations"]])

    return run


def ignore(*_):
    pass


@pytest.mark.parametrize(("held", "is_too_late"), [("06:01:32", False), ("06:01:33", True)])
def test_passing_a_replaced_signal_is_excused_only_within_braking_distance(plant, held, is_too_late):
    hold = event("hold", signal="W-E.east3", at=held, until="06:10")
    found = plant(LINE + hold, THROUGH, Driver, "_route_shown", forgetful(Driver._route_shown))
    assert ("passed signal W-E.east3 at stop" in found) != is_too_late


def forgetful(route_shown):
    """A driver who goes by the route that his signal has, and never notices that it has been put back."""

    def look(driver, signal):
        layout, was_replaced = driver._railway.layout, signal in driver._railway.interlocking.held
        return layout.routes[layout.routes_from[signal][0]] if was_replaced else route_shown(driver, signal)

    return look


def test_a_train_that_stood_at_a_signal_when_it_was_replaced_may_not_pass_it(plant):
    hold = event("hold", signal="P.exit-east1", at="06:04:59", until="06:10")
    found = plant(STATION + hold, STOPPING, Driver, "_route_shown", forgetful(Driver._route_shown))
    assert "06:05:00 train A passed signal P.exit-east1 at stop" in found


def test_speeding_in_the_middle_of_a_section_is_found(plant):
    toml, track = plain_line(("a", 120), ("b", 120), ("b", 60), ("b", 120)), SpeedLimits.track
    found = plant(toml, THROUGH, SpeedLimits, "track", lambda limits: [(m, inf, g) for m, _, g in track(limits)])
    assert "too fast in section b, at 120 km/h where the limit was 60 km/h" in found


def test_speeding_up_before_the_tail_has_left_a_limit_is_found(plant):
    toml, dynamics = plain_line(("a", 120), ("b", 60), ("c", 120)), movement.dynamics
    found = plant(toml, THROUGH, movement, "dynamics", lambda stock: dynamics(replace(stock, length_m=1)))
    assert "too fast in section b, at 71 km/h where the limit was 60 km/h" in found


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (event("restriction", section="W-E.3", speed_kmh=40), "too fast in section W-E.3"),
        (event("restriction", section="W-E.3", speed_kmh=40, at="06:02:10"), "too fast in section W-E.3"),
        (event("slow-train", train="A", speed_kmh=40, at="06:01"), "above its own limit of 40 km/h"),
    ],
    ids=["ahead", "beneath", "slow train"],
)
def test_ignoring_a_temporary_limit_is_found(plant, fault, words):
    assert words in plant(LINE + fault, THROUGH, SpeedLimits, "_added_mps", lambda *_: inf)


def test_braking_three_seconds_late_for_a_new_restriction_is_found(plant):
    reconsider = Train.reconsider

    def slowly(driver):
        driver._railway.timers.after(3000, lambda: reconsider(driver))

    fault = event("restriction", section="W-E.3", speed_kmh=40, at="06:01:50")
    assert "too fast in section W-E.3" in plant(LINE + fault, THROUGH, Train, "reconsider", slowly)


def test_a_failed_train_that_leaves_its_stop_is_found(plant):
    def depart_regardless(driver):
        driver.movement.has_failed = False
        driver._depart()

    fault = event("failed-train", train="A", at="06:04", until="06:10")
    found = plant(STATION + fault, STOPPING, Train, "_end_dwell", depart_regardless)
    assert "after it had failed" in found


@pytest.mark.parametrize("by_route", [False, True], ids=["shunting signal", "shunting route"])
def test_running_above_shunting_speed_is_found(plant, by_route):
    toml = plain_line(("a", 120), ("b", 120), kind="controlled" if by_route else "shunting")
    toml += table("route", id="out", start="S", end="E", shunt=True) if by_route else ""
    assert "where the limit was 25 km/h" in plant(toml, THROUGH, driving, "SHUNTING_MPS", 30 / 3.6)


def test_entering_a_closed_section_with_room_to_stop_is_found(plant):
    toml = plain_line(("a", 120), ("b", 120), ("c", 120), ("d", 120))
    toml += event("closure", section="d", at="06:01", until="06:10")
    assert "entered section d, which was closed" in plant(toml, THROUGH, Brakes, "can_stop", lambda *_: False)


def test_a_field_that_understates_its_speeds_is_found(railway, monkeypatch):
    speed, entered = TruthRecorder.speed, TruthRecorder.entered
    monkeypatch.setattr(TruthRecorder, "speed", lambda *given: speed(*given[:-1], given[-1] * 0.99))
    monkeypatch.setattr(TruthRecorder, "entered", lambda *given: entered(*given[:-1], given[-1] * 0.99))
    problems = railway(LINE, THROUGH).summary["problems"]
    assert "entered section W-E.2 when its recorded speeds put it 20 m short of that place" in problems[0]
    assert "left section W-E.4 when its recorded speeds" in problems[-1]


def test_a_train_that_stops_faster_than_its_brakes_allow_is_found(plant, monkeypatch):
    fault, dynamics = event("failed-train", train="A", at="06:01", until="06:10"), movement.dynamics

    def too_good(stock):
        monkeypatch.setattr(brakes, "dynamics", too_good)
        return dynamics(replace(stock, braking_mps2=0.7))

    found = plant(LINE + fault, THROUGH, movement, "dynamics", too_good)
    assert "from 120 km/h to 0 km/h in 47.6 s, which it cannot do" in found
