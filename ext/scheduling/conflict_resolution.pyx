"""Clears a schedule of conflicts, earliest first, by branch and bound.

A conflict has four remedies: either train waits for the other, or either goes another way. They are tried
best first. A branch ends when it deadlocks or costs over `most`, and the search after so many setbacks.

Invariant: a search that fails leaves the routes and waits as they were.
"""

cimport cython

from blockpost.ext.scheduling.arrival_order cimport comes_first, has_choice, run_opposite_ways
from blockpost.ext.scheduling.rng cimport below, roll, share
from blockpost.ext.scheduling.plan cimport Event, Plan
from blockpost.ext.scheduling.problem cimport NEVER, Time
from blockpost.ext.scheduling.schedule cimport NONE, TICK_BITS, Savepoint, ScheduledTrain, Activity, Stretch, end_of

cdef enum:
    DEEPEST = 2500  # keeps the recursion well inside a thread's stack

# Besides its cost, a remedy is ranked by these shares of the seconds that may yet come to cost.
cdef double LATER_EXITS = 0.2, WAITING = 0.4, NEW_CONFLICTS = 1


def first_come_first_served(Plan plan not None, int setbacks):
    """The plan in which each train takes its own best way, and whoever comes first goes first.

    That order is left only to avoid a deadlock. None if no way out was found within so many setbacks.
    """
    cdef Resolver resolver = Resolver(plan, 0)
    cdef vector[vector[Event]] paths = vector[vector[Event]](plan.graphs.size())
    cdef ScheduledTrain scheduled
    cdef size_t train
    cdef bint found
    resolver.serves_first_come, resolver.setbacks_left = True, setbacks
    with nogil:
        for scheduled in resolver.schedule.trains:
            resolver.schedule.drop_waits(Stretch(scheduled.entry, scheduled.exit))
        found = resolver.schedule.retime()
        for scheduled in resolver.schedule.trains:
            resolver.schedule.widen_unchecked(scheduled.entry, scheduled.exit)
            found = found and resolver.router.improve(Stretch(scheduled.entry, scheduled.exit), 0)
        found = found and resolver.resolve(0)
        for train in range(paths.size()):
            resolver.schedule.copy_path(train, paths[train])
    return plan.with_paths(paths) if found else None


@cython.final
cdef class Resolver:
    def __init__(self, Plan plan not None, uint64_t seed):
        self.rng, self.most, self.favourite = seed, NEVER, NONE
        self.schedule = Schedule(plan)
        self.occupancy = Occupancy(self.schedule)
        self.router = Router(self.occupancy, roll(&self.rng))

    cdef bint resolve(self, int depth) noexcept nogil:
        if depth == DEEPEST:
            self.setbacks_left = 0
        if self.setbacks_left <= 0 or self.schedule.cost > self.most:
            return False
        cdef Conflict conflict = self.occupancy.first_conflict()
        if conflict.activity == NONE:
            return True
        cdef Savepoint savepoint = self.schedule.savepoint()
        cdef size_t ways = self.ways.size()
        cdef Remedies remedies
        cdef bint found = False
        cdef int i, best
        remedies.count = 0
        if self.serves_first_come:
            self.rank_by_arrival(conflict, &remedies)
        else:
            self.rank_by_cost(conflict, &remedies)
        while remedies.count and self.setbacks_left > 0 and not found:
            best = 0
            for i in range(remedies.count):
                if remedies.items[i].rank < remedies.items[best].rank:
                    best = i
            found = self.apply(&remedies.items[best]) and self.resolve(depth + 1)
            if not found:
                self.schedule.undo(savepoint)
                remedies.count -= 1
                remedies.items[best] = remedies.items[remedies.count]
                self.setbacks_left -= remedies.count > 0
        self.ways.resize(ways)
        return found

    cdef void rank_by_cost(self, Conflict conflict, Remedies* remedies) noexcept nogil:
        """A way round that costs nothing is taken without looking further."""
        cdef int one = conflict.activity, other = conflict.other, i
        cdef Remedy* remedy
        if below(&self.rng, 2):
            one, other = other, one
        for i in range(2):
            remedy = self.offer(other if i else one, NONE, remedies)
            if remedy != NULL and remedy.rank <= 0:
                return
        self.offer(one, other, remedies)
        self.offer(other, one, remedies)
        for i in range(remedies.count):
            remedy = &remedies.items[i]
            remedy.rank *= 1 + self.noise * share(&self.rng)
            if self.schedule.activities[remedy.activity].train == self.favourite:
                remedy.rank *= self.favour

    cdef void rank_by_arrival(self, Conflict conflict, Remedies* remedies) noexcept nogil:
        """The later train waits, or takes a clear way round if that costs it less. The rest are for deadlocks."""
        cdef int first = conflict.activity, second = conflict.other
        if not comes_first(self.schedule, first, second):
            first, second = second, first
        # Where two trains cross, the other track is seldom quite clear, but to wait is to give up the line behind.
        cdef bint is_crossing = run_opposite_ways(self.schedule, second, first)
        cdef Remedy* waiting = self.offer(second, first, remedies)
        cdef Remedy* remedy = self.offer(second, NONE, remedies)
        cdef bint may_go_round = remedy != NULL and (remedy.is_clear or is_crossing)
        if remedy != NULL:
            remedy.rank = 0 if may_go_round and (waiting == NULL or remedy.rank < waiting.rank) else 3
        if waiting != NULL:
            waiting.rank = 1
        remedy = self.offer(first, NONE, remedies)
        if remedy != NULL:
            remedy.rank = 2 if remedy.is_clear else 5
        remedy = self.offer(first, second, remedies)
        if remedy != NULL:
            remedy.rank = 4

    cdef Remedy* offer(self, int activity, int blocker, Remedies* remedies) noexcept nogil:
        """Tries a remedy out, and lists it with what it costs. NULL if it is no use."""
        cdef Activity* activities = self.schedule.activities.data()
        cdef Remedy* remedy = &remedies.items[remedies.count]
        cdef Savepoint savepoint = self.schedule.savepoint()
        cdef double seconds
        remedy.activity, remedy.blocker = activity, blocker
        if blocker != NONE:
            seconds = WAITING * max((end_of(activities, blocker) - activities[activity].state.time) >> TICK_BITS, 0)
        elif self.find_way_round(remedy):
            seconds = NEW_CONFLICTS * self.router.conflicts_s
        else:
            return NULL
        cdef bint works = self.apply(remedy) and self.schedule.cost <= self.most
        remedy.rank = self.schedule.cost - savepoint.cost + LATER_EXITS * (self.schedule.exits - savepoint.exits)
        remedy.rank += seconds * self.schedule.trains[activities[activity].train].weight
        self.schedule.undo(savepoint)
        remedies.count += works
        return remedy if works else NULL

    cdef bint find_way_round(self, Remedy* remedy) noexcept nogil:
        cdef Activity* activity = &self.schedule.activities[remedy.activity]
        if activity.is_unavoidable:
            return False
        activity.state.is_banned = True
        cdef Stretch around = self.router.around(Stretch(remedy.activity, remedy.activity), 1 + below(&self.rng, 2))
        cdef bint found = self.router.find(around, 1)
        activity.state.is_banned = False
        if found:
            remedy.first, remedy.length = self.ways.size(), self.router.path.size()
            remedy.is_clear = self.router.conflicts_s == 0
            self.ways.insert(self.ways.end(), self.router.path.begin(), self.router.path.end())
        return found

    cdef bint apply(self, Remedy* remedy) noexcept nogil:
        if remedy.blocker != NONE:
            return self.give_way(remedy.activity, remedy.blocker)
        self.schedule.reroute(&self.ways[remedy.first], remedy.length)
        self.schedule.edit(remedy.activity).is_banned = True  # or the train could go to and fro for ever
        return self.schedule.retime()

    cdef bint send_round(self, int activity) noexcept nogil:
        cdef Remedy remedy = Remedy(activity, NONE, 0, 0, 0, False)
        self.ways.clear()
        return self.find_way_round(&remedy) and self.apply(&remedy)

    cdef bint give_way(self, int activity, int blocker) noexcept nogil:
        """Makes an activity wait, and those before it too, as far back as its train could not let the other by."""
        cdef Activity* activities = self.schedule.activities.data()
        cdef int last = blocker
        cdef Time gap
        while blocker != NONE:
            blocker = self.last_sharing(blocker, activity)
            if activities[blocker].state.next == NONE:
                return False
            gap = self.schedule.gap_between(blocker, activity)
            if end_of(activities, blocker) + gap <= activities[activity].state.time:
                break
            self.schedule.wait(activity, blocker, gap)
            last, blocker = max(last, blocker), self.blocker_before(activity, blocker)
            activity = activities[activity].state.previous
        return self.schedule.retime_within(
            self.most, Stretch(self.schedule.trains[activities[last].train].entry, activities[last].state.next)
        )

    cdef int last_sharing(self, int blocker, int activity) noexcept nogil:
        """A train may keep a resource for several activities; this is the one that frees it last."""
        cdef Activity* activities = self.schedule.activities.data()
        cdef Time free = end_of(activities, blocker) + self.schedule.gap_between(blocker, activity), gap
        cdef int later = activities[blocker].state.next
        while later != NONE:
            if self.serves_first_come and has_choice(activities, activities[later].state.previous):
                break  # the blocker may yet take another track, so that the trains can cross here
            gap = self.schedule.gap_between(later, activity)
            if gap == 0:
                break
            if end_of(activities, later) + gap >= free:
                blocker, free = later, end_of(activities, later) + gap
            later = activities[later].state.next
        return blocker

    cdef int blocker_before(self, int activity, int blocker) noexcept nogil:
        """What the activity before `activity` must then wait for. NONE if the two trains part there, or could."""
        cdef Activity* activities = self.schedule.activities.data()
        cdef int before = activities[activity].state.previous, other
        if before == NONE:
            return NONE
        if self.schedule.gap_between(blocker, before):
            return blocker
        if activities[activity].predecessors > 1:
            return NONE
        other = activities[blocker].state.next
        if self.schedule.gap_between(other, before):  # they run opposite ways
            return other if activities[blocker].last_successor - activities[blocker].first_successor == 1 else NONE
        other = activities[blocker].state.previous
        return other if activities[blocker].predecessors == 1 and self.schedule.gap_between(other, before) else NONE
