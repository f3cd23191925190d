"""Fits one train into a plan, leaving every other train's times as they are.

The other trains leave each operation a list of *windows* in which all its resources are free. A train
may wait as long as it likes within a window, so arriving earlier in the same window is never worse.
The search visits operations in order and keeps, for each window, the arrivals that no other beats on
both time and cost. That finds the cheapest path, and of those the one that ends first.

Invariant: the new train leaves a resource strictly before the next train takes it, so it can be last
among events at equal times, and no two trains ever swap places.
"""

from libcpp.algorithm cimport reverse, sort
from libcpp.vector cimport vector

from blockpost.ext.scheduling.plan cimport Event, Hold, Plan
from blockpost.ext.scheduling.problem cimport NEVER, Cost, Graph, Operation, Time, cost_of

cdef struct Span:
    Time start, end

cdef struct Arrival:
    Time time
    Time leave_by  # the end of its window, which also tells windows apart
    Cost cost
    int operation, parent

cdef struct Visit:
    vector[Span] windows
    vector[Arrival] arrivals


def insert(Plan plan not None, size_t train):
    """Plans a parked train. False if it does not fit."""
    plan.check(train)
    cdef vector[Event] path
    with nogil:
        path = cheapest_path(plan, train)
        if not path.empty():
            plan.replace(train, path)
    return not path.empty()


def insert_in_turn(Plan plan not None, vector[int] trains):
    """Plans parked trains that stand in each other's way, each counting on the later ones to move off at once.

    Returns the first that does not fit, with all of them parked again; or None.
    """
    cdef vector[Event] path, nothing
    cdef int train, misfit = -1
    for train in trains:
        plan.check(train)
    with nogil:
        for train in trains:
            plan.unbook(train)
            plan.hold(Event(plan.graphs[train].operations[0].earliest, -1, train, 0), soonest_off(plan.graphs[train]))
        for train in trains:
            path = cheapest_path(plan, train)
            if path.empty():
                misfit = train
                break
            plan.replace(train, path)
        if misfit >= 0:
            for train in trains:
                plan.replace(train, nothing)
    return None if misfit < 0 else misfit


cdef Time soonest_off(Graph* graph) noexcept nogil:
    """When a train can have left its entry, with the second's grace that a later-planned train needs."""
    cdef Operation* entry = &graph.operations[0]
    cdef Time onward = NEVER
    cdef int i
    for i in range(entry.first_successor, entry.last_successor):
        onward = min(onward, graph.operations[graph.successors[i]].earliest)
    return max(onward, entry.earliest + entry.duration) + 1


cdef vector[Event] cheapest_path(Plan plan, int train) noexcept nogil:
    """Empty if there is none. The train's own holds do not count."""
    cdef Graph* graph = plan.graphs[train]
    cdef int last = graph.operations.size() - 1, index, i
    cdef vector[Visit] visits = vector[Visit](last + 1)
    cdef vector[Arrival] settled
    cdef Arrival arrival
    cdef Operation* operation

    enter(plan, train, 0, visits[0], Span(0, NEVER), 0, -1)
    for index in range(last):
        operation = &graph.operations[index]
        for arrival in visits[index].arrivals:
            settled.push_back(arrival)
            for i in range(operation.first_successor, operation.last_successor):
                enter(
                    plan, train, graph.successors[i], visits[graph.successors[i]],
                    Span(arrival.time + operation.duration, arrival.leave_by), arrival.cost, settled.size() - 1,
                )

    cdef vector[Event] path
    if visits[last].arrivals.empty():
        return path
    cdef Arrival best = visits[last].arrivals[0]
    for arrival in visits[last].arrivals:
        if arrival.cost < best.cost or (arrival.cost == best.cost and arrival.time < best.time):
            best = arrival
    path.push_back(Event(best.time, 0, train, best.operation))
    while best.parent >= 0:
        best = settled[best.parent]
        path.push_back(Event(best.time, 0, train, best.operation))
    reverse(path.begin(), path.end())
    return path


cdef void enter(Plan plan, int train, int index, Visit& visit, Span possible, Cost cost, int parent) noexcept nogil:
    """Offers an arrival in each window of an operation that opens within the `possible` times."""
    cdef Operation* operation = &plan.graphs[train].operations[index]
    cdef bint is_exit = index == <int>plan.graphs[train].operations.size() - 1
    cdef Time latest = min(possible.end, operation.latest), time
    cdef Span window
    if visit.windows.empty():
        find_windows(plan, train, operation, visit.windows)
    for window in visit.windows:
        time = max(window.start, max(possible.start, operation.earliest))
        if time > latest:
            break
        if window.end == NEVER or (not is_exit and time + operation.duration <= window.end):
            offer(visit.arrivals, Arrival(time, window.end, cost + cost_of(operation, time), index, parent))


cdef bint starts_sooner(const Span& a, const Span& b) noexcept nogil:
    return a.start < b.start


cdef void find_windows(Plan plan, int train, Operation* operation, vector[Span]& windows) noexcept nogil:
    cdef Graph* graph = plan.graphs[train]
    cdef vector[Span] taken
    cdef Hold hold
    cdef int i
    for i in range(operation.first_use, operation.last_use):
        for hold in plan.holds[graph.uses[i].resource]:
            if hold.taken.train != train:
                taken.push_back(Span(hold.taken.time - max(graph.uses[i].release, 1), hold.free))
    sort(taken.begin(), taken.end(), starts_sooner)
    cdef Time free = 0
    cdef Span span
    for span in taken:
        if span.start >= free:
            windows.push_back(Span(free, span.start))
        free = max(free, span.end)
    if free < NEVER:
        windows.push_back(Span(free, NEVER))


cdef void offer(vector[Arrival]& rivals, Arrival arrival) noexcept nogil:
    """Keeps `arrival` unless one in its window is as good, and drops those that it beats."""
    cdef size_t i = 0
    while i < rivals.size():
        if rivals[i].leave_by == arrival.leave_by:
            if rivals[i].time <= arrival.time and rivals[i].cost <= arrival.cost:
                return
            if arrival.time <= rivals[i].time and arrival.cost <= rivals[i].cost:
                rivals[i] = rivals.back()
                rivals.pop_back()
                continue
        i += 1
    rivals.push_back(arrival)
