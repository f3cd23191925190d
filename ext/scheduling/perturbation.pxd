cimport cython
from libc.stdint cimport uint64_t
from libcpp.vector cimport vector

from blockpost.ext.scheduling.problem cimport Time
from blockpost.ext.scheduling.conflict_resolution cimport Resolver
from blockpost.ext.scheduling.schedule cimport Schedule, Stretch


@cython.final
cdef class Perturber:
    cdef Schedule schedule
    cdef Resolver resolver
    cdef uint64_t rng
    cdef Time start, end
    cdef vector[int] group, candidates
    cdef vector[Stretch] stretches

    cdef bint perturb(self, int train) noexcept nogil
    cdef int pick_activity(self, int train) noexcept nogil
    cdef void pick_spell(self, int activity) noexcept nogil
    cdef void pick_group(self, int activity) noexcept nogil
    cdef int related_activity(self, int train) noexcept nogil
    cdef void enlist(self, int activity) noexcept nogil
    cdef Stretch in_spell(self, int train) noexcept nogil
    cdef bint free_group(self) noexcept nogil
    cdef bint reroute(self, Stretch stretch) noexcept nogil
    cdef bint force(self, int activity, int blocker) noexcept nogil
