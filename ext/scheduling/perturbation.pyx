"""Undoes the decisions around one wait, so that they can be taken again.

A few related trains lose their waits for a spell of time, and some look for a better way through it. To
keep them from falling back into place, the wait is often turned round, or one train is sent another way.

Invariant: the schedule is left timed, though with conflicts; or the perturb fails, and must be undone.
"""

cimport cython
from libc.math cimport exp

from blockpost.ext.scheduling.rng cimport below, chance, share
from blockpost.ext.scheduling.problem cimport NEVER
from blockpost.ext.scheduling.schedule cimport NONE, ScheduledTrain, Activity, end_of, is_held_up, price

# How often each thing is done. Results change little within a factor of two of these.
cdef double FOLLOWS_BLOCKER = 0.7, ANY_ACTIVITY = 0.3
cdef double FAVOURS = 0.35, SHUNS = 0.35, TO_THE_END = 0.5
cdef double BOTH_TRAINS = 0.8, ONE_MORE = 0.25, LINKED_BY_A_WAIT = 0.6
cdef double REROUTES = 0.7, IGNORES_OTHERS = 0.7, ON_A_WHIM = 0.08
cdef double TURNS_ROUND = 0.4, SENDS_ROUND = 0.25

cdef double FAVOUR = 30  # how many times a favourite's delay counts, when remedies are ranked
cdef double SPELL_RANGE = 3  # a spell reaches between e**-3 and all of a journey's time each way
cdef double WHIM_RANGE = 7  # a whim is worth between 1 and e**7 seconds an activity


@cython.final
cdef class Perturber:
    def __init__(self, Resolver resolver not None, uint64_t seed):
        self.schedule, self.resolver, self.rng = resolver.schedule, resolver, seed

    cdef bint perturb(self, int train) noexcept nogil:
        if self.schedule.trains[train].entry == self.schedule.trains[train].exit:
            return False
        cdef int activity = self.pick_activity(train), blocker = self.schedule.activities[activity].state.blocker
        self.pick_spell(activity)
        self.pick_group(activity)
        return self.free_group() and self.force(activity, blocker)

    cdef int pick_activity(self, int train) noexcept nogil:
        """As a rule, a wait on the chain of waits that makes the train late."""
        cdef Activity* activities = self.schedule.activities.data()
        cdef int activity = self.schedule.trains[train].exit
        cdef bint is_costly = False
        self.candidates.clear()
        while activity != NONE:
            is_costly = is_costly or price(&activities[activity], activities[activity].state.time) > 0
            if is_costly and is_held_up(activities, activity):
                self.candidates.push_back(activity)
                if chance(&self.rng, FOLLOWS_BLOCKER):
                    activity = activities[activities[activity].state.blocker].state.next
                    continue
            activity = activities[activity].state.previous
        if self.candidates.empty() or chance(&self.rng, ANY_ACTIVITY):
            self.candidates.clear()
            activity = self.schedule.trains[train].exit
            while activity != NONE:
                self.candidates.push_back(activity)
                activity = activities[activity].state.previous
        return self.candidates[below(&self.rng, self.candidates.size())]

    cdef void pick_spell(self, int activity) noexcept nogil:
        cdef Activity* activities = self.schedule.activities.data()
        cdef ScheduledTrain* scheduled = &self.schedule.trains[activities[activity].train]
        cdef double journey = activities[scheduled.exit].state.time - end_of(activities, scheduled.entry)
        cdef int first = activity if activities[activity].state.blocker == NONE else activities[activity].state.blocker
        self.start = activities[first].state.time - <Time>(journey * exp(-SPELL_RANGE * share(&self.rng)))
        self.end = activities[activity].state.time + <Time>(journey * exp(-SPELL_RANGE * share(&self.rng)))

    cdef void pick_group(self, int activity) noexcept nogil:
        """A train that must win, or lose, all its conflicts is how a long delay gets shared out anew."""
        cdef int blocker = self.schedule.activities[activity].state.blocker
        cdef double style = share(&self.rng)
        self.group.clear()
        self.resolver.favourite = NONE
        if style < FAVOURS or (style < FAVOURS + SHUNS and blocker != NONE):
            self.enlist(activity if style < FAVOURS else blocker)
            self.resolver.favourite, self.resolver.favour = self.group[0], FAVOUR if style < FAVOURS else 1 / FAVOUR
            if chance(&self.rng, TO_THE_END):
                self.start, self.end = 0 if below(&self.rng, 2) else self.start, NEVER
        elif blocker == NONE or chance(&self.rng, BOTH_TRAINS):
            self.enlist(activity)
            self.enlist(blocker)
        else:
            self.enlist(activity if below(&self.rng, 2) else blocker)
        while chance(&self.rng, ONE_MORE):
            self.enlist(self.related_activity(self.group[below(&self.rng, self.group.size())]))

    cdef int related_activity(self, int train) noexcept nogil:
        """One that waits for the train during the spell, or holds it up, or just comes next to it. May be NONE."""
        cdef Activity* activities = self.schedule.activities.data()
        cdef Stretch stretch = self.in_spell(train)
        cdef int activity = stretch.first, count = 0, any_activity = activity
        self.candidates.clear()
        while activity != NONE and activity <= stretch.last:
            if activities[activity].state.blocker != NONE:
                self.candidates.push_back(activities[activity].state.blocker)
            if activities[activity].state.first_waiter != NONE:
                self.candidates.push_back(activities[activity].state.first_waiter)
            count += 1
            if below(&self.rng, count) == 0:
                any_activity = activity
            activity = activities[activity].state.next
        if not self.candidates.empty() and chance(&self.rng, LINKED_BY_A_WAIT):
            return self.candidates[below(&self.rng, self.candidates.size())]
        return self.resolver.occupancy.neighbour(any_activity, 1 if below(&self.rng, 2) else -1)

    cdef void enlist(self, int activity) noexcept nogil:
        if activity == NONE:
            return
        cdef int train = self.schedule.activities[activity].train, member
        for member in self.group:
            if member == train:
                return
        self.group.push_back(train)

    cdef Stretch in_spell(self, int train) noexcept nogil:
        cdef Activity* activities = self.schedule.activities.data()
        cdef int first = self.schedule.trains[train].entry, last
        while end_of(activities, first) < self.start:
            first = activities[first].state.next
        last = first
        while activities[last].state.next != NONE and activities[last].state.time <= self.end:
            last = activities[last].state.next
        return Stretch(first, last)

    cdef bint free_group(self) noexcept nogil:
        cdef Stretch stretch
        cdef int train
        self.stretches.clear()
        for train in self.group:
            self.stretches.push_back(self.in_spell(train))
            self.schedule.drop_waits(self.stretches.back())
        if not self.schedule.retime():
            return False
        for stretch in self.stretches:
            if chance(&self.rng, REROUTES) and not self.reroute(stretch):
                return False
        return True

    cdef bint reroute(self, Stretch stretch) noexcept nogil:
        self.resolver.router.whim_s = exp(WHIM_RANGE * share(&self.rng)) if chance(&self.rng, ON_A_WHIM) else 0
        cdef double caution = 0 if chance(&self.rng, IGNORES_OTHERS) else share(&self.rng) / 2
        cdef bint is_timed = self.resolver.router.improve(stretch, caution)
        self.resolver.router.whim_s = 0
        return is_timed

    cdef bint force(self, int activity, int blocker) noexcept nogil:
        cdef Activity* activities = self.schedule.activities.data()
        cdef double choice = share(&self.rng)
        if choice < TURNS_ROUND:
            if blocker != NONE and activities[activity].state.is_taken and activities[blocker].state.is_taken:
                return self.resolver.give_way(blocker, activity)
        elif choice < TURNS_ROUND + SENDS_ROUND:
            if blocker != NONE and below(&self.rng, 2):
                activity = blocker
            if activities[activity].is_unavoidable:
                if below(&self.rng, 2):
                    activity = activities[activity].state.previous
                else:
                    activity = activities[activity].state.next
            if activity != NONE and activities[activity].state.is_taken and not activities[activity].is_unavoidable:
                return self.resolver.send_round(activity)
        return True
