"""Says which of two conflicting trains comes first.

Trains that run towards each other meet in the middle of a single line, and it is mere chance which is first in that
section. What counts is which of them enters the line first. But a train that turns back or ends at a one-track halt
wants only as much as that halt, so there it counts which of them reaches the halt first.

Invariant: the schedule is only read.
"""

from blockpost.ext.scheduling.problem cimport Time
from blockpost.ext.scheduling.schedule cimport NONE, TICK_BITS, Activity, Schedule, end_of

cdef struct SharedEnd:
    # One end of the track that two trains share.
    int entering  # the activity in which one train comes on to it
    int leaving  # the other train's activity at the same place
    bint is_halt  # the other train turns back or ends there


cdef inline bint comes_first(Schedule schedule, int activity, int other) noexcept nogil:
    """If they come in the same second, the one that is through sooner is first."""
    cdef Activity* activities = schedule.activities.data()
    if waits_for(activities, activity, other) != waits_for(activities, other, activity):
        return waits_for(activities, other, activity)
    cdef SharedEnd own = shared_end(schedule, activity, other), theirs = shared_end(schedule, other, activity)
    activity = theirs.leaving if theirs.is_halt and not own.is_halt else own.entering
    other = own.leaving if own.is_halt and not theirs.is_halt else theirs.entering
    cdef Time lead_s = ready_s(activities, other) - ready_s(activities, activity)
    return lead_s > 0 if lead_s else end_of(activities, activity) <= end_of(activities, other)


cdef inline bint waits_for(const Activity* activities, int activity, int other) noexcept nogil:
    """Whether the order is settled already, because the activity waits for the other's train."""
    cdef int blocker = activities[activity].state.blocker
    return blocker != NONE and activities[blocker].train == activities[other].train


cdef inline Time ready_s(const Activity* activities, int activity) noexcept nogil:
    """When its train could start it. A train that has to wait for a third keeps its place in the queue."""
    cdef int before = activities[activity].state.previous
    cdef Time arrival = 0 if before == NONE else activities[before].state.time + activities[before].duration
    return max(arrival, activities[activity].earliest) >> TICK_BITS


cdef inline SharedEnd shared_end(Schedule schedule, int activity, int other) noexcept nogil:
    """Goes back along one train's way and on along the other's, until they part or could pass each other."""
    cdef Activity* activities = schedule.activities.data()
    cdef int before = activities[activity].state.previous, onward
    while before != NONE and holds_track(activities, before) and not has_choice(activities, before):
        onward = other
        while not schedule.gap_between(onward, before):
            if not schedule.gap_between(onward, activity):
                return SharedEnd(activity, other, turns_or_ends(schedule, other, onward, activity))
            if has_choice(activities, onward) or activities[onward].state.next == NONE:
                return SharedEnd(activity, other, False)
            onward = activities[onward].state.next
        activity, other, before = before, onward, activities[before].state.previous
    return SharedEnd(activity, other, False)


cdef inline bint turns_or_ends(Schedule schedule, int there, int after, int place) noexcept nogil:
    """For a train that is on the track of `place` in the activity `there`, and has left it in `after`."""
    cdef Activity* activities = schedule.activities.data()
    while there != NONE and schedule.gap_between(there, place):
        there = activities[there].state.previous
    return activities[after].state.next == NONE or (there != NONE and schedule.gap_between(there, after) > 0)


cdef inline bint holds_track(const Activity* activities, int activity) noexcept nogil:
    return activities[activity].last_claim > activities[activity].first_claim


cdef inline bint has_choice(const Activity* activities, int activity) noexcept nogil:
    """Whether its train can go on in more than one way."""
    return activities[activity].last_successor - activities[activity].first_successor > 1


cdef inline bint run_opposite_ways(Schedule schedule, int activity, int other) noexcept nogil:
    """Whether the other train goes on to the track that this one comes from."""
    cdef Activity* activities = schedule.activities.data()
    cdef int before = activities[activity].state.previous
    if before == NONE or schedule.gap_between(other, before):
        return False
    while other != NONE and schedule.gap_between(other, activity):
        other = activities[other].state.next
        if other != NONE and schedule.gap_between(other, before):
            return True
    return False
