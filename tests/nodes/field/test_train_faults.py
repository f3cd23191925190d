"""A train fault, restriction or closure gives the physically right result, at whatever moment it begins or ends."""

from math import sqrt
from random import Random

import pytest

from blockpost.nodes.base.interventions import Injection, Mending
from blockpost.nodes.field.node import FieldNode
from blockpost.topology.model.disturbances import Fault
from blockpost.topology.model.railway_time import format_time

from support.marks import some_in_soak
from support.scenarios import at, corridor, event, table

UNIT = table("stock", id="unit", length_m=50, speed_kmh=108, acceleration_mps2=0.75, braking_mps2=0.75)
HEAVY = table(
    "stock",
    id="unit",
    length_m=300,
    speed_kmh=108,
    mass_t=600,
    tractive_kn=300,
    power_kw=3000,
    braking_kn=350,
    resistance_kn=[8, 0.05, 0.002],
)
LINE = corridor({"S": {"length_m": 400, "loops_m": [400]}}, length_m=3000, block_m=3000)
STOPPING = "1,W,,,06:00\n1,S,,06:03,06:05\n1,E,,06:08"
REVERSING = "1,W,,,06:00\n1,S,,06:03,,reverse,,2\n2,S,,,06:05\n2,W,,06:08"
RENUMBERED = "1,W,,,06:00\n1,S,,06:03,,stop,,2\n2,S,,,06:05\n2,E,,06:08"
STABLING = "1,W,,,06:00\n1,S,,06:03,,stop"


def failure(begins, ends="06:30"):
    return event("failed-train", train="1", at=begins, until=ends)


def speeds(result):
    sql = "SELECT at_ms, speed_mps FROM events WHERE kind = 'speed' AND unit = '1' ORDER BY rowid"
    return result.query("truth", sql)


def reached_ms(result, speed_mps, after):
    return next(at_ms for at_ms, reached in speeds(result) if reached == speed_mps and at_ms >= at(after))


def changed_ms(result, change):
    return result.query("truth", "SELECT at_ms FROM events WHERE kind = 'train' AND value = ?", change)[0][0]


@pytest.mark.parametrize("rows", [STOPPING, RENUMBERED], ids=["stop", "new number"])
@pytest.mark.parametrize("begins", ["06:02:50", "06:04"], ids=["braking", "dwelling"])
def test_a_train_that_fails_at_its_stop_stays_in_the_platform_and_leaves_when_mended(railway, rows, begins):
    result = railway(LINE + failure(begins), rows, stock=UNIT).assert_sound()
    assert result.called_ms("1", "S") < at("06:03:10")
    assert result.visit("1", "S.east1").enter_ms == at("06:30")


def test_a_running_train_that_fails_brakes_at_once_and_at_its_full_rate(railway):
    result = railway(LINE + failure("06:01"), STOPPING, stock=UNIT).assert_sound()
    assert reached_ms(result, 0, "06:01") == pytest.approx(at("06:01") + 30 / 0.75 * 1000, abs=2)
    assert result.called_ms("1", "S") > at("06:30")


def test_a_train_that_is_mended_while_it_brakes_speeds_up_again(railway):
    result = railway(LINE + failure("06:01", "06:01:10"), STOPPING, stock=UNIT).assert_sound()
    assert reached_ms(result, 22.5, "06:01") == at("06:01:10")
    assert reached_ms(result, 30, "06:01:01") == at("06:01:20")


def test_a_train_that_fails_before_its_entry_stays_outside_and_lets_others_in(railway):
    rows = "1,W,,,06:00,,,,,100\n1,E\n2,W,,,06:05\n2,E"
    result = railway(LINE + failure("05:59"), rows, stock=UNIT).assert_sound()
    assert result.visit("2", "W-S.1").enter_ms < at("06:06")
    assert speeds(result)[0] == (pytest.approx(at("06:30"), abs=15_000), 0)


def test_a_train_that_fails_while_its_entry_route_is_set_stays_outside(railway):
    result = railway(LINE + failure("06:00:01"), STOPPING, stock=UNIT).assert_sound()
    assert changed_ms(result, "appeared") == at("06:30")


def test_a_train_that_fails_at_a_red_signal_stays_there_when_it_clears(railway):
    hold = event("hold", signal="S.home-west1", until="06:10")
    result = railway(LINE + hold + failure("06:08"), STOPPING, stock=UNIT).assert_sound()
    assert result.visit("1", "S.west1").enter_ms == at("06:30")


def test_a_train_that_fails_as_it_reverses_leaves_when_mended(railway):
    result = railway(LINE + failure("06:02:50"), REVERSING, stock=UNIT).assert_sound()
    assert changed_ms(result, "reversed") < at("06:03:10")
    assert [at_ms for at_ms, _ in speeds(result) if at_ms > at("06:03:10")][0] == at("06:30")  # noqa: RUF015


def test_a_failed_train_is_not_stabled_until_it_is_mended(railway):
    assert changed_ms(railway(LINE + failure("06:02:50"), STABLING, stock=UNIT).assert_sound(), "stabled") == at(
        "06:30"
    )


def test_a_train_that_fails_just_inside_the_boundary_rolls_out_under_its_brakes(railway):
    sound = railway(LINE, STOPPING, stock=UNIT)
    begins_ms = changed_ms(sound, "left") // 1000 * 1000 - 5000
    result = railway(LINE + failure(format_time(begins_ms)), STOPPING, stock=UNIT).assert_sound()
    to_go_m = 30 * (changed_ms(sound, "left") - begins_ms) / 1000
    assert speeds(result)[-1][1] == pytest.approx(sqrt(30**2 - 2 * 0.75 * to_go_m), abs=0.01)


@pytest.mark.parametrize(
    "fault",
    [
        event("slow-train", train="1", speed_kmh=54, at="06:01"),
        event("restriction", section="W-S.1", speed_kmh=54, at="06:01"),
    ],
    ids=["slow train", "restriction"],
)
def test_a_limit_that_begins_under_a_train_is_met_as_soon_as_the_brakes_allow(railway, fault):
    elsewhere = event("restriction", section="S.2", speed_kmh=5, at="06:01:10")
    result = railway(LINE + fault + elsewhere, STOPPING, stock=UNIT).assert_sound()
    assert reached_ms(result, 15, "06:01") == at("06:01:20")


@pytest.mark.parametrize(("begins", "waits"), [("06:05:01", True), ("06:05:10", False)])
def test_a_train_stops_short_of_a_section_that_closes_in_its_route_if_it_can(railway, begins, waits):
    closure = event("closure", section="S-E.1", at=begins, until="06:30")
    result = railway(LINE + closure, STOPPING, stock=UNIT.replace("braking_mps2 = 0.75", "braking_mps2 = 0.3"))
    assert result.assert_sound().visit("1", "S.east1").enter_ms == at("06:05")
    assert (result.visit("1", "S-E.1").enter_ms == at("06:30")) == waits


def test_two_long_dwells_at_one_stop_add_up(railway):
    dwells = "".join(event("long-dwell", train="1", place="S", seconds=seconds) for seconds in (60, 120))
    assert railway(LINE + dwells, STOPPING, stock=UNIT).visit("1", "S.east1").enter_ms == at("06:08")


@pytest.mark.parametrize(("mended", "leaves"), [("06:40", "06:15"), ("06:07", "06:07"), ("06:04:30", "06:05")])
def test_a_dwell_can_be_lengthened_and_mended_while_the_train_stands(railway, monkeypatch, mended, leaves):
    begin = FieldNode.__init__

    def with_interventions(node, config):
        begin(node, config)
        injection = Injection(1, fault=Fault("long-dwell", 0, None, 0, 600, call=0))
        for when, what in (("06:04", injection), (mended, Mending(1))):
            node.timers.at(at(when), lambda what=what: node.intervene(node.timers.now_ms, what))

    monkeypatch.setattr(FieldNode, "__init__", with_interventions)
    assert railway(LINE, STOPPING, stock=UNIT).visit("1", "S.east1").enter_ms == at(leaves)


def test_a_train_that_fails_while_braking_off_a_gradient_still_comes_to_a_stand(railway):
    line = corridor({"S": {"length_m": 400}}, length_m=3000, block_m=3000, gradient_permille=12)
    failure = event("failed-train", train="1", at="06:03:06", until="06:03:08")
    railway(line + failure, STOPPING, stock=HEAVY).assert_sound()


@pytest.mark.parametrize("seed", some_in_soak(range(8), range(8, 600)))
def test_faults_at_any_moments_leave_the_checker_nothing_to_find(railway, seed):
    """The checker holds a train to its braking curve from the moment at which each fault begins."""
    random, faults = Random(seed), ""
    for _ in range(random.randint(1, 5)):
        begins_ms = at("06:00") + random.randint(-20, 480) * 1000
        period = {"at": format_time(begins_ms), "until": format_time(begins_ms + random.choice([2, 15, 90]) * 1000)}
        section, speed_kmh = random.choice(["W-S.1", "S.west1", "S.1", "S.east1", "S-E.1"]), random.choice([10, 60])
        faults += random.choice(
            [
                event("failed-train", train="1", **period),
                event("slow-train", train="1", speed_kmh=speed_kmh, **period),
                event("restriction", section=section, speed_kmh=speed_kmh, **period),
                event("closure", section=section, **period),
                event("hold", signal=random.choice(["S.home-west1", "S.exit-east1"]), **period),
            ]
        )
    rows = random.choice([STOPPING, REVERSING, RENUMBERED, STABLING, "1,W,,,06:00\n1,E"])
    line = corridor(
        {"S": {"length_m": 400}}, length_m=3000, block_m=3000, gradient_permille=random.choice([-12, 0, 12])
    )
    railway(line + faults, rows, stock=random.choice([UNIT, HEAVY])).assert_sound()
