cimport cython
from libc.stdint cimport uint64_t
from libcpp.vector cimport vector

from blockpost.ext.scheduling.occupancy cimport Occupancy
from blockpost.ext.scheduling.problem cimport Time
from blockpost.ext.scheduling.schedule cimport Schedule, Stretch

cdef struct Label:
    Time time
    double penalty_s, conflicts_s
    int parent


@cython.final
cdef class Router:
    cdef Schedule schedule
    cdef Occupancy occupancy
    cdef uint64_t rng
    cdef vector[Label] labels
    cdef vector[int] path
    cdef double conflicts_s
    cdef double whim_s  # each activity looks better or worse by half this at most, so that any way may be found

    cdef Stretch around(self, Stretch stretch, int junctions) noexcept nogil
    cdef bint find(self, Stretch stretch, double caution) noexcept nogil
    cdef bint improve(self, Stretch stretch, double caution) noexcept nogil
