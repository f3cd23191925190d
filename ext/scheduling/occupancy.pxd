cimport cython
from libcpp.vector cimport vector

from blockpost.ext.scheduling.problem cimport Time
from blockpost.ext.scheduling.schedule cimport Schedule

cdef struct Visit:
    Time start, free
    int activity, train

cdef struct Visitor:
    Time release
    int activity

cdef struct Conflict:
    int activity, other
    Time since  # when both want the resource
    Time overlap  # the least that one of the two would have to wait


@cython.final
cdef class Occupancy:
    cdef Schedule schedule
    cdef vector[vector[Visit]] visits
    cdef vector[vector[Visitor]] moved
    cdef vector[int] disturbed
    cdef size_t listed

    cdef void list_moved(self) noexcept nogil
    cdef void commit(self) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef Conflict conflict(self, int activity, Time start, Time end) noexcept nogil
    cdef Conflict first_conflict(self) noexcept nogil
    cdef int neighbour(self, int activity, int offset) noexcept nogil
