"""A node's present time and its timers.

Invariant: `queue` has one entry for each timer in `by_number`, and its top is the one that is due first. Those due
together go off in the order in which they were set. A cancelled timer stays until it reaches the top.
"""

cimport cython
from libc.stdint cimport int64_t
from libcpp.utility cimport pair

NEVER_MS = NEVER


@cython.final
@cython.freelist(64)
cdef class Timer:
    def cancel(self):
        self.action = None


@cython.final
cdef class TimerQueue:
    def __init__(self, int64_t now_ms):
        self.now_ms, self.by_number = now_ms, {}

    cpdef Timer at(self, int64_t at_ms, action):
        cdef Timer timer = Timer.__new__(Timer)
        timer.at_ms, timer.action = max(at_ms, self.now_ms), action
        self.count += 1
        self.by_number[-self.count] = timer
        self.queue.push(pair[int64_t, int64_t](-timer.at_ms, -self.count))
        return timer

    cpdef Timer after(self, int64_t wait_ms, action):
        return self.at(self.now_ms + wait_ms, action)

    def every(self, int64_t period_ms, action):
        def again():
            action()
            self.after(period_ms, again)

        self.after(period_ms, again)

    cpdef int64_t due_ms(self):
        while not self.queue.empty():
            if (<Timer>self.by_number[self.queue.top().second]).action is not None:
                return -self.queue.top().first
            self.take()
        return NEVER

    cpdef bint run(self, int64_t now_ms) except -1:
        """True if any timer has gone off."""
        cdef bint has_acted = False
        self.now_ms = now_ms
        while not self.queue.empty() and -self.queue.top().first <= now_ms:
            action = self.take().action
            if action is not None:
                has_acted = True
                action()
        return has_acted

    cdef Timer take(self):
        cdef Timer timer = self.by_number.pop(self.queue.top().second)
        self.queue.pop()
        return timer


cpdef int64_t first_due_ms(list timer_queues):
    cdef int64_t due_ms = NEVER
    cdef TimerQueue timer_queue
    for timer_queue in timer_queues:
        due_ms = min(due_ms, timer_queue.due_ms())
    return due_ms
