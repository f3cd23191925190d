"""Tries every order of events, to prove a small problem's plan the best, or that it has none.

Some best plan has its events in time order, each as early as those before it allow, so only such lists
are built. A state reached before at no greater cost is skipped, and so is one whose bound is too high.
While any plan will do and no latest start lies ahead, times cannot matter, and states leave them out.

Invariant: `order` is always the start of a feasible list of events.
"""

cimport cython
from libc.stdint cimport uint64_t
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from blockpost.ext.scheduling.rng cimport roll
from blockpost.ext.scheduling.plan cimport NOBODY, Event, Plan, Resource, take
from blockpost.ext.scheduling.problem cimport NEVER, Cost, Graph, Operation, Time, cost_of, least_cost

cdef enum:
    DEEPEST = 1500  # keeps the recursion well inside a thread's stack
    MOST_STATES = 4_000_000  # about 200 MB
    WORK_PER_STATE = 100


def search_exhaustively(Plan plan not None, long long work):
    """Improves a plan, or finds one if any train is parked. True if the search was complete.

    Then a plan that it was given is now the best; or, if trains are still parked, there is none.
    """
    cdef Search search = Search(plan, work)
    with nogil:
        search.extend(0, 0)
        if not search.best.empty():
            plan.adopt(search.best)
    return search.is_complete


cdef inline uint64_t mixed(uint64_t value, Time number) noexcept nogil:
    value ^= <uint64_t>number
    return roll(&value)


@cython.final
cdef class Search:
    cdef vector[Graph*] graphs
    cdef vector[int] last_deadline  # by train: its last operation with a latest start
    cdef vector[vector[Event]] paths
    cdef vector[Resource] resources
    cdef vector[Event] order, best
    cdef Cost best_cost
    cdef unordered_map[uint64_t, Cost] seen
    cdef long long work_left
    cdef bint wants_any, is_complete

    def __init__(self, Plan plan, long long work):
        cdef int train, index
        self.graphs, self.work_left, self.is_complete = plan.graphs, work, True
        self.paths.resize(self.graphs.size())
        self.resources.assign(plan.holds.size(), Resource(NOBODY, NOBODY, 0))
        self.last_deadline.assign(self.graphs.size(), -1)
        for train in range(<int>self.graphs.size()):
            self.wants_any |= plan.paths[train].empty()
            for index in range(<int>self.graphs[train].operations.size()):
                if self.graphs[train].operations[index].latest < NEVER:
                    self.last_deadline[train] = index
        self.best_cost = NEVER if self.wants_any else plan.cost()

    cdef void extend(self, Time now, Cost cost) noexcept nogil:
        cdef bint is_timed = not self.wants_any or self.has_deadline_ahead(), is_finished = True
        if not self.is_new(now, cost, is_timed) or (is_timed and self.bound(now, cost) >= self.best_cost):
            return
        cdef int train, i
        cdef Operation* current
        for train in range(<int>self.graphs.size()):
            if self.paths[train].empty():
                is_finished = False
                self.try_event(train, 0, now if is_timed else 0, cost)
                continue
            current = &self.graphs[train].operations[self.paths[train].back().operation]
            for i in range(current.first_successor, current.last_successor):
                is_finished = False
                self.try_event(train, self.graphs[train].successors[i], now if is_timed else 0, cost)
        if is_finished:
            self.best, self.best_cost = self.order, cost

    cdef void try_event(self, int train, int operation, Time now, Cost cost) noexcept nogil:
        if self.wants_any and not self.best.empty():
            return
        if self.work_left < 0 or self.order.size() == DEEPEST or self.seen.size() >= MOST_STATES:
            self.is_complete, self.work_left = False, -1
            return
        cdef vector[Resource] before = self.resources
        cdef size_t length = self.paths[train].size()
        cdef Time time
        self.work_left -= WORK_PER_STATE + before.size()
        if take(self.graphs[train], Event(0, 0, train, operation), self.paths[train], self.resources):
            time = self.paths[train].back().time
            if time >= now:
                self.order.push_back(self.paths[train].back())
                self.extend(time, cost + cost_of(&self.graphs[train].operations[operation], time))
                self.order.pop_back()
        self.paths[train].resize(length)
        self.resources.swap(before)

    cdef bint has_deadline_ahead(self) noexcept nogil:
        cdef size_t train
        for train in range(self.graphs.size()):
            if self.last_deadline[train] > (-1 if self.paths[train].empty() else self.paths[train].back().operation):
                return True
        return False

    cdef bint is_new(self, Time now, Cost cost, bint is_timed) noexcept nogil:
        cdef uint64_t key = mixed(0, now if is_timed else -1)
        cdef size_t i
        for i in range(self.paths.size()):
            key = mixed(key, -1 if self.paths[i].empty() else self.paths[i].back().operation)
            if is_timed and not self.paths[i].empty():
                key = mixed(key, max(self.ready(i), now - 1))
        for i in range(self.resources.size() if is_timed else 0):
            if self.resources[i].free >= now and self.resources[i].last_user != NOBODY:
                key = mixed(mixed(mixed(key, i), self.resources[i].free), self.resources[i].last_user)
        if self.seen.count(key) and (self.wants_any or self.seen[key] <= cost):
            return False
        self.seen[key] = cost
        return True

    cdef Time ready(self, int train) noexcept nogil:
        cdef Event last = self.paths[train].back()
        return last.time + self.graphs[train].operations[last.operation].duration

    cdef Cost bound(self, Time now, Cost cost) noexcept nogil:
        cdef Graph* graph
        cdef Time start
        cdef size_t train
        for train in range(self.graphs.size()):
            graph = self.graphs[train]
            self.work_left -= graph.operations.size()
            if self.paths[train].empty():
                start = max(now, graph.operations[0].earliest)
                if start > graph.operations[0].latest:
                    return NEVER
                cost += cost_of(&graph.operations[0], start) + least_cost(graph, 0, start, now)
            else:
                cost += least_cost(graph, self.paths[train].back().operation, self.paths[train].back().time, now)
            if cost >= NEVER:
                break
        return cost
