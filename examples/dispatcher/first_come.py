"""First come, first served, going back from any deadlock: blockpost run single-line --policy first_come:dispatch"""


def dispatch(problem):
    trains, parts = problem["trains"], problem["objective"]
    price = {(part["train"], part["operation"]): part.get("increment", 0) for part in parts}

    def uses(train, index):
        return {use["resource"]: use.get("release_time", 0) for use in trains[train][index].get("resources", [])}

    at = [(0, train[0].get("start_lb", 0)) for train in trains]  # each train's operation, and when that began
    stack, seen = [(at, {}, [(time, train, 0) for train, (_, time) in enumerate(at)])], set()
    while stack:
        at, free, events = stack.pop()  # `free` says who last left each resource, and when it is released
        if all(index == len(trains[train]) - 1 for train, (index, _) in enumerate(at)):
            break
        holder, moves = {name: train for train, (index, _) in enumerate(at) for name in uses(train, index)}, []
        for train, (index, since) in enumerate(at):
            ready = max(events[-1][0], since + trains[train][index]["min_duration"])
            for onward in trains[train][index]["successors"]:
                if all(holder.get(name, train) == train for name in uses(train, onward)):
                    waits = [free[name][1] for name in uses(train, onward) if free.get(name, (train,))[0] != train]
                    moves.append((max(ready, trains[train][onward].get("start_lb", 0), *waits), train, onward))
        for time, train, onward in sorted(moves, key=lambda move: move[0] + price.get(move[1:], 0), reverse=True):
            after = [*at[:train], (onward, time), *at[train + 1 :]]
            if (state := (tuple(index for index, _ in at), train, onward)) not in seen:
                seen.add(state)
                left = uses(train, at[train][0]).items()
                released = {name: (train, max(time + wait, free.get(name, (0, 0))[1])) for name, wait in left}
                stack.append((after, free | released, [*events, (time, train, onward)]))

    starts, cost = {(train, index): time for time, train, index in events}, 0
    for part in parts:
        if (late := starts.get((part["train"], part["operation"]), -1) - part.get("threshold", 0)) >= 0:
            cost += part.get("coeff", 0) * late + part.get("increment", 0)
    return {"objective_value": cost, "events": [{"time": t, "train": i, "operation": j} for t, i, j in events]}
