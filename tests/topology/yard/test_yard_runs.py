"""Simulation: joins, splits, series, priorities, disciplines, statistics, and continuing a run."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blockpost.topology.yard import DISCIPLINES, Cut, InputError, State, compare, load_yard, simulate

from support.yards import HUMP, make_yard, random_yard, route, table, write_yard

JOIN = route("1", "A>J", "B>C>J", "J>X", wagons={"A": 2, "B": 1}, joins={"J": {"A": 2, "C": 1}})


def test_the_statistics_of_a_join_are_those_worked_out_on_paper(tmp_path):
    # A: 0-10 and 10-20. B: 0-10. C: 10-30. J: one wagon 10-20, two 20-30, three 30-40. X: 40-50.
    figures = simulate(make_yard(tmp_path, JOIN, times_s={"C": 20}, doubled={"X": 2})).figures
    assert (figures.total_time, figures.formed, figures.wagons_per_hour) == (50, {"1": [3]}, 216)
    assert figures.mean_transit_time == pytest.approx((50 + 40 + 50) / 3)
    assert figures.mean_wagons == pytest.approx(140 / 50)
    assert figures.mean_cuts == pytest.approx(90 / 50)
    assert figures.efficiency == pytest.approx(70 / 90)
    join, last = figures.sectors["J"], figures.sectors["X"]
    assert (join.cuts, join.use, join.filling, join.mean_wagons) == (1, 0.6, 0.6, 1.2)
    assert (last.use, last.filling) == (0.2, 0.1)


def test_a_splitting_sector_is_held_until_its_last_part_has_gone(tmp_path):
    split = route("1", "A>S", "S>P", "S>Q", wagons={"A": 10}, cuts={"A": 5}, splits={"S": {"P": 3, "Q": 2}})
    yard = make_yard(tmp_path, split, times_s={"Q": 100})
    assert simulate(yard, until_s=60).figures.standing == [Cut("Q", "1", 2), Cut("S", "1", 2)]
    figures = simulate(yard).figures
    assert (figures.formed, figures.total_time) == ({"1": [3, 3, 2, 2]}, 220)


def test_a_doubled_sector_holds_two_cuts(tmp_path):
    line = route("1", "A>B", wagons={"A": 4})
    assert simulate(make_yard(tmp_path, line, times_s={"B": 100})).figures.total_time == 410
    assert simulate(make_yard(tmp_path, line, times_s={"B": 100}, doubled={"B": 2})).figures.total_time == 220


def test_a_cut_enters_when_its_last_wagon_has_arrived(tmp_path):
    series = table("series", route="1", at="A", wagons=4, start_s=100, every_s=50)
    figures = simulate(make_yard(tmp_path, route("1", "A", wagons={}, cuts={"A": 2}) + series)).figures
    assert (figures.formed, figures.total_time, figures.sectors["A"].use) == ({"1": [2, 2]}, 260, 20 / 260)


@pytest.mark.parametrize("control", ["none", "safe"])
def test_wagons_that_make_no_whole_train_stay_outside(tmp_path, control):
    yard = make_yard(tmp_path, JOIN + table("series", route="1", at="A", wagons=3))
    figures = simulate(yard, control=control).figures
    assert (figures.outcome, figures.formed, figures.routes["1"].left_over) == ("completed", {"1": [3]}, {"A": 3})
    assert "3 at A" in yard.warnings[0]


def order_of_service(yard, **options):
    """Of the routes but `first`, through X."""
    stays = simulate(yard, **options)._history.stays
    return "".join(stay.route for stay in stays if stay.sector == "X" and stay.route != "first")


def rivals(folder, **priority):
    """They come to wait for X in the order of their names."""
    return make_yard(
        folder,
        route("first", "X", wagons={"X": 1}, times_s={"X": 100}),
        route("a", "A>X>P", wagons={"A": 1}, start_s=1, times_s={"P": 50}),
        route("b", "B>X", wagons={"B": 1}, start_s=2),
        route("c", "C>X>Q", wagons={"C": 1}, start_s=3, times_s={"Q": 90}, **priority),
        route("d", "D>X>R", wagons={"D": 1}, start_s=4, times_s={"X": 5}),
        route("e", "E>X>S", wagons={"E": 2}, start_s=5, cuts={"E": 2}),
    )


@pytest.mark.parametrize(
    ("discipline", "order"),
    {
        "fifo": "abcde",
        "lifo": "edcba",
        "nearest-exit": "bdeac",
        "farthest-exit": "caedb",
        "shortest-time": "dabce",
        "longest-cut": "eabcd",
    }.items(),
)
def test_a_discipline_chooses_as_it_says(tmp_path, discipline, order):
    assert order_of_service(rivals(tmp_path), discipline=discipline) == order
    assert order_of_service(rivals(tmp_path, priority=2), discipline=discipline) == "c" + order.replace("c", "")


def test_round_robin_lets_a_late_route_catch_up(tmp_path):
    yard = make_yard(tmp_path, route("a", "X", wagons={"X": 4}), route("b", "X", wagons={"X": 3}, start_s=25))
    assert order_of_service(yard, discipline="round-robin") == "aaabbba"


def test_lots_follow_the_seed(tmp_path):
    orders = [order_of_service(rivals(tmp_path), discipline="random", seed=seed) for seed in (1, 2, 3, 1)]
    assert orders[0] == orders[3]
    assert len(set(orders)) == 3


def test_variants_are_compared_under_every_discipline(tmp_path):
    doubled = load_yard(write_yard(tmp_path, HUMP.replace(" },", ", capacity = 6 },")))
    as_bundled, roomy = compare([load_yard("hump"), doubled], control="none")
    assert list(as_bundled) == list(roomy) == list(DISCIPLINES)
    assert (as_bundled["fifo"].deadlock, roomy["fifo"].deadlock, roomy["lifo"].discipline) == (True, False, "lifo")


@settings(max_examples=25)
@given(st.integers(0, 10**9), st.sampled_from(list(DISCIPLINES)), st.sampled_from(["none", "safe"]), st.floats(0, 1))
def test_a_run_that_is_saved_and_continued_ends_as_an_unbroken_one(tmp_path_factory, seed, discipline, control, share):
    folder, options = tmp_path_factory.mktemp("run"), {"control": control, "discipline": discipline}
    yard = random_yard(folder, seed, routes=4, rounds=4)
    whole = simulate(yard, **options).figures
    simulate(yard, until_s=whole.total_time * share, **options).state.save(folder / "state.json")
    assert simulate(yard, after=State.load(folder / "state.json"), **options).figures == whole


def test_a_run_goes_on_with_new_times_series_and_routes(tmp_path):
    state = simulate(make_yard(tmp_path, route("1", "A>B", wagons={"A": 2})), until_s=15).state
    changed = route("0", "C", wagons={"C": 1}), route("1", "A>B", wagons={"A": 3})
    figures = simulate(make_yard(tmp_path, *changed, times_s={"B": 100}), after=state).figures
    assert figures.formed == {"0": [1], "1": [1, 1, 1]}
    assert (figures.routes["0"].last_exit_time, figures.total_time) == (25, 220)  # the cut in B kept its old time


def test_doubling_a_sector_frees_a_deadlocked_yard(tmp_path):
    hump = load_yard("hump")
    stuck = simulate(hump, control="none").state
    with pytest.raises(InputError, match="safe control finds no order"):
        simulate(hump, after=stuck)
    roomier = load_yard(write_yard(tmp_path, HUMP.replace(" },", ", capacity = 2 },")))
    assert simulate(roomier, after=stuck).figures.formed == {"1": [7] * 6, "2": [5] * 5}


@pytest.mark.parametrize(
    ("changed", "doubled", "cause"),
    [
        (route("1", "A>C", wagons={"A": 3}), {"A": 2}, "route '1' has carried wagons"),
        (route("1", "A>B", wagons={"A": 1}), {"A": 2}, "no longer in its series"),
        (route("1", "A>B", wagons={"A": 3}), {}, "no longer has the capacity"),
    ],
)
def test_a_change_that_contradicts_the_past_is_refused(tmp_path, changed, doubled, cause):
    state = simulate(make_yard(tmp_path, route("1", "A>B", wagons={"A": 3}), doubled={"A": 2}), until_s=15).state
    with pytest.raises(InputError, match=cause):
        simulate(make_yard(tmp_path, changed, doubled=doubled), after=state)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ({"format": 2}, "has format 2"),
        ({"firings": [[0, 999, 0]]}, "is damaged"),
        ({"firings": [[0, 5, 9]]}, "cannot continue"),
        ({"at_ms": "noon"}, "is not a saved yard run"),
    ],
)
def test_a_damaged_state_is_refused(tmp_path, damage, cause):
    path, yard = tmp_path / "state.json", load_yard("hump")
    simulate(yard, until_s=300).state.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    with pytest.raises(InputError, match=cause):
        simulate(yard, after=State.load(path))
