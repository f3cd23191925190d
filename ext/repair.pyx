"""Two cheap ways to improve a plan: a train looks for a better path, or the train it waits for gives way.

Invariant: a move that does not save enough leaves the plan exactly as it was.
"""

from libcpp.vector cimport vector

from blockpost.ext.insertion cimport cheapest_path
from blockpost.ext.plan cimport Event, Hold, Plan
from blockpost.ext.problem cimport Cost, Graph, Operation, Time

cdef enum:
    NOBODY = -1
    ATTEMPTS = 4


def refit(Plan plan not None, size_t train, Cost least_gain):
    """Plans a train anew if that saves `least_gain`, and says whether it did."""
    plan.check(train)
    cdef Cost enough = plan.path_cost(plan.paths[train]) - least_gain
    cdef vector[Event] path
    cdef bint better = False
    with nogil:
        if enough >= 0 and is_hindered(plan, train):
            path = cheapest_path(plan, train)
            better = not path.empty() and plan.path_cost(path) <= enough
            if better:
                plan.replace(train, path)
    return better


def give_way(Plan plan not None, size_t train, Cost least_gain, Time least_wait):
    """Plans a train before the one that it waits for longest, if the two together save `least_gain`.

    The other train cannot vanish meanwhile, so it keeps the start of its path: more with each attempt,
    until that leaves it a place to get out of the way.
    """
    plan.check(train)
    cdef int other, attempt
    cdef Time head_start = 0
    cdef bint is_final = False, better = False
    with nogil:
        other = longest_wait(plan, train, least_wait)
        for attempt in range(0 if other == NOBODY else ATTEMPTS):
            better = swap(plan, train, other, head_start, least_gain, &is_final)
            if is_final:
                break
            head_start = 2 * (head_start + least_wait)
    return better


cdef bint swap(Plan plan, int train, int other, Time head_start, Cost least_gain, bint* is_final) noexcept nogil:
    cdef vector[Event] own = plan.paths[train], theirs = plan.paths[other], path
    cdef Cost enough = plan.path_cost(own) + plan.path_cost(theirs) - least_gain
    cdef size_t step = 0
    plan.unbook(other)
    while step + 1 < theirs.size() and (step < 2 or theirs[step].time < theirs[0].time + head_start):
        plan.hold(theirs[step], theirs[step].time + plan.graphs[other].operations[theirs[step].operation].duration)
        step += 1

    path = cheapest_path(plan, train)
    # A longer head start only takes more from this train, so if it gains nothing now it never will.
    is_final[0] = path.empty() or plan.path_cost(path) > plan.path_cost(own) - least_gain
    if not is_final[0]:
        plan.replace(train, path)
        enough -= plan.path_cost(path)
        path = cheapest_path(plan, other)
        is_final[0] = not path.empty()
        if is_final[0] and plan.path_cost(path) <= enough:
            plan.replace(other, path)
            return True
        plan.unbook(train)
        plan.paths[train] = own
        plan.book(train)
    plan.unbook(other)
    plan.book(other)
    return False


cdef Time wait_before(Plan plan, int train, size_t step) noexcept nogil:
    """How much later an event is than its own train makes it."""
    cdef Event* path = plan.paths[train].data()
    cdef Operation* operations = plan.graphs[train].operations.data()
    cdef Time ready = path[step - 1].time + operations[path[step - 1].operation].duration
    return path[step].time - max(ready, operations[path[step].operation].earliest)


cdef bint is_hindered(Plan plan, int train) noexcept nogil:
    """Whether the train waits for another, or pays for the path it takes."""
    cdef size_t step
    for step in range(1, plan.paths[train].size()):
        if wait_before(plan, train, step) > 0:
            return True
        if plan.graphs[train].operations[plan.paths[train][step].operation].increment > 0:
            return True
    return False


cdef int longest_wait(Plan plan, int train, Time least_wait) noexcept nogil:
    """The train that this one waits for longest in all, if that is `least_wait` or more."""
    cdef vector[Time] waits = vector[Time](plan.graphs.size())
    cdef int longest = NOBODY, other
    cdef size_t step
    for step in range(1, plan.paths[train].size()):
        if wait_before(plan, train, step) > 0:
            other = last_to_release(plan, plan.paths[train][step])
            if other != NOBODY:
                waits[other] += wait_before(plan, train, step)
                if waits[other] >= least_wait and (longest == NOBODY or waits[other] > waits[longest]):
                    longest = other
    return longest


cdef int last_to_release(Plan plan, Event event) noexcept nogil:
    cdef Graph* graph = plan.graphs[event.train]
    cdef Hold hold
    cdef int i
    for i in range(graph.operations[event.operation].first_use, graph.operations[event.operation].last_use):
        for hold in plan.holds[graph.uses[i].resource]:
            if hold.free == event.time and hold.taken.train != event.train:
                return hold.taken.train
    return NOBODY
