"""What would happen if every train had the railway to itself: its path, and whom it would meet.

Invariant: a path keeps its own train's earliest starts and durations, and takes no notice of any other.
"""

from libcpp.algorithm cimport reverse, sort
from libcpp.vector cimport vector

from blockpost.ext.scheduling.plan cimport Event
from blockpost.ext.scheduling.problem cimport NEVER, Cost, Graph, Operation, Time, Train, cost_of

cdef struct Label:
    Time time
    Cost cost
    int parent

cdef struct Visit:
    Time start, free
    int resource, train


cdef bint in_order(const Visit& a, const Visit& b) noexcept nogil:
    if a.resource != b.resource:
        return a.resource < b.resource
    return a.start < b.start or (a.start == b.start and a.train < b.train)


cdef vector[Event] own_best_path(Graph* graph) noexcept nogil:
    """Where two ways join, a second is priced as the train's dearest is. One that cannot move stays at its entry."""
    cdef int last = graph.operations.size() - 1, index, i, onward
    cdef vector[Label] labels = vector[Label](last + 1, Label(NEVER, 0, -1))
    cdef Cost second = 1
    cdef Label offer
    cdef Operation* operation
    for index in range(last + 1):
        second = max(second, graph.operations[index].coefficient)
    labels[0].time = graph.operations[0].earliest
    for index in range(last):
        operation = &graph.operations[index]
        if labels[index].time == NEVER:
            continue
        for i in range(operation.first_successor, operation.last_successor):
            onward = graph.successors[i]
            offer.time = max(labels[index].time + operation.duration, graph.operations[onward].earliest)
            offer.cost, offer.parent = labels[index].cost + cost_of(&graph.operations[onward], offer.time), index
            if labels[onward].time == NEVER or (
                offer.cost - labels[onward].cost < second * (labels[onward].time - offer.time)
            ):
                labels[onward] = offer

    cdef vector[Event] path
    index = 0 if labels[last].time == NEVER else last
    while index >= 0:
        path.push_back(Event(labels[index].time, 0, 0, index))
        index = labels[index].parent
    reverse(path.begin(), path.end())
    return path


cdef class FreeRun:
    cdef list trains
    cdef vector[vector[Event]] paths

    def __init__(self, trains):
        self.trains = list(trains)
        cdef Train train
        for train in self.trains:
            self.paths.push_back(own_best_path(&train.graph))

    def path(self, size_t train):
        """(time, operation) in order."""
        return [(event.time, event.operation) for event in self.paths.at(train)]

    def conflicts(self, Time until, Time least_overlap):
        """For each two trains, the first place that both want: (time, resource, the first to come, the second)."""
        cdef vector[Visit] visits = self.visits(until)
        cdef size_t i, j
        found = {}
        for i in range(visits.size()):
            for j in range(i + 1, visits.size()):
                if visits[j].resource != visits[i].resource or visits[j].start + least_overlap > visits[i].free:
                    break
                if visits[j].train != visits[i].train:
                    conflict = (visits[j].start, visits[j].resource, visits[i].train, visits[j].train)
                    pair = frozenset(conflict[2:])
                    found[pair] = min(conflict, found.get(pair, conflict))
        return sorted(found.values())

    cdef vector[Visit] visits(self, Time until):
        cdef vector[Visit] visits
        cdef Graph* graph
        cdef Operation* operation
        cdef size_t train, position
        cdef Time start, end
        cdef int i
        for train in range(self.paths.size()):
            graph = &(<Train>self.trains[train]).graph
            for position in range(self.paths[train].size()):
                operation = &graph.operations[self.paths[train][position].operation]
                start = self.paths[train][position].time
                if start > until:
                    break
                end = self.paths[train][position + 1].time if position + 1 < self.paths[train].size() else NEVER
                for i in range(operation.first_use, operation.last_use):
                    visits.push_back(Visit(start, end + graph.uses[i].release, graph.uses[i].resource, train))
        sort(visits.begin(), visits.end(), in_order)
        return visits
