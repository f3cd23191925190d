"""The scheduling core on plain DISPLIB problems, judged by the format's own rules."""

import gzip
import json
from random import Random

import pytest

from blockpost.ext.insertion import insert
from blockpost.ext.plan import Plan
from blockpost.ext.problem import Train
from blockpost.ext.repair import give_way, refit
from blockpost.ext.untangling import untangle

from support import public_file


def compiled(problem):
    names, trains = {}, []
    for operations in problem["trains"]:
        uses = [
            [
                (names.setdefault(use["resource"], len(names)), use.get("release_time", 0))
                for use in op.get("resources", [])
            ]
            for op in operations
        ]
        trains.append(
            Train(
                [(op.get("min_duration", 0), own, op["successors"]) for op, own in zip(operations, uses, strict=True)]
            )
        )
        for index, op in enumerate(operations):
            trains[-1].set_start(index, op.get("start_lb", 0), op.get("start_ub"))
    for part in problem["objective"]:
        costs = (part.get(key, 0) for key in ("threshold", "coeff", "increment"))
        trains[part["train"]].set_cost(part["operation"], *costs)
    return trains


def first_plan(problem):
    plan, trains = Plan(compiled(problem)), range(len(problem["trains"]))
    if not untangle(plan, [t for t in trains if problem["trains"][t][0].get("resources")], 100_000):
        return None
    return plan if all(plan.is_planned(train) or insert(plan, train) for train in trains) else None


def fault(problem, events):
    """The first rule that a solution breaks."""
    current, holders, released = {}, {}, {}
    for position, (time, train, index) in enumerate(events):
        operations = problem["trains"][train]
        if position and time < events[position - 1][0]:
            return "time runs backwards"
        if not operations[index].get("start_lb", 0) <= time <= operations[index].get("start_ub", time):
            return "outside its bounds"
        if train in current:
            since, before = current[train]
            if index not in before["successors"] or time < since + before.get("min_duration", 0):
                return "not a path"
            for use in before.get("resources", []):
                holders.pop(use["resource"], None)
                released.setdefault(use["resource"], []).append((train, time + use.get("release_time", 0)))
        elif index:
            return "not a path"
        for use in operations[index].get("resources", []):
            too_soon = any(other != train and time < free for other, free in released.get(use["resource"], []))
            if too_soon or holders.setdefault(use["resource"], train) != train:
                return "a resource is taken"
        current[train] = (time, operations[index])
    is_complete = len(current) == len(problem["trains"]) and not any(op["successors"] for _, op in current.values())
    return None if is_complete else "unfinished"


def line(*resources, duration=5):
    operations = [{"min_duration": duration, "resources": [{"resource": name}]} for name in resources] + [{}]
    operations[0]["start_ub"] = 0
    return [op | {"successors": [n + 1][: n < len(resources)]} for n, op in enumerate(operations)]


def test_two_trains_cannot_swap_places():
    problem = {"trains": [line("a", "b"), line("b", "a")], "objective": []}
    assert first_plan(problem) is None
    swap = [(0, 0, 0), (0, 1, 0), (5, 0, 1), (5, 1, 1), (10, 0, 2), (10, 1, 2)]
    assert fault(problem, swap) == "a resource is taken"


def random_problem(random):
    trains, objective = [], []
    for train in range(random.randint(2, 7)):
        count = random.randint(3, 9)
        operations = [
            {
                "min_duration": random.choice([0, 0, 3, 10]),
                "start_lb": random.choice([0, 0, 20]) if n else 0,
                "resources": [
                    {"resource": name, "release_time": random.choice([0, 0, 4])}
                    for name in random.sample("abcdef", random.randint(1, 2) if 0 < n < count - 1 else 0)
                ],
                "successors": sorted({min(n + 1, count - 1), min(n + random.randint(1, 2), count - 1)} - {n}),
            }
            for n in range(count)
        ]
        if train < 2:
            operations[0] |= {"start_ub": 0, "resources": [{"resource": f"start{train}"}]}
        trains.append(operations)
        objective.append({"train": train, "operation": count - 1, "threshold": 10, "coeff": random.randint(1, 5)})
    return {"trains": trains, "objective": objective}


@pytest.mark.parametrize("seed", range(5))
def test_every_move_keeps_a_plan_feasible_and_none_makes_it_dearer(seed):
    random, gains = Random(seed), 0
    for _ in range(60):
        problem = random_problem(random)
        plan = first_plan(problem)
        for _ in range(10):
            before, train = plan.cost(), random.randrange(len(problem["trains"]))
            changed = refit(plan, train, 1) if random.random() < 0.5 else give_way(plan, train, 1, 1)
            assert fault(problem, plan.events()) is None
            assert plan.cost() < before if changed else plan.cost() == before
            gains += changed
            plan.tighten()
            assert fault(problem, plan.events()) is None
    assert gains > 10


def test_a_later_plan_keeps_the_order_of_an_earlier_one():
    problem = {"trains": [line("x", "shared"), line("y", "shared")], "objective": []}
    earlier = first_plan(problem)
    assert earlier.ahead_of(1, 1) == [(1, 0, 1)]
    problem["trains"][0][0]["min_duration"] = 100
    later = Plan(compiled(problem))
    assert later.follow(earlier, [0, 1], [[0], [0]])
    assert (later.start_of(0, 1), later.start_of(1, 1)) == (100, 105)


@pytest.mark.parametrize("name", ["swapping1", "swapping2", "headway1"])
def test_the_public_tiny_problems_are_solved(name):
    problem = json.loads(public_file(f"displib/tiny/displib_testinstances_{name}.json").read_text())
    assert fault(problem, first_plan(problem).events()) is None


@pytest.mark.parametrize("name", ["nor1_critical_0", "smi_close_0", "swi_1"])
def test_public_problems_get_a_feasible_first_plan(name):
    problem = json.loads(gzip.decompress(public_file(f"displib/{name}.json.gz").read_bytes()))
    assert fault(problem, first_plan(problem).events()) is None
