"""Whole runs against closed forms, to 0.5%."""

from math import atanh, exp, log, sqrt, tanh

import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockpost.ext.motion import Dynamics, Run

from support.scenarios import at, corridor, table

G = 9.81


def close_to(seconds):
    return pytest.approx(seconds, rel=0.005)


def solve(function, low, high):
    for _ in range(80):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) < 0 else (low, middle)
    return low


def plain_line(length_m, **keys):
    return 'boundaries = ["W", "E"]' + table("track", id="t", start="W", end="E", length_m=length_m, **keys)


def time_to_exit_s(railway, toml, **stock):
    result = railway(toml, "A,W,,,06:00\nA,E", stock=table("stock", id="only", **stock)).assert_clean()
    return (result.called_ms("A", "E") - at("06:00")) / 1000


@pytest.mark.parametrize("signals", ["automatic", "controlled"])
def test_four_trains_at_100_to_250_kmh_over_70_km(railway, signals):
    speeds = {"A": 250, "B": 200, "C": 160, "D": 100}
    toml = 'boundaries = ["j0", "j35"]\n[settings]\nspeed_kmh = 250\n'
    for n in range(35):
        toml += table("track", id=f"t{n}", start=f"j{n}", end=f"j{n + 1}", length_m=2000)
        toml += table("signal", id=f"s{n}", at=f"j{n}", protects=f"t{n}", kind=signals) if n else ""
    stock = "".join(
        table("stock", id=name, length_m=200, speed_kmh=kmh, acceleration_mps2=0.5, braking_mps2=0.5)
        for name, kmh in speeds.items()
    )
    rows = "\n".join(f"{name},j0,,,06:{10 * n:02},,{name}\n{name},j35" for n, name in enumerate(speeds))
    result = railway(toml, rows, stock=stock).assert_clean()
    for n, (name, kmh) in enumerate(speeds.items()):
        v = kmh / 3.6
        assert (result.called_ms(name, "j35") - at(f"06:{10 * n:02}")) / 1000 == close_to(70_000 / v + v / (2 * 0.5))


def test_a_run_from_stop_to_stop(railway):
    toml = corridor({"P": {"mains": 1, "length_m": 200}}, length_m=9000, both_ways=False)
    result = railway(toml, "A,W,,,06:00,,short\nA,P,,06:10").assert_clean()
    v, distance = 120 / 3.6, 9000 + 60 + 200
    assert (result.called_ms("A", "P") - at("06:00")) / 1000 == close_to(distance / v + v / 1.2 + v / 1.2)


def test_a_limit_holds_until_the_tail_is_clear_of_it(railway):
    toml = 'boundaries = ["W", "E"]' + table("track", id="slow", start="W", end="j", length_m=1000, speed_kmh=36)
    toml += table("track", id="fast", start="j", end="E", length_m=3000, speed_kmh=108)
    took_s = time_to_exit_s(railway, toml, length_m=700, speed_kmh=200, acceleration_mps2=0.5, braking_mps2=0.5)
    assert took_s == close_to(1700 / 10 + 10 / 1 + 20 / 0.5 + (2300 - 800) / 30)


@pytest.mark.parametrize("gradient", [0, 8, -8])
def test_resistance_in_proportion_to_speed_on_a_gradient(railway, gradient):
    force, per_mps = (200 - 10) / 1000 - G * gradient / 1000, 2.0 * 3.6 / 1000
    top = force / per_mps
    expected_s = solve(lambda t: top * (t - (1 - exp(-per_mps * t)) / per_mps) - 8000, 0, 1e4)
    stock = {"length_m": 1, "speed_kmh": 300, "mass_t": 1000, "tractive_kn": 200, "braking_kn": 500}
    toml = plain_line(8000, speed_kmh=300, gradient_permille=gradient)
    assert time_to_exit_s(railway, toml, **stock, resistance_kn=[10, 2.0, 0]) == close_to(expected_s)


def test_resistance_with_the_square_of_speed(railway):
    force, drag = 100 / 400, 0.004 * 3.6**2 / 400
    reached = sqrt(force / drag * (1 - exp(-2 * drag * 6000)))
    expected_s = atanh(reached * sqrt(drag / force)) / sqrt(force * drag)
    assert sqrt(force / drag) * tanh(sqrt(force * drag) * expected_s) == pytest.approx(reached)
    stock = {"length_m": 100, "speed_kmh": 300, "mass_t": 400, "tractive_kn": 100, "braking_kn": 300}
    took_s = time_to_exit_s(railway, plain_line(6000, speed_kmh=300), **stock, resistance_kn=[0, 0, 0.004])
    assert took_s == close_to(expected_s)


def test_traction_limited_by_power(railway):
    rate, power = 250 / 500, 4000 / 500
    corner = power / rate
    reached = (corner**3 + 3 * power * (5000 - corner**2 / (2 * rate))) ** (1 / 3)
    stock = {"length_m": 100, "speed_kmh": 300, "mass_t": 500, "tractive_kn": 250, "braking_kn": 300, "power_kw": 4000}
    took_s = time_to_exit_s(railway, plain_line(5000, speed_kmh=300), **stock)
    assert took_s == close_to(corner / rate + (reached**2 - corner**2) / (2 * power))


def test_resistance_helps_the_brakes():
    train = Dynamics(length_m=1, top_mps=50, traction=9, power=0, braking=0.4, drag=(0, 0.01, 0), gravity=0)
    run = Run(train, [(9000, 50, 0)], 0, 0, 9000, 50, 0)
    braking_s = log(1 + 0.01 * 50 / 0.4) / 0.01
    assert 9000 - run.braking_from_m == close_to((50 - 0.4 * braking_s) / 0.01)
    assert run.duration_s - run.time_at(run.braking_from_m) == close_to(braking_s)


@given(
    st.lists(st.tuples(st.floats(0.1, 3000), st.floats(1, 70), st.floats(-0.02, 0.02)), min_size=1, max_size=8),
    st.floats(1, 800),
    st.floats(0, 70),
)
def test_no_run_exceeds_the_lowest_limit_beneath_the_train(track, length_m, start_mps):
    train = Dynamics(
        length_m=length_m, top_mps=60, traction=0.4, power=6, braking=0.5, drag=(0.01, 0.001, 5e-5), gravity=G
    )
    end_m = sum(piece[0] for piece in track)
    run = Run(train, track, 0, 0, end_m, start_mps, 0)
    assert run.state_at(run.duration_s) == (pytest.approx(end_m), pytest.approx(0, abs=1e-3))
    for n in range(1, 50):
        head_m, speed_mps = run.state_at(run.duration_s * n / 50)
        assert run.time_at(head_m) == pytest.approx(run.duration_s * n / 50, abs=1e-3)
        start_m = 0
        for piece_m, limit_mps, _ in track:
            if start_m < head_m and head_m - length_m < start_m + piece_m:
                assert speed_mps <= limit_mps + 1e-3
            start_m += piece_m
