"""Finds an order for trains that stand in each other's way, where none of them can simply go first.

Times are left out: a state is the operation that each train is in. A train that can reach its exit
while all others stand still is sent there at once, which cannot hurt. The rest are moved one operation
at a time, depth first, and no state is visited twice.

Invariant: `order` is always a sequence of moves that blocking allows, so it can be timed as it stands.
"""

from libc.stdint cimport uint64_t
from libcpp.unordered_set cimport unordered_set
from libcpp.vector cimport vector

from blockpost.ext.scheduling.plan cimport NOBODY, Event, Plan
from blockpost.ext.scheduling.problem cimport Graph, Operation

cdef enum:
    DEEPEST = 2000  # keeps the recursion well inside a thread's stack


def find_deadlock_free_order(Plan plan not None, trains, long most_states):
    """Replaces the plan by one for `trains`, parking all others. False, and no change, if it finds none."""
    cdef Search search = Search(plan, trains, most_states)
    cdef bint found
    with nogil:
        found = search.solve(0) and plan.adopt(search.order)
    return found


cdef class Search:
    cdef vector[Graph*] graphs
    cdef vector[int] movers, at, holder
    cdef vector[Event] order
    cdef vector[int] came_from  # parallel to `order`
    cdef unordered_set[uint64_t] seen
    cdef long states_left

    def __init__(self, Plan plan, trains, long most_states):
        self.graphs, self.movers, self.states_left = plan.graphs, trains, most_states
        self.at.assign(self.graphs.size(), 0)
        self.holder.assign(plan.holds.size(), <int>NOBODY)
        cdef int train
        for train in range(<int>self.graphs.size()):
            self.mark(train, train)
        for train in self.movers:
            plan.check(train)
            self.order.push_back(Event(0, 0, train, 0))
            self.came_from.push_back(0)

    cdef bint solve(self, int depth) noexcept nogil:
        cdef size_t before = self.order.size(), settled
        cdef int train, i, successor
        cdef Operation* current
        if self.send_out_all_that_can():
            return True
        self.states_left -= 1
        if depth < DEEPEST and self.seen.insert(self.fingerprint()).second:
            settled = self.order.size()
            for train in self.movers:
                current = &self.graphs[train].operations[self.at[train]]
                for i in range(current.first_successor, current.last_successor):
                    successor = self.graphs[train].successors[i]
                    if self.states_left > 0 and self.is_free(train, successor):
                        self.move(train, successor)
                        if self.solve(depth + 1):
                            return True
                        self.take_back(settled)
        self.take_back(before)
        return False

    cdef bint send_out_all_that_can(self) noexcept nogil:
        cdef bint progress = True, all_out = False
        cdef int train
        while progress:
            progress, all_out = False, True
            for train in self.movers:
                if self.at[train] == <int>self.graphs[train].operations.size() - 1:
                    continue
                if self.send_out(train):
                    progress = True
                else:
                    all_out = False
        return all_out

    cdef bint send_out(self, int train) noexcept nogil:
        cdef Graph* graph = self.graphs[train]
        cdef int last = graph.operations.size() - 1, index, i
        cdef vector[int] onward = vector[int](last + 1, <int>NOBODY)
        onward[last] = last
        for index in range(last - 1, self.at[train] - 1, -1):
            for i in range(graph.operations[index].first_successor, graph.operations[index].last_successor):
                if onward[graph.successors[i]] != NOBODY and self.is_free(train, graph.successors[i]):
                    onward[index] = graph.successors[i]
                    break
        if onward[self.at[train]] == NOBODY:
            return False
        while self.at[train] != last:
            self.move(train, onward[self.at[train]])
        return True

    cdef bint is_free(self, int train, int operation) noexcept nogil:
        cdef Graph* graph = self.graphs[train]
        cdef int i, holder
        for i in range(graph.operations[operation].first_use, graph.operations[operation].last_use):
            holder = self.holder[graph.uses[i].resource]
            if holder != NOBODY and holder != train:
                return False
        return True

    cdef void mark(self, int train, int holder) noexcept nogil:
        cdef Graph* graph = self.graphs[train]
        cdef int i
        for i in range(graph.operations[self.at[train]].first_use, graph.operations[self.at[train]].last_use):
            self.holder[graph.uses[i].resource] = holder

    cdef void put(self, int train, int operation) noexcept nogil:
        self.mark(train, NOBODY)
        self.at[train] = operation
        self.mark(train, train)

    cdef void move(self, int train, int operation) noexcept nogil:
        self.order.push_back(Event(0, 0, train, operation))
        self.came_from.push_back(self.at[train])
        self.put(train, operation)

    cdef void take_back(self, size_t moves_kept) noexcept nogil:
        while self.order.size() > moves_kept:
            self.put(self.order.back().train, self.came_from.back())
            self.order.pop_back()
            self.came_from.pop_back()

    cdef uint64_t fingerprint(self) noexcept nogil:
        cdef uint64_t value = 0
        cdef int train
        for train in self.movers:
            value = (value ^ (value >> 29) ^ <uint64_t>(self.at[train] + 1)) * <uint64_t>0x9E3779B97F4A7C15
        return value
