"""A lineside driver knows only the aspects that he has seen, so their number and spacing govern speed and headway."""

from math import sqrt

import pytest

from blockpost.ext.motion import Run
from blockpost.nodes.base import truth
from blockpost.nodes.base.dynamics import dynamics, pieces, sighting_checks
from blockpost.topology.model.sighting import Sighting

from support.field import run_field
from support.scenarios import at, corridor, event, table

BRAKING_MPS2, LENGTH_M, SIGHTING_S = 0.5, 200, 10


def unit(speed_kmh, **keys):
    rates = {"acceleration_mps2": 0.5, "braking_mps2": BRAKING_MPS2}
    return table("stock", id="unit", length_m=LENGTH_M, speed_kmh=speed_kmh, **rates, **keys)


def plain_line(speed_kmh, aspects, block_m, distant_m=0, overlap_m=0, blocks=8, driving="lineside"):
    """Signal S<n> stands n blocks in. Its overlap is a section of its own; its distant stands inside a section."""
    text = f'boundaries = ["j0", "j{blocks}"]\n[settings]\nspeed_kmh = {speed_kmh}\naspects = {aspects}\n'
    text += f'driving = "{driving}"\nsighting_s = {SIGHTING_S}\noverlap_m = {overlap_m}\n'
    for n in range(blocks):
        joints = {0: f"j{n}", block_m: f"j{n + 1}"}
        joints = {overlap_m: f"o{n}", block_m - distant_m: f"d{n}"} | joints
        places = sorted(joints)
        for start_m, end_m in zip(places, places[1:], strict=False):  # noqa: RUF007
            ends = {"start": joints[start_m], "end": joints[end_m], "length_m": end_m - start_m}
            section = f"O{n}" if start_m < overlap_m else f"B{n}"
            text += table("track", id=f"t{joints[start_m]}", section=section, **ends)
        if n:
            text += table("signal", id=f"S{n}", at=f"j{n}", protects=f"tj{n}", kind="automatic")
        if distant_m and n < blocks - 1:
            joint = joints[block_m - distant_m]
            text += table("signal", id=f"D{n + 1}", at=joint, protects=f"t{joint}", kind="distant")
    return text


@pytest.fixture
def drive(tmp_path):
    """Runs trains at full speed over an automatic line. The second follows the first by so many seconds."""

    def run(toml, speed_kmh, headway_s=None, **stock):
        rows = f"1,j0,,,06:00,,,,,{speed_kmh}\n"
        if headway_s is not None:
            rows += f"2,j0,,,06:00,,,,,{speed_kmh}"
            toml += event("late-entry", train="2", seconds=headway_s)
        return run_field(tmp_path, toml, rows, unit(speed_kmh, **stock))

    return run


def lowest_mps(field, train):
    return min(row.speed_mps for row in field.of(truth.SpeedReached, unit=train))


def textbook_cases():
    for speed_kmh in (160, 100):
        braking_m = round((speed_kmh / 3.6) ** 2 / (2 * BRAKING_MPS2)) + 2
        for overlap_m in (180, 0):
            yield speed_kmh, 3, braking_m, 0, overlap_m, 2 * braking_m
            yield speed_kmh, 4, braking_m / 2, 0, overlap_m, 1.5 * braking_m
            yield speed_kmh, 2, 4000, braking_m, overlap_m, 4000 + braking_m


@pytest.mark.parametrize("case", [*textbook_cases()], ids=str)
def test_the_least_headway_at_which_a_follower_is_not_checked_is_the_textbook_one(drive, case):
    speed_kmh, aspects, block_m, distant_m, overlap_m, signals_m = case
    speed_mps, toml = speed_kmh / 3.6, plain_line(speed_kmh, aspects, block_m, distant_m, overlap_m)
    textbook_s = SIGHTING_S + (signals_m + overlap_m + LENGTH_M) / speed_mps
    assert lowest_mps(drive(toml, speed_kmh, textbook_s * 1.005), "2") == pytest.approx(speed_mps, abs=0.01)
    assert lowest_mps(drive(toml, speed_kmh, textbook_s * 0.995), "2") < speed_mps - 1


def test_with_two_aspects_and_no_distant_every_signal_is_approached_ready_to_stop(drive):
    field = drive(plain_line(144, 2, 4000, blocks=3), 144)
    assert lowest_mps(field, "1") == pytest.approx(sqrt(2 * BRAKING_MPS2 * 40 * SIGHTING_S), abs=0.01)


def test_a_kind_of_stock_may_keep_its_cab_signalling_on_a_lineside_railway(drive):
    assert lowest_mps(drive(plain_line(144, 2, 4000, blocks=3), 144, driving="cab"), "1") == 40


def test_a_distant_signal_may_share_the_post_of_the_main_signal_before(drive):
    assert lowest_mps(drive(plain_line(144, 2, 1700, distant_m=1700), 144), "1") == 40


def test_a_driver_who_has_passed_a_caution_brakes_until_he_sees_the_next_signal_clear(drive):
    # He reads S2 at 06:01:30, and sees S3 from 400 m.
    hold = event("hold", signal="S3", until="06:01:35")
    assert lowest_mps(drive(plain_line(144, 3, 2000) + hold, 144), "1") == pytest.approx(20, abs=0.01)
    assert lowest_mps(drive(plain_line(144, 3, 2000, driving="cab") + hold, 144), "1") == 40


def test_a_green_that_turns_to_caution_within_sight_is_obeyed(drive):
    field = drive(plain_line(144, 3, 2000) + event("hold", signal="S3", at="06:01:38", until="06:10"), 144)
    assert lowest_mps(field, "1") == 0
    assert field.of(truth.SignalPassedAtStop) == []


def test_a_signal_put_back_behind_a_green_is_unknown_until_it_is_in_sight(drive):
    field = drive(plain_line(144, 3, 2000) + event("hold", signal="S3", at="06:01:41", until="06:10"), 144)
    [passed] = field.of(truth.SignalPassedAtStop)
    assert (passed.signal, passed.speed_mps) == ("S3", pytest.approx(sqrt(40**2 - 400), abs=0.01))


def test_a_driver_forgets_a_green_while_his_train_stands(drive):
    faults = event("failed-train", train="1", at="06:01:41", until="06:10")
    faults += event("hold", signal="S3", at="06:05", until="06:20")
    field = drive(plain_line(144, 4, 2000) + faults, 144)
    assert field.entered_ms("1", "B3") == at("06:20")


@pytest.mark.parametrize(
    ("aspects", "block_m", "distant_m"), [(2, 1500, 0), (2, 3000, 700), (2, 900, 900), (3, 900, 0), (4, 350, 0)]
)
def test_the_rule_that_the_planner_uses_gives_the_running_time_of_the_field(drive, aspects, block_m, distant_m):
    field = drive(plain_line(144, aspects, block_m, distant_m), 144)
    layout, train = field.scenario.layout, field.scenario.units[0]
    routes = [layout.routes[layout.routes_from[train.entry][0]]]
    while routes[-1].next_signal is not None:
        routes.append(layout.routes[layout.routes_from[routes[-1].next_signal][0]])
    track = pieces(layout)
    checks = sighting_checks(Sighting(layout, SIGHTING_S * 1000), track, train.stock, routes)
    way = [track[edge] for route in routes for edge in route.edges]
    run = Run(dynamics(train.stock), way, 0, 0, 8 * block_m, 40, 40, checks=checks)
    assert run.duration_s > 8 * block_m / 40 + 1
    assert field.of(truth.CallMade)[-1].at_ms == pytest.approx(at("06:00") + run.duration_s * 1000, abs=20)


@pytest.mark.parametrize("driving", ["cab", "lineside"])
def test_a_standing_train_starts_its_reaction_time_after_its_signal_clears(railway, driving):
    toml = corridor({"S": {"loops_m": [400]}}, length_m=2000, head=f'[settings]\nreaction_s = 7\ndriving = "{driving}"')
    toml += "".join(event("hold", signal=f"S.exit-east{n}", at="06:24", until="06:30") for n in (1, 2))
    rows = "1,W,,,06:00\n1,S,1,06:04,06:06\n1,E\n2,W,,,06:20\n2,S,1,06:24,06:26\n2,E"
    result = railway(toml, rows, stock=unit(72)).assert_sound()
    sql = "SELECT max(at_ms) FROM events WHERE subject = 'S.exit-east1' AND value = 'proceed'"
    assert result.visit("1", "S.east1").enter_ms == at("06:06")
    assert result.visit("2", "S.east1").enter_ms == result.query("truth", sql)[0][0] + 7000
