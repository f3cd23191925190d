"""A node's present time and its timers.

Invariant: `queue` has one entry for each timer in `timers`, and its top is the one that is due first. Those due
together go off in the order in which they were set. A cancelled timer stays until it reaches the top.
"""

cimport cython
from libc.stdint cimport int64_t
from libcpp.queue cimport priority_queue
from libcpp.utility cimport pair

cdef int64_t NEVER = 4_611_686_018_427_387_904
NEVER_MS = NEVER


@cython.final
@cython.freelist(64)
cdef class Timer:
    cdef readonly int64_t at_ms
    cdef object action

    def cancel(self):
        self.action = None


@cython.final
cdef class Agenda:
    cdef public int64_t now_ms
    cdef priority_queue[pair[int64_t, int64_t]] queue  # time and number, both negated so that the least is on top
    cdef dict timers  # by that negated number
    cdef int64_t count

    def __init__(self, int64_t now_ms):
        self.now_ms, self.timers = now_ms, {}

    cpdef Timer at(self, int64_t at_ms, action):
        cdef Timer timer = Timer.__new__(Timer)
        timer.at_ms, timer.action = max(at_ms, self.now_ms), action
        self.count += 1
        self.timers[-self.count] = timer
        self.queue.push(pair[int64_t, int64_t](-timer.at_ms, -self.count))
        return timer

    cpdef Timer after(self, int64_t wait_ms, action):
        return self.at(self.now_ms + wait_ms, action)

    def every(self, int64_t period_ms, action):
        def again():
            action()
            self.after(period_ms, again)

        self.after(period_ms, again)

    def due_ms(self):
        while not self.queue.empty():
            if (<Timer>self.timers[self.queue.top().second]).action is not None:
                return -self.queue.top().first
            self.take()
        return NEVER_MS

    def run(self, int64_t now_ms):
        self.now_ms = now_ms
        while not self.queue.empty() and -self.queue.top().first <= now_ms:
            action = self.take().action
            if action is not None:
                action()

    cdef Timer take(self):
        cdef Timer timer = self.timers.pop(self.queue.top().second)
        self.queue.pop()
        return timer
