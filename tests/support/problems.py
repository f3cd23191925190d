"""Small DISPLIB problems, and a brute-force solver for them that shares nothing with the scheduling core."""

from itertools import combinations, product

import msgspec

from blockpost.topology.model.displib import Problem


def posed(trains, objective=()):
    parts = [{"type": "op_delay", **part} for part in objective]
    return msgspec.convert({"trains": trains, "objective": parts}, Problem)


def line(*resources, duration=5, release=0):
    """A train that stands in the first resource at time 0, and runs through the rest. None is no resource."""
    uses = [[{"resource": name, "release_time": release}] if name else [] for name in resources]
    operations = [{"min_duration": duration, "resources": own} for own in uses] + [{"min_duration": 0}]
    operations[0]["start_ub"] = 0
    return [op | {"successors": [n + 1][: n < len(resources)]} for n, op in enumerate(operations)]


def random_problem(random, trains, longest, is_awkward=False):
    """An awkward one has latest starts, exits that keep a resource, and several costs on one operation."""
    listed, objective = [], []
    for train in range(trains):
        count = random.randint(3, longest)
        operations = [
            {
                "min_duration": random.choice([0, 0, 3, 10]),
                "start_lb": random.choice([0, 0, 7, 20]) if n else 0,
                "resources": [
                    {"resource": name, "release_time": random.choice([0, 0, 4])}
                    for name in random.sample("abcd", random.choice([1, 1, 2]) if 0 < n < count - 1 else 0)
                ],
                "successors": sorted({min(n + 1, count - 1), min(n + random.randint(1, 2), count - 1)} - {n}),
            }
            for n in range(count)
        ]
        for n, operation in enumerate(operations):
            if n + 2 in operation["successors"]:  # or the short cut would always be taken
                operations[n + 2]["min_duration"] += 2
        if random.random() < 0.4 and train < 4:
            operations[0] |= {"start_ub": 0, "resources": [{"resource": "abcd"[train]}]}
        objective.append({"train": train, "operation": count - 1, "threshold": 5, "coeff": random.randint(1, 5)})
        if random.random() < 0.4:
            cost = {"threshold": random.choice([0, 8]), "increment": random.randint(1, 30)}
            objective.append({"train": train, "operation": random.randrange(1, count - 1 + is_awkward), **cost})
        if is_awkward and random.random() < 0.4:
            random.choice(operations[1:])["start_ub"] = random.randint(15, 40)
        if is_awkward and random.random() < 0.15:
            operations[-1]["resources"] = [{"resource": random.choice("abcd")}]
        listed.append(operations)
    return posed(listed, objective)


def optimum(problem):
    """Over every choice of paths and every order of each two operations that share a resource. None if infeasible."""
    costs = [
        cost
        for paths in product(*(list(_paths(operations, 0)) for operations in problem.trains))
        for cost in _costs(problem, paths)
    ]
    return min(costs, default=None)


def _paths(operations, index):
    if not operations[index].successors:
        yield [index]
    for successor in operations[index].successors:
        yield from ([index, *rest] for rest in _paths(operations, successor))


def _costs(problem, paths):
    events = {(train, index): problem.trains[train][index] for train, path in enumerate(paths) for index in path}
    ends = {(train, a): (train, b) for train, path in enumerate(paths) for a, b in zip(path, path[1:], strict=False)}  # noqa: RUF007

    def releases(first, second):
        wanted = {use.resource for use in events[second].resources}
        return [use.release_time for use in events[first].resources if use.resource in wanted]

    def choose(arcs, pairs):
        if (times := _earliest(events, arcs)) is None:
            return
        if not pairs:
            late = [(p, times.get((p.train, p.operation), -1) - p.threshold) for p in problem.objective]
            yield sum(part.coeff * by + part.increment for part, by in late if by >= 0)
        for first, second in (pairs[0], pairs[0][::-1]) if pairs else ():
            if first in ends:
                yield from choose([*arcs, (ends[first], second, max(releases(first, second)))], pairs[1:])

    pairs = [(a, b) for a, b in combinations(events, 2) if a[0] != b[0] and releases(a, b)]
    return choose([(event, end, events[event].min_duration or 0) for event, end in ends.items()], pairs)


def _earliest(events, arcs):
    """None if the arcs go round in a circle, or a latest start is missed."""
    times = {}
    while len(times) < len(events):
        blocked = {to for start, to, _ in arcs if start not in times}
        if not (ready := [event for event in events if event not in times and event not in blocked]):
            return None
        for event in ready:
            times[event] = max([events[event].start_lb, *(times[a] + gap for a, to, gap in arcs if to == event)])
    return times if all(op.start_ub is None or times[event] <= op.start_ub for event, op in events.items()) else None
