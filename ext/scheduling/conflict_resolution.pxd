cimport cython
from libc.stdint cimport uint64_t
from libcpp.vector cimport vector

from blockpost.ext.scheduling.detours cimport Router
from blockpost.ext.scheduling.occupancy cimport Conflict, Occupancy
from blockpost.ext.scheduling.problem cimport Cost
from blockpost.ext.scheduling.schedule cimport Schedule

cdef struct Remedy:
    int activity, blocker  # the activity waits for the blocker; with none, its train goes round it
    int first, length  # of the way round, in `ways`
    double rank
    bint is_clear  # the way round meets no other train

cdef struct Remedies:
    Remedy[4] items
    int count


@cython.final
cdef class Resolver:
    cdef Schedule schedule
    cdef Occupancy occupancy
    cdef Router router
    cdef uint64_t rng
    cdef vector[int] ways
    # Set before each search.
    cdef Cost most
    cdef int setbacks_left
    cdef bint serves_first_come
    cdef double noise, favour
    cdef int favourite

    cdef bint resolve(self, int depth) noexcept nogil
    cdef void rank_by_cost(self, Conflict conflict, Remedies* remedies) noexcept nogil
    cdef void rank_by_arrival(self, Conflict conflict, Remedies* remedies) noexcept nogil
    cdef Remedy* offer(self, int activity, int blocker, Remedies* remedies) noexcept nogil
    cdef bint find_way_round(self, Remedy* remedy) noexcept nogil
    cdef bint apply(self, Remedy* remedy) noexcept nogil
    cdef bint send_round(self, int activity) noexcept nogil
    cdef bint give_way(self, int activity, int blocker) noexcept nogil
    cdef int last_sharing(self, int blocker, int activity) noexcept nogil
    cdef int blocker_before(self, int activity, int blocker) noexcept nogil
