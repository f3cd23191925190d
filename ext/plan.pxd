from libc.stdint cimport int64_t
from libcpp.vector cimport vector

from blockpost.ext.problem cimport Cost, Graph, Time

cdef struct Event:
    Time time
    int64_t rank  # orders events at equal times
    int train, operation

cdef struct Hold:
    Event taken
    Time free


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
    cdef void replace(self, int train, vector[Event]& path) noexcept nogil
    cdef void book(self, int train) noexcept nogil
    cdef void hold(self, Event taken, Time end) noexcept nogil
    cdef void unbook(self, int train) noexcept nogil
    cdef Cost path_cost(self, vector[Event]& path) noexcept nogil
