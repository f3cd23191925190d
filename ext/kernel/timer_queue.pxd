cimport cython
from libc.stdint cimport int64_t
from libcpp.queue cimport priority_queue
from libcpp.utility cimport pair

cdef extern from *:
    const int64_t NEVER "(1LL << 62)"


@cython.final
cdef class Timer:
    cdef readonly int64_t at_ms
    cdef object action


@cython.final
cdef class TimerQueue:
    cdef public int64_t now_ms
    cdef priority_queue[pair[int64_t, int64_t]] queue  # time and number, both negated so that the least is on top
    cdef dict by_number  # by that negated number
    cdef int64_t count

    cpdef Timer at(self, int64_t at_ms, action)
    cpdef Timer after(self, int64_t wait_ms, action)
    cpdef int64_t due_ms(self)
    cpdef bint run(self, int64_t now_ms) except -1
    cdef Timer take(self)


cpdef int64_t first_due_ms(list timer_queues)
