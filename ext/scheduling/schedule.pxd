cimport cython
from libcpp.vector cimport vector

from blockpost.ext.scheduling.plan cimport Event, Plan
from blockpost.ext.scheduling.problem cimport NEVER, Cost, Time

cdef enum:
    NONE = -1
    TICK_BITS = 24  # a second has 2**24 ticks

cdef struct Claim:
    Time release
    int resource

cdef struct State:
    Time time
    Time gap  # after the end of `blocker`
    int previous, next
    int blocker, first_waiter, next_waiter
    char is_taken, is_banned

cdef struct Activity:
    State state
    Time earliest, latest, duration, threshold
    Cost coefficient, increment
    int train, first_claim, last_claim, first_successor, last_successor, predecessors
    char is_unavoidable, is_touched

cdef struct Stretch:
    int first, last

cdef struct ScheduledTrain:
    int entry, exit
    Stretch unchecked
    Cost weight  # of a second's delay
    char is_touched

cdef struct Edit:
    int activity
    State before

cdef struct Check:
    int train
    Stretch before

cdef struct Savepoint:
    size_t edits, checks
    Cost cost, exits


@cython.final
cdef class Schedule:
    cdef vector[Activity] activities
    cdef vector[Claim] claims
    cdef vector[int] successors
    cdef vector[ScheduledTrain] trains
    cdef int resources
    cdef Cost cost
    cdef Cost exits  # the sum of the exit times, by weight
    cdef long long work
    cdef vector[int] touched, touched_trains, queue
    cdef vector[Edit] edits
    cdef vector[Check] checks

    cdef void add_train(self, Plan plan, int train) noexcept nogil
    cdef void load(self, Plan plan) noexcept nogil
    cdef void copy_path(self, int train, vector[Event]& path) noexcept nogil
    cdef Cost cost_of(self, int train) noexcept nogil
    cdef Savepoint savepoint(self) noexcept nogil
    cdef void undo(self, Savepoint savepoint) noexcept nogil
    cdef void commit(self) noexcept nogil
    cdef State* edit(self, int activity) noexcept nogil
    cdef void touch(self, int activity) noexcept nogil
    cdef void set_unchecked(self, int train, Stretch stretch) noexcept nogil
    cdef void widen_unchecked(self, int first, int last) noexcept nogil
    cdef Time gap_between(self, int first, int second) noexcept nogil
    cdef void wait(self, int activity, int blocker, Time gap) noexcept nogil
    cdef void stop_waiting(self, int activity) noexcept nogil
    cdef void release_waiters(self, int activity) noexcept nogil
    cdef void drop_waits(self, Stretch stretch) noexcept nogil
    cdef void reroute(self, const int* path, int length) noexcept nogil
    cdef void account(self, Activity* activity, Time time, int sign) noexcept nogil
    cdef bint retime(self) noexcept nogil
    cdef bint retime_within(self, Cost most, Stretch guarded) noexcept nogil
    cdef void wake_waiters(self, int activity) noexcept nogil


cdef inline Cost price(const Activity* activity, Time time) noexcept nogil:
    cdef Time late = (time >> TICK_BITS) - activity.threshold
    return 0 if late < 0 else activity.coefficient * late + activity.increment


cdef inline Time end_of(const Activity* activities, int activity) noexcept nogil:
    return NEVER if activities[activity].state.next == NONE else activities[activities[activity].state.next].state.time


cdef inline Time allowed_from(const Activity* activities, int activity) noexcept nogil:
    """The earliest start that the activity's own bound and its wait leave."""
    cdef const State* state = &activities[activity].state
    if state.blocker == NONE:
        return activities[activity].earliest
    return max(activities[activity].earliest, end_of(activities, state.blocker) + state.gap)


cdef inline bint is_held_up(const Activity* activities, int activity) noexcept nogil:
    cdef const State* state = &activities[activity].state
    return state.blocker != NONE and end_of(activities, state.blocker) + state.gap == state.time
