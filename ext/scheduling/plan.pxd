from libc.stdint cimport int64_t
from libcpp.vector cimport vector

from blockpost.ext.scheduling.problem cimport Cost, Graph, Time

cdef enum:
    NOBODY = -1

cdef struct Event:
    Time time
    int64_t rank  # orders events at equal times
    int train, operation

cdef struct Hold:
    Event taken
    Time free

cdef struct Resource:
    int holder
    int last_user
    Time free  # for all but the last user


cdef bint sooner(const Event& a, const Event& b) noexcept nogil
cdef bint take(Graph* graph, Event event, vector[Event]& path, vector[Resource]& resources) noexcept nogil


cdef class Plan:
    cdef list trains
    cdef vector[Graph*] graphs
    cdef vector[vector[Event]] paths
    cdef vector[vector[Hold]] holds
    cdef int64_t next_rank

    cdef int check(self, size_t train) except -1
    cdef Event* find(self, size_t train, int operation) except NULL
    cdef vector[Event] ordered(self) noexcept nogil
    cdef bint adopt(self, vector[Event]& order) noexcept nogil
    cdef Plan with_paths(self, vector[vector[Event]]& paths)
    cdef void replace(self, int train, vector[Event]& path) noexcept nogil
    cdef void book(self, int train) noexcept nogil
    cdef void hold(self, Event taken, Time end) noexcept nogil
    cdef void unbook(self, int train) noexcept nogil
    cdef Cost cost_alone(self, size_t train) noexcept nogil
    cdef Cost path_cost(self, vector[Event]& path) noexcept nogil
