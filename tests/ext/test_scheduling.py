"""The scheduling core on plain DISPLIB problems, judged by the verifier and by brute force."""

import sys
from random import Random
from threading import Thread

import pytest

from blockpost.analysis.displib.files import read_problem
from blockpost.analysis.displib.first_plan import FirstPlans, InfeasibleError
from blockpost.analysis.displib.translation import Translation
from blockpost.analysis.displib.verifier import verify
from blockpost.ext.scheduling.annealing import Annealer
from blockpost.ext.scheduling.conflict_resolution import first_come_first_served
from blockpost.ext.scheduling.deadlock_search import find_deadlock_free_order
from blockpost.ext.scheduling.exhaustive_search import search_exhaustively
from blockpost.ext.scheduling.free_running import FreeRun
from blockpost.ext.scheduling.plan import Plan

from support.marks import SAMPLES, public_file
from support.problems import line, optimum, posed, random_problem


def first_plan(problem):
    translation = Translation(problem)
    return translation, FirstPlans(problem, translation.trains).find(Random(0), lambda: False)


def value(problem, translation, plan):
    solution = translation.solution(plan)
    verify(problem, solution)
    return solution.objective_value


def annealed(plan, work, seed=0):
    annealer = Annealer(plan, seed)
    for heat in (1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005):
        annealer.anneal(work // 8, heat)
    return annealer.best_plan()


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.soak) for seed in range(4, 100))])
def test_annealing_alone_seldom_misses_the_optimum_that_brute_force_finds(seed):
    """It misses about one in a thousand, which the exhaustive search then finds."""
    random, improved, missed = Random(seed), 0, 0
    for _ in range(40):
        problem = random_problem(random, 3, 5)
        if (best := optimum(problem)) is not None:
            translation, first = first_plan(problem)
            plan = annealed(first, 200_000)
            assert best <= value(problem, translation, plan) <= first.cost()
            improved += first.cost() > plan.cost() == best
            if plan.cost() > best:
                missed += 1
                assert search_exhaustively(plan, 10**9)
                assert value(problem, translation, plan) == best
    assert missed <= 1
    assert improved > 3


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.soak) for seed in range(4, 100))])
def test_proofs_of_optimality_and_infeasibility_agree_with_brute_force(seed):
    random, infeasible = Random(seed), 0
    for _ in range(40):
        problem = random_problem(random, 3, 5, is_awkward=True)
        if (best := optimum(problem)) is None:
            infeasible += 1
            with pytest.raises(InfeasibleError):
                first_plan(problem)
        else:
            translation, plan = first_plan(problem)
            assert value(problem, translation, annealed(plan, 20_000)) >= best >= Annealer(plan, 0).bound
            assert search_exhaustively(plan, 10**9)
            assert value(problem, translation, plan) == best
    assert 0 < infeasible < 40


def test_a_search_that_is_cut_short_claims_no_proof():
    _, plan = first_plan(random_problem(Random(1), 8, 9))
    assert not search_exhaustively(plan, 10_000)


@pytest.mark.parametrize("seed", range(3))
def test_every_way_of_changing_a_plan_keeps_it_feasible(seed):
    random, served = Random(seed), 0
    for _ in range(40):
        problem = random_problem(random, random.randint(2, 9), 9)
        try:
            translation, plan = first_plan(problem)
        except InfeasibleError:
            continue
        assert value(problem, translation, annealed(plan, 50_000)) <= plan.cost()
        if fair := first_come_first_served(plan, 300):
            served += value(problem, translation, fair) == fair.cost()
    assert served > 20


def junction(late_cost):
    """Train 1 comes second to the shared resource, and loses 4 s there; train 0 would lose 6."""
    trains = [line("x", "shared"), line("y", "shared")]
    trains[1][0]["min_duration"] = 6
    return posed(trains, [{"train": 0, "operation": 2, "coeff": 1}, {"train": 1, "operation": 2, "coeff": late_cost}])


@pytest.mark.parametrize(("least_gain", "first"), [(34, 1), (35, 0)])
def test_a_live_plan_changes_only_for_a_real_gain(least_gain, first):
    _, plan = first_plan(junction(late_cost=10))
    assert plan.start_of(0, 1) < plan.start_of(1, 1)
    annealer = Annealer(plan, 0)
    annealer.descend(10**6, least_gain, 100)
    assert min(range(2), key=lambda train: annealer.best_plan().start_of(train, 1)) == first


def test_first_come_first_served_ignores_what_delay_costs():
    _, plan = first_plan(junction(late_cost=10))
    best = annealed(plan, 10_000)
    assert (best.start_of(1, 1), first_come_first_served(best, 10).start_of(1, 1)) == (6, 10)


def test_free_running_names_the_first_place_where_two_trains_meet():
    run = FreeRun(Translation(junction(late_cost=1)).trains)
    assert run.path(1) == [(0, 0), (6, 1), (11, 2)]
    assert (run.conflicts(100, 4), run.conflicts(100, 5), run.conflicts(5, 1)) == ([(6, 1, 0, 1)], [], [])


def test_trains_that_block_each_other_from_the_start_are_untangled_by_a_loop():
    east, west = line("w", "main", "e"), line("e", "main", "w")
    assert not find_deadlock_free_order(Plan(Translation(posed([east, west])).trains), [0, 1], 1000)
    east[0]["successors"], east[1]["successors"] = [1, 2], [3]
    east[2:] = [{"resources": [{"resource": name}], "successors": [n]} for name, n in (("loop", 3), ("e", 4))]
    translation = Translation(problem := posed([[*east, {"successors": []}], west]))
    plan = Plan(translation.trains)
    assert find_deadlock_free_order(plan, [0, 1], 1000)
    verify(problem, translation.solution(plan))


def test_a_later_plan_keeps_the_order_of_an_earlier_one():
    trains = [line("x", "shared"), line("y", "shared")]
    _, earlier = first_plan(posed(trains))
    assert earlier.ahead_of(1, 1) == [(1, 0, 1)]
    trains[0][0]["min_duration"] = 100
    later = Plan(Translation(posed(trains)).trains)
    assert later.follow(earlier, [0, 1], [[0], [0]])
    assert (later.start_of(0, 1), later.start_of(1, 1)) == (100, 105)


def test_python_runs_while_the_search_does():
    """With the interpreter's own switching put off, only a search that lets go of the GIL lets this thread go on."""
    _, plan = first_plan(random_problem(Random(1), 8, 9))
    worker, interval_s = Thread(target=Annealer(plan, 0).anneal, args=(30_000_000, 1)), sys.getswitchinterval()
    sys.setswitchinterval(100)
    try:
        worker.start()
        assert worker.is_alive()
    finally:
        sys.setswitchinterval(interval_s)
        worker.join()


def test_a_queue_of_twelve_trains_is_put_in_the_order_of_smiths_rule():
    """With one resource and every train ready at once, the least time for each unit of weight goes first."""
    problem = read_problem(SAMPLES / "displib" / "queue.json")
    jobs = [(problem.trains[part.train][1].min_duration, part.coeff) for part in problem.objective]
    jobs.sort(key=lambda job: job[0] / job[1])
    best = sum(weight * sum(time for time, _ in jobs[: place + 1]) for place, (_, weight) in enumerate(jobs))
    translation, plan = first_plan(problem)
    assert value(problem, translation, annealed(plan, 4_000_000)) == best == 19015 < plan.cost()


@pytest.mark.soak
@pytest.mark.parametrize(
    ("name", "best"), [("nor1_critical_0", 4133), ("nor3_1", 3667), ("smi_close_0", 679), ("swi_3", 0)]
)
def test_public_problems_reach_their_best_known_values(name, best):
    problem = read_problem(public_file(f"displib/{name}.json.gz"))
    translation, plan = first_plan(problem)
    assert min(value(problem, translation, annealed(plan, 8_000_000, seed)) for seed in range(3)) == best
