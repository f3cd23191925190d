"""The safety checker's rules on overlaps, flanks, pairs, traps, call-ons and crossings, each shown a made-up truth."""

import pytest

from blockpost.analysis.scoring.findings import Allowance
from blockpost.nodes.base.truth import CallOnShown, CrossingChanged, ShuntAspectShown, TrainChanged

from support.made_truth import FLANK, OVERLAP, ROWS, MadeTruth, junction
from support.scenarios import table

MAIN = "W a b c d E"


@pytest.fixture
def made(tmp_path):
    return lambda toml, rows=ROWS: MadeTruth(tmp_path, toml, rows)


def says(made, words):
    return any(words in text for text in made.found())


def branch_route(made, at_s):
    return made.points(at_s, "reverse", "guard", "join").signal(at_s, "B")


# Overlaps. Train A passes H at 60 s, and stands at X from 168 s.


@pytest.mark.parametrize(("at_s", "is_unsafe"), [(20, True), (89, True), (90, False)])
def test_no_route_may_cross_an_overlap_until_the_train_has_been_30_s_in_the_berth(made, at_s, is_unsafe):
    made = branch_route(made(junction(OVERLAP)).signal(5, "H").train(10, "A", "W a b"), at_s)
    assert says(made, "the path from signal B ran across or against the overlap beyond signal X") == is_unsafe
    assert says(made, "points join were not set for the overlap beyond signal X") == is_unsafe == bool(made.found())


def test_an_overlap_is_free_once_the_train_has_stood_in_the_berth(made):
    assert branch_route(made(junction(OVERLAP)).signal(5, "H").train(10, "A", "W a b", stop_m=610), 85).found() == []


def test_the_onward_route_may_use_the_overlap(made):
    assert made(junction(OVERLAP)).signal(1, "X").signal(5, "H").train(10, "A", "W a b c d").allowed() == {}


@pytest.mark.parametrize(("overlap_m", "is_unsafe"), [(50, False), (51, True)])
def test_an_overlap_takes_whole_sections_and_must_hold_no_other_train(made, overlap_m, is_unsafe):
    made = made(junction(f"settings = {{ overlap_m = {overlap_m} }}")).signal(1, "X").signal(1, "H")
    made.train(10, "A", "W a b c d").signal(300, "H")
    assert says(made, "train A was in the overlap beyond signal X, in section out") == is_unsafe == bool(made.found())


def test_a_shunting_move_needs_no_overlap(made):
    assert branch_route(made(junction(OVERLAP)).signal(5, "H").add(5, ShuntAspectShown, "H"), 20).found() == []


def test_an_override_excuses_only_its_own_route_and_is_counted(made):
    toml = junction(OVERLAP, table("control", route="H>X", overlap_m=0))
    assert branch_route(made(toml).signal(5, "H"), 20).allowed() == {"route_override": 1}
    toml = junction(OVERLAP, table("control", route="X>Y", overlap_m=0))
    assert branch_route(made(toml).signal(5, "H"), 20).found()


@pytest.mark.parametrize(("takes_s", "is_unsafe"), [(6, False), (600, True)])
def test_facing_points_in_an_overlap_may_swing_but_not_stay_open(made, takes_s, is_unsafe):
    made = made(junction(OVERLAP)).signal(5, "entry:N").points(10, "moving", "guard")
    made.points(10 + takes_s, "reverse", "guard")
    assert says(made, "too long to swing") if is_unsafe else made.allowed() == {"overlap_swinging": 1}


def test_an_overrun_is_no_violation_until_it_meets_another_train(made):
    made = made(junction(OVERLAP, table("signal", id="L", at="k", protects="join", overlap_m=0)))
    made.points(0, "reverse", "guard").signal(1, "H").signal(1, "B").signal(1, "X")
    made.train(10, "A", "W a b c", stop_m=1540).signal(159, "X", "replaced")
    assert made.allowed() == {"signal_put_back": 1}
    assert [(one.train, one.signal, one.was_put_back) for one in made.findings().passed_at_stop] == [("A", "X", True)]
    made = made.signal(300, "L").train(300, "B", "N n m k c")
    assert says(made, "train B entered section join, which train A occupied")


def test_an_overrun_into_an_overlap_that_is_shared_is_counted(made):
    made = made(junction(OVERLAP, table("signal", id="L", at="k", protects="join")))
    made.signal(1, "H").signal(1, "X").train(10, "A", "W a b c", stop_m=1540).signal(159, "X", "replaced")
    findings = made.points(0, "reverse", "guard").signal(200, "B").findings()
    assert findings.allowances[Allowance.OVERRUN] == 1
    assert not says(made, "train A was in the overlap")


# Flanks and traps. Train A passes X at 160 s, and its tail leaves the points `join` at 175 s.


def through(made):
    return made.signal(1, "H").signal(100, "X").train(10, "A", "W a b c d")


@pytest.mark.parametrize(("at_s", "is_unsafe"), [(50, True), (120, True), (174, True), (176, False)])
def test_flank_points_must_turn_a_runaway_aside_until_the_tail_has_passed(made, at_s, is_unsafe):
    found = through(made(junction(FLANK))).points(at_s, "reverse", "guard").found()
    assert found == ["points guard did not protect the flank of the path from signal X in section join"] * is_unsafe


def test_without_flank_protection_only_trap_points_must_protect(made):
    assert through(made(junction(OVERLAP))).points(120, "reverse", "guard").found() == []
    found = through(made(junction(trap=True))).points(120, "moving", "guard").found()
    assert found == ["trap points guard did not protect the path from signal X in section join"]


def test_no_train_may_stand_between_a_path_and_its_flank_protection(made):
    made = branch_route(made(junction(FLANK)), 1).train(2, "B", "N n m k").points(99, "normal", "guard", "join")
    assert (
        "train B was in section link, on the flank of the path from signal X in section join" in through(made).found()
    )


def test_a_signal_that_protects_a_flank_must_stay_at_stop(made):
    made = made(junction(FLANK, table("signal", id="L", at="k", protects="join")))
    assert through(made).points(120, "reverse", "guard").found() == []
    assert says(made.signal(165, "L"), "signal L showed proceed towards the flank of the path from signal X")


def test_track_on_which_no_route_comes_towards_a_path_needs_no_protection(made):
    toml = junction(FLANK, table("route", start="B", end="end"))
    assert through(made(toml, "A,W,,,06:00,,short\nA,E")).points(120, "reverse", "guard").found() == []


def test_flank_points_that_a_route_locks_the_other_way_are_excused_but_the_signal_beyond_them_is_not(made):
    toml = junction(FLANK) + '[[control]]\nroute = "X>Y"\nflank = { guard = "reverse" }\n'
    made = through(made(toml)).points(50, "reverse", "guard")
    assert made.allowed() == {"route_override": 1}
    assert says(made.signal(120, "B"), "signal B showed proceed towards the flank")


def test_points_under_a_standing_trains_tail_may_give_up_their_flank_protection(made):
    made = made(junction(FLANK)).signal(1, "H").signal(100, "X").train(10, "A", "W a b c d", stop_m=1620)
    assert made.points(200, "reverse", "guard").allowed() == {"flank_given_up": 1}


DIAMOND = (
    f'boundaries = ["W", "E", "N", "S"]\n{FLANK}'
    + table("track", id="in", start="W", end="a", length_m=500)
    + table("crossing", id="x", first=["a", "b"], second=["n", "s"])
    + table("track", id="out", start="b", end="E", length_m=500)
    + table("track", id="north", start="N", end="m", length_m=500)
    + table("track", id="near", start="m", end="n", length_m=300)
    + table("track", id="south", start="s", end="S", length_m=500)
    + table("signal", id="A", at="a", protects="x.first")
    + table("signal", id="B", at="m", protects="near")
)


def test_the_other_track_of_a_diamond_needs_flank_protection_too(made):
    made = made(DIAMOND, "A,W,,,06:00,,short\nA,E\nB,N,,,06:00,,short\nB,S").signal(1, "B").train(2, "B", "N m n")
    assert says(made.signal(200, "A"), "train B was in section near, on the flank of the path from signal A")


# Paired points.


def test_paired_points_set_off_together_though_one_may_arrive_first(made):
    made = made(junction(paired_with="join")).points(5, "moving", "guard", "join")
    assert made.points(10, "reverse", "guard").points(11, "reverse", "join").signal(12, "B").found() == []


def test_paired_points_that_move_one_after_the_other_are_found(made):
    made = made(junction(paired_with="join")).points(5, "moving", "guard").points(10, "reverse", "guard")
    made.points(10, "moving", "join").points(15, "reverse", "join")
    assert made.found() == ["paired points join and guard moved apart"]


def test_a_signal_may_not_show_proceed_while_the_other_end_of_its_points_lies_differently(made):
    made = made(junction(paired_with="join")).points(5, "reverse", "guard").signal(6, "X")
    assert says(made, "signal X showed proceed while points guard did not lie as their other end, join")


# Calling on. Train A stands at X, with its tail 1,400 m from W.


def called_on(made, speed_mps=6.9, stop_m=1390, aspect=CallOnShown):
    made.signal(1, "H").train(10, "A", "W a b").signal(300, "H").add(300, aspect, "H")
    return made.train(300, "C", "W a b", speed_mps, stop_m)


def test_a_call_on_lets_a_slow_train_into_an_occupied_platform_but_a_shunt_aspect_does_not(made):
    assert called_on(made(junction())).allowed() == {"call_on": 1}
    assert says(called_on(made(junction()), aspect=ShuntAspectShown), "entered section berth, which train A occupied")


def test_a_train_that_is_called_on_must_keep_to_25_kmh_and_stop_short(made):
    assert says(called_on(made(junction()), speed_mps=7.5), "where the limit was 25 km/h")
    assert called_on(made(junction()), stop_m=1410).found() == ["trains A and C ran into each other in section berth"]


def test_a_train_that_is_called_on_must_stop_short_of_one_that_has_reversed_to_face_it(made):
    assert called_on(made(junction())).add(200, TrainChanged, "A", "reversed").allowed() == {"call_on": 1}
    assert says(called_on(made(junction()), stop_m=1410).add(200, TrainChanged, "A", "reversed"), "into each other")


def test_a_call_on_that_is_put_back_too_late_still_lets_its_train_into_the_platform(made):
    assert called_on(made(junction()), 5.0).signal(399, "H", "replaced").allowed() == {
        "call_on": 1,
        "signal_put_back": 1,
    }
    assert says(called_on(made(junction()), 5.0).signal(350, "H", "replaced"), "which train A occupied")


def test_a_call_on_excuses_nothing_outside_a_platform(made):
    made = through(made(junction())).signal(300, "H").signal(300, "X").add(300, CallOnShown, "X")
    assert made.train(300, "C", "W a b c d", 6.9, 1800).found() == [
        "train C entered section out, which train A occupied"
    ]


# Level crossings. At 10 m/s, train A comes onto the crossing at 165 s and is off it at 225 s.


def crossing(made, *changes, kind="automatic", speed_mps=10.0, stop_m=None):
    made = made(junction(extra=table("level_crossing", id="road", tracks=["out"], kind=kind)))
    for at_s, state in changes:
        made.add(at_s, CrossingChanged, "road", state)
    return made.signal(1, "H").signal(100, "X").signal(100, "Y").train(10, "A", MAIN, speed_mps, stop_m)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([(138, "closing"), (165 - 0.001, "closed"), (226, "open")], None),
        ([], "train A entered level crossing road, which was open"),
        ([(140, "closing"), (167, "closed")], "train A entered level crossing road, which was closing"),
        ([(140, "closing"), (150, "closed")], "train A entered level crossing road after only 25.0 s of warning"),
        ([(100, "closing"), (127, "closed"), (200, "open")], "level crossing road opened under train A"),
        ([(100, "failed")], "train A entered level crossing road, which had failed, at 36 km/h"),
        ([(160, "failed")], "train A entered level crossing road, which had failed, at 36 km/h"),
    ],
)
def test_a_train_may_be_on_a_level_crossing_only_while_it_is_closed(made, changes, words):
    assert crossing(made, *changes).found() == [words] * bool(words)


def test_a_failed_crossing_may_be_passed_at_20_kmh_but_not_once_it_is_mended(made):
    assert crossing(made, (100, "failed"), speed_mps=5.5).allowed() == {"crossing_failed": 1}
    assert says(crossing(made, (100, "failed"), (200, "open"), speed_mps=5.5), "which was open")


def test_a_crossing_that_is_handed_back_closed_need_not_have_warned_for_its_time(made):
    assert crossing(made, (150, "closing"), (151, "failed"), (152, "closed")).allowed() == {"crossing_mended": 1}


def test_a_signal_may_not_show_proceed_over_a_controlled_crossing_that_is_not_closed(made):
    assert crossing(made, (70, "closing"), (99, "closed"), kind="controlled").found() == []
    found = crossing(made, (90, "closing"), (119, "closed"), kind="controlled").found()
    assert found == ["signal X showed proceed while level crossing road was not closed"]


@pytest.mark.parametrize("lie", ["normal", "reverse"])
def test_an_overlap_needs_flank_protection_of_its_own(made, lie):
    made = made(junction("settings = { overlap_m = 180, flank_protection = true }\n")).points(1, lie, "guard")
    words = "points guard did not protect the flank of the overlap of the path from signal H in section join"
    assert made.signal(5, "H").found() == [words] * (lie == "reverse")


@pytest.mark.parametrize("lie", ["normal", "reverse"])
def test_a_route_is_held_to_the_flank_locks_that_its_author_adds(made, lie):
    toml = junction(extra='\n[[control]]\nroute = "H>X"\nflank = { guard = "normal" }\n')
    words = "points guard did not lie normal, as a [[control]] table asks for the path from signal H"
    assert made(toml).points(1, lie, "guard").signal(5, "H").found() == [words] * (lie == "reverse")
