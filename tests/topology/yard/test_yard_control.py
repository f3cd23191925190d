"""Zones, realisability, the synchronisation rule, the deadlock search and safe control."""

from itertools import count
from random import Random

import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from blockpost.topology.yard import DISCIPLINES, InputError, find_deadlocks, least_capacities, linear_zones, simulate
from blockpost.topology.yard.controls import controlled_net
from blockpost.topology.yard.search import Space
from blockpost.topology.yard.supervisor import Supervisor

from support.yards import explore, held_by, make_yard, random_yard, route

SEEDS = st.integers(0, 10**9)
HEAD_ON = route("east", "A>B>C>D", wagons={"A": 2}), route("west", "E>C>B>F", wagons={"E": 2})
SHUNT_BACK = route("1", "S>A>S#2>J", "B>S>J", wagons={"S": 2, "B": 2}, joins={"J": {"S#2": 1, "B": 1}})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("yards")


def is_free_of_deadlock(yard, control):
    found = find_deadlocks(yard, control=control)
    assert found.is_complete
    return not found.deadlocks


def test_a_join_begins_its_zone_and_a_split_ends_its_own(folder):
    rules = {"joins": {"J": {"A": 1, "B": 1}}, "splits": {"S": {"P": 1, "Q": 1}}}
    yard = make_yard(folder, route("1", "A>J", "B>J", "J>K>S", "S>P>A#2", "S>Q", wagons={"A": 1, "B": 1}, **rules))
    assert sorted(map("".join, linear_zones(yard)["1"])) == ["A", "B", "JKS", "PA", "Q"]
    assert least_capacities(yard) == dict.fromkeys("BJKPQS", 1) | {"A": 2}


def test_a_sector_in_two_zones_of_a_route_must_be_doubled(folder):
    single, doubled = make_yard(folder, SHUNT_BACK), make_yard(folder, SHUNT_BACK, doubled={"S": 2})
    with pytest.raises(InputError, match=r"line \d+, sector 'S': is in 2 zones of route '1'.*capacity = 2"):
        simulate(single)
    assert not is_free_of_deadlock(single, "none")
    assert is_free_of_deadlock(doubled, "safe")


@pytest.mark.parametrize("zone", ["A>B>C>B>D", "A>B>C>X>D>C>B>Y>D", "A>B>A", "A>B>C>D>B>E>C"])
def test_the_synchronisation_rule_prevents_deadlock_inside_a_zone(folder, zone):
    yard = make_yard(folder, route("1", zone, wagons={"A": 4}))
    assert not is_free_of_deadlock(yard, "none")
    assert is_free_of_deadlock(yard, "zones")


def test_a_cut_enters_a_repeated_stretch_only_with_room_after_it(folder):
    yard = make_yard(folder, route("1", "A>B>X>Y>B>C", wagons={"A": 4}), times_s={"Y": 500})
    for control, held in (("none", "ABXY"), ("zones", "AXY"), ("safe", "AXY")):
        assert held_by(simulate(yard, control=control, until_s=200).figures.standing, "1") == held


def test_between_routes_the_rule_is_not_enough(folder):
    yard = make_yard(folder, *HEAD_ON)
    assert simulate(yard, control="zones").figures.deadlock
    assert is_free_of_deadlock(yard, "safe")


def test_the_search_gives_a_shortest_way_in(folder):
    yard = make_yard(folder, route("east", "A>B", wagons={"A": 1}), route("west", "B>A", wagons={"B": 1}))
    (deadlock,) = find_deadlocks(yard, control="none").deadlocks
    assert sorted(deadlock.way) == ["route east: 1 wagon into A", "route west: 1 wagon into B"]
    assert (held_by(deadlock.standing, "east"), held_by(deadlock.standing, "west")) == ("A", "B")


def test_a_search_that_reaches_its_limit_says_so(folder):
    found = find_deadlocks(make_yard(folder, *HEAD_ON), most_states=5)
    assert (found.states, found.is_complete) == (5, False)


def test_the_search_catches_a_supervisor_that_allows_everything(folder, monkeypatch):
    monkeypatch.setattr(Supervisor, "_judge", lambda *_: None)
    assert not is_free_of_deadlock(make_yard(folder, *HEAD_ON), "safe")


def test_safe_control_does_not_hold_back_trains_that_follow_each_other(folder):
    yard = make_yard(folder, *(route(name, "A>B>C>D>E", wagons={"A": 5}) for name in "123"))
    assert simulate(yard).figures.total_time == simulate(yard, control="none").figures.total_time == 190


def test_safe_control_lets_opposing_trains_meet_on_a_doubled_line(folder):
    routes = route("east", "A>B>C", wagons={"A": 1}), route("west", "C>B>A", wagons={"C": 1})
    assert simulate(make_yard(folder, *routes)).figures.total_time == 60
    assert simulate(make_yard(folder, *routes, doubled=dict.fromkeys("ABC", 2))).figures.total_time == 30


def test_a_train_that_entered_later_may_go_first(folder):
    routes = route("slow", "A>B>X", wagons={"A": 1}, times_s={"B": 500}), route("fast", "A>C>X", wagons={"A": 1})
    assert simulate(make_yard(folder, *routes)).figures.routes["fast"].last_exit_time == 40


def check_no_state_is_dead(yard, most_states):
    space = Space(yard, "safe", is_reduced=False)
    assume(explored := explore(space, most_states))
    assert all(map(space.is_done, explored[1]))


def check_the_reduction(yard, control, most_states):
    whole, reduced = Space(yard, control, is_reduced=False), Space(yard, control)
    assume(explored := explore(whole, most_states))
    (distances, ends), (reduced_distances, reduced_ends) = explored, explore(reduced)
    assert {end[0]: distances[end] for end in ends} == {end[0]: reduced_distances[end] for end in reduced_ends}


def check_every_run_ends(yard, disciplines):
    wagons = {own.id: sum(step.wagons * len(times) for step, times in own.arrivals_ms.items()) for own in yard.routes}
    for discipline in disciplines:
        figures = simulate(yard, discipline=discipline).figures
        assert (figures.outcome, figures.standing) == ("completed", [])
        assert {name: sum(trains) for name, trains in figures.formed.items()} == wagons
        assert all(own.filling <= own.use + 1e-9 <= 1 + 2e-9 for own in figures.sectors.values())


def check_a_random_walk(yard, random):
    """A run keeps one supervisor going, and the search makes one afresh for each state. They must agree."""
    net = controlled_net(yard, "safe")
    going, afresh = Supervisor(yard, net), Supervisor(yard, net)
    marking, departed, refused = net.marking.copy(), [0] * len(net.marking), set()
    while enabled := [n for n, own in enumerate(net.transitions) if all(marking[p] >= w for p, w in own.inputs)]:
        assert afresh.restore(departed, going.order)
        assert afresh.order == going.order
        for number in random.sample(enabled, len(enabled)):
            if number in refused:
                continue
            transition = net.transitions[number]
            own_round = departed[transition.source] // transition.rate
            expected = afresh.would_admit(number, own_round)
            recalled = going.admit(number, own_round) if going.takes[number] or going.gives[number] else []
            if recalled is not None:
                assert [key for key in expected if key in going.order] == going.order
                refused -= set(recalled)
                break
            assert expected is None
            refused.add(number)
        else:
            pytest.fail("every move was refused")
        departed[transition.source] += 1
        for place, change in [*((place, -weight) for place, weight in transition.inputs), *transition.outputs]:
            marking[place] += change
    assert not any(marking[place] for place in (*net.loads, *net.supplies))


def yard_that_can_deadlock(folder, seed, **size):
    yards = (random_yard(folder, f"{seed} {attempt}", **size) for attempt in count())
    return next(yard for yard in yards if find_deadlocks(yard, control="none", most_states=200).deadlocks)


@settings(max_examples=10, suppress_health_check=[HealthCheck.too_slow])
@given(SEEDS)
def test_no_state_of_a_random_yard_is_dead_under_safe_control(folder, seed):
    check_no_state_is_dead(yard_that_can_deadlock(folder, seed), 1000)


@settings(max_examples=10, suppress_health_check=[HealthCheck.too_slow])
@given(SEEDS, st.sampled_from(["none", "zones", "safe"]))
def test_the_reduced_search_finds_every_dead_marking_at_its_true_distance(folder, seed, control):
    check_the_reduction(yard_that_can_deadlock(folder, seed), control, 1000)


@settings(max_examples=30)
@given(SEEDS, st.sampled_from(list(DISCIPLINES)))
def test_every_wagon_of_a_larger_random_yard_leaves(folder, seed, discipline):
    yard = random_yard(folder, seed, routes=5, rounds=4, junctions=3)
    check_every_run_ends(yard, [discipline])
    check_a_random_walk(random_yard(folder, seed, routes=3), Random(seed))


def test_the_random_yards_are_varied(folder):
    yards = [yard_that_can_deadlock(folder, seed) for seed in range(20)]
    steps = [step for yard in yards for own in yard.routes for step in own.steps]
    assert min(sum(step.is_join for step in steps), sum(step.is_split for step in steps)) >= 3
    assert 3 <= sum(max(least_capacities(yard).values()) > 1 for yard in yards) <= 17
    assert any(len(set(zone)) < len(zone) for yard in yards for zone in linear_zones(yard)["r0"])


@pytest.mark.soak
@settings(max_examples=100, suppress_health_check=[HealthCheck.too_slow])
@given(SEEDS, st.sampled_from(["none", "zones", "safe"]))
def test_many_more_random_yards(folder, seed, control):
    larger = random_yard(folder, seed, routes=6, rounds=8, junctions=5)
    check_every_run_ends(larger, DISCIPLINES)
    check_a_random_walk(random_yard(folder, seed, routes=4, rounds=4, junctions=4), Random(seed))
    yard = yard_that_can_deadlock(folder, seed, routes=3, junctions=3)
    check_no_state_is_dead(yard, 10_000)
    check_the_reduction(yard, control, 10_000)
