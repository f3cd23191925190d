"""Finds conflicts in a schedule: two trains that want one resource at one time.

Each resource has its visits as of the last commit, in order, and a short list of the activities that have
moved since, which are looked up afresh. So the work follows the size of a change, not of the schedule.

Invariant: committed visits of different trains do not overlap.
"""

cimport cython

from blockpost.ext.scheduling.problem cimport NEVER
from blockpost.ext.scheduling.schedule cimport NONE, Claim, Activity, Stretch, end_of


cdef inline size_t count_before(vector[Visit]& visits, Time time) noexcept nogil:
    cdef size_t low = 0, count = visits.size(), half
    while count > 1:
        half = count // 2
        low += half if visits[low + half - 1].start < time else 0
        count -= half
    return low + 1 if count > 0 and visits[low].start < time else low


cdef inline void note(
    Conflict* conflict, Time start, Time free, int other, Time its_start, Time its_free
) noexcept nogil:
    if its_start < free and start < its_free:
        conflict.overlap = max(conflict.overlap, min(free - its_start, its_free - start))
        if max(start, its_start) < conflict.since:
            conflict.other, conflict.since = other, max(start, its_start)


@cython.final
cdef class Occupancy:
    def __init__(self, Schedule schedule not None):
        self.schedule = schedule
        self.visits.resize(schedule.resources)
        self.moved.resize(schedule.resources)

    cdef inline void list_moved(self) noexcept nogil:
        cdef int activity, i
        cdef Claim claim
        while self.listed < self.schedule.touched.size():
            activity = self.schedule.touched[self.listed]
            self.listed += 1
            for i in range(
                self.schedule.activities[activity].first_claim, self.schedule.activities[activity].last_claim
            ):
                claim = self.schedule.claims[i]
                if self.moved[claim.resource].empty():
                    self.disturbed.push_back(claim.resource)
                self.moved[claim.resource].push_back(Visitor(claim.release, activity))

    cdef void commit(self) noexcept nogil:
        """Call it just before the schedule's own."""
        cdef Activity* activities = self.schedule.activities.data()
        cdef vector[Visit]* visits
        cdef Visitor visitor
        cdef Visit visit
        cdef size_t kept, i
        cdef int resource
        self.list_moved()
        for resource in self.disturbed:
            visits, kept = &self.visits[resource], 0
            for i in range(visits.size()):
                visits[0][kept] = visits[0][i]
                kept += not activities[visits[0][i].activity].is_touched
            self.schedule.work += visits.size() // 8
            visits.resize(kept)
            for visitor in self.moved[resource]:
                if activities[visitor.activity].state.is_taken:
                    visit.activity, visit.train = visitor.activity, activities[visitor.activity].train
                    visit.start = activities[visit.activity].state.time
                    visit.free = end_of(activities, visit.activity) + visitor.release
                    visits.insert(visits.begin() + count_before(visits[0], visit.start), visit)
        self.forget()

    cdef void forget(self) noexcept nogil:
        """For when the schedule is back where it was at the last commit."""
        cdef int resource
        for resource in self.disturbed:
            self.moved[resource].clear()
        self.disturbed.clear()
        self.listed = 0

    cdef Conflict conflict(self, int activity, Time start, Time end) noexcept nogil:
        """The first conflict that an activity would have if it ran at these times; `other` is NONE if it has none."""
        cdef Activity* activities = self.schedule.activities.data()
        cdef Conflict found = Conflict(activity, NONE, NEVER, 0)
        cdef int train = activities[activity].train, i, other
        cdef Claim claim
        cdef Visit* visits
        cdef Visitor visitor
        cdef size_t place
        cdef Time free
        self.list_moved()
        for i in range(activities[activity].first_claim, activities[activity].last_claim):
            claim = self.schedule.claims[i]
            free, visits = end + claim.release, self.visits[claim.resource].data()
            place = count_before(self.visits[claim.resource], free)
            self.schedule.work += 2
            while place > 0:
                place -= 1
                if visits[place].free > start:
                    if visits[place].train != train and not activities[visits[place].activity].is_touched:
                        note(&found, start, free, visits[place].activity, visits[place].start, visits[place].free)
                elif place == 0 or visits[place - 1].train != visits[place].train:
                    break  # only a train's own earlier visit can outlast this one
            for visitor in self.moved[claim.resource]:
                other = visitor.activity
                if (
                    activities[other].state.time < free
                    and activities[other].state.is_taken
                    and activities[other].train != train
                ):
                    note(
                        &found, start, free, other,
                        activities[other].state.time, end_of(activities, other) + visitor.release,
                    )
        return found

    cdef Conflict first_conflict(self) noexcept nogil:
        """The earliest among the unchecked activities. Those found clear are not checked again until they move."""
        cdef Activity* activities = self.schedule.activities.data()
        cdef Conflict first = Conflict(NONE, NONE, NEVER, 0), found
        cdef Stretch stretch
        cdef int train, activity
        for train in self.schedule.touched_trains:
            stretch = self.schedule.trains[train].unchecked
            activity = stretch.first
            while activity != NONE and activities[activity].state.time < first.since:
                found = self.conflict(activity, activities[activity].state.time, end_of(activities, activity))
                if found.other != NONE:
                    if found.since < first.since:
                        first = found
                    break
                activity = activities[activity].state.next if activity < stretch.last else NONE
            if activity != stretch.first:
                self.schedule.set_unchecked(train, Stretch(activity, NONE if activity == NONE else stretch.last))
        return first

    cdef int neighbour(self, int activity, int offset) noexcept nogil:
        """The activity that came `offset` visits after this one on its first resource, at the last commit."""
        cdef Activity* own = &self.schedule.activities[activity]
        if own.first_claim == own.last_claim:
            return NONE
        cdef vector[Visit]* visits = &self.visits[self.schedule.claims[own.first_claim].resource]
        cdef long place = <long>count_before(visits[0], own.state.time) + offset
        return visits[0][place].activity if 0 <= place < <long>visits.size() else NONE
