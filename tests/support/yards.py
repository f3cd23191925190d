"""Small yards, written out or made at random."""

import json
import re
from collections import deque
from itertools import count
from random import Random

from blockpost.topology.yard import InputError, least_capacities, load_yard
from blockpost.topology.yard.reading import find

HUMP = find("hump").read_text()


def table(kind, **values):
    def written(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(key)} = {own}" for key, own in value.items()) + "}"
        return json.dumps(value)

    return f"\n[[{kind}]]\n" + "".join(f"{key} = {written(value)}\n" for key, value in values.items())


def route(name, *branches, wagons, joins=None, splits=None, start_s=0, **keys):
    """`wagons` gives the series at each entry."""
    text = table("route", id=name, branches=branches, **keys)
    for kind, rules in (("join", joins), ("split", splits)):
        text += "".join(table(kind, route=name, at=at, wagons=own) for at, own in (rules or {}).items())
    return text + "".join(table("series", route=name, at=at, wagons=n, start_s=start_s) for at, n in wagons.items())


def yard_text(*routes, doubled=None, times_s=None):
    """Its sectors are the capital letters in the branches, and take 10 s unless given another time."""
    text = "format = 1\ntime_s = 10\n" + "".join(routes)
    for name in sorted(set(re.findall("[A-Z]", "".join(re.findall("branches = .*", text))))):
        text += table("sector", id=name, capacity=(doubled or {}).get(name, 1), time_s=(times_s or {}).get(name, 10))
    return text


def write_yard(folder, text, name="yard.toml"):
    (folder / name).write_text(text)
    return folder / name


def make_yard(folder, *routes, **sectors):
    return load_yard(write_yard(folder, yard_text(*routes, **sectors)))


def held_by(cuts, name):
    return "".join(sorted(cut.sector for cut in cuts if cut.route == name))


def random_route(random, name, sectors, rounds, junctions):
    """Cuts are entered, joined, gathered and split until some are left, which go on to exits."""
    visits, branches, joins, splits, cuts = count(), [], {}, {}, {}

    def visit(*unlike):
        return f"{random.choice([own for own in sectors if own not in [label[0] for label in unlike]])}#{next(visits)}"

    def entry():
        cuts[label := visit()] = random.randint(1, 2)
        return [label], cuts[label]

    def lengthened(path):
        for _ in range(random.choice([0, 0, 1, 1, 2, 4]) or len(path) < 2):
            path = [*path, visit(path[-1])]
        return path

    loose = [entry()]
    for _ in range(random.randint(0, junctions)):
        random.shuffle(loose)
        if loose[-1][1] > 1 and random.random() < 0.5:
            path, wagons = loose.pop()
            if len(path) > 1 or random.random() < 0.5:
                branches.append(">".join(path := lengthened(path)))
            first = random.randint(1, wagons - 1)
            parts = [([path[-1], visit(path[-1])], own) for own in (first, wagons - first)]
            splits[path[-1]] = {part[1]: own for part, own in parts}
            loose += parts
        else:
            parts = [loose.pop() if loose else entry() for _ in range(random.choice([1, 2, 2, 2]))]
            parts = [(lengthened(path), wagons * random.choice([1, 1, 2])) for path, wagons in parts]
            at = visit(*(path[-1] for path, _ in parts))
            branches += [">".join([*path, at]) for path, _ in parts]
            joins[at] = {path[-1]: wagons for path, wagons in parts}
            loose.append(([at], sum(joins[at].values())))
    branches += [">".join(lengthened(path)) for path, _ in loose]
    keys = {"joins": joins, "splits": splits, "cuts": cuts, "priority": random.randint(1, 2)}
    wagons = {label: own * rounds for label, own in cuts.items()}
    return route(name, *branches, wagons=wagons, start_s=random.choice([0, 0, 25]), **keys)


def random_yard(folder, seed, routes=2, rounds=2, junctions=2):
    """Realisable, with no more than the least capacities but for a few sectors in half of the yards."""
    random = Random(seed)
    while True:
        sectors = "ABCDEFGHIJKLMNOPQRST"[: random.choice([4, 6, 9, 14, 20])]
        texts = [
            random_route(random, f"r{n}", sectors, rounds, junctions)
            for n in range(random.choice([1, 2, routes, routes]))
        ]
        try:
            least = least_capacities(yard := make_yard(folder, *texts))
        except InputError as error:
            assert "other proportions" in str(error)
            continue
        if all(own.rounds for own in yard.routes):
            extra = random.choice([0, 0.2])
            doubled = {name: own + (random.random() < extra) for name, own in least.items()}
            return make_yard(folder, *texts, doubled=doubled, times_s={name: random.randint(1, 20) for name in least})


def explore(space, most_states=None):
    """The distance to every state, and the states that nothing follows; or None if there are too many."""
    distances, queue, ends = {space.first: 0}, deque([space.first]), []
    while queue:
        state = queue.popleft()
        successors = [successor for _, successor in space.successors(state)]
        ends += [] if successors else [state]
        for successor in successors:
            if successor not in distances:
                distances[successor] = distances[state] + 1
                queue.append(successor)
        if most_states and len(distances) > most_states:
            return None
    return distances, ends
