"""Looks for another way through part of a train's route: a quick, cheap one that meets few other trains.

It is a shortest path over the activities in their order, with conflicts and costs counted as lost seconds. The
way found may still conflict; it is a proposal, to be timed and checked like any other change.

Invariant: no banned activity is proposed.
"""

cimport cython
from libcpp.algorithm cimport reverse

from blockpost.ext.scheduling.rng cimport share
from blockpost.ext.scheduling.occupancy cimport Conflict
from blockpost.ext.scheduling.schedule cimport NONE, TICK_BITS, Activity, allowed_from, price

cdef double TICK_S = 1.0 / (1 << TICK_BITS)
cdef double CONFLICT_S = 100, WORST_CONFLICT_S = 1e6
cdef double CHANGE_S = 0.1  # at most, for each activity off the present route; it also breaks ties


@cython.final
cdef class Router:
    def __init__(self, Occupancy occupancy not None, uint64_t seed):
        self.schedule, self.occupancy, self.rng = occupancy.schedule, occupancy, seed

    cdef Stretch around(self, Stretch stretch, int junctions) noexcept nogil:
        """Widens a part of a route past so many junctions each way, or to activities that every route takes."""
        cdef Activity* activities = self.schedule.activities.data()
        cdef int first = stretch.first, last = stretch.last, passed = 0
        while passed < junctions and not activities[first].is_unavoidable:
            first = activities[first].state.previous
            passed += activities[first].last_successor - activities[first].first_successor > 1
        passed = 0
        while passed < junctions and not activities[last].is_unavoidable:
            last = activities[last].state.next
            passed += activities[last].predecessors > 1
        return Stretch(first, last)

    cdef bint find(self, Stretch stretch, double caution) noexcept nogil:
        """Leaves the best way in `path`, and how badly it conflicts in `conflicts_s`. `caution` weighs that."""
        cdef Activity* activities = self.schedule.activities.data()
        cdef double second = 1.0 / self.schedule.trains[activities[stretch.first].train].weight, conflicts_s = 0
        cdef int index, i, onward
        cdef Time time, asked_until
        cdef Label here, offer
        cdef Conflict conflict
        self.labels.assign(stretch.last - stretch.first + 1, Label(0, 0, 0, NONE))
        cdef Label* labels = self.labels.data() - stretch.first
        labels[stretch.first] = Label(activities[stretch.first].state.time, 0, 0, stretch.first)
        for index in range(stretch.first, stretch.last):
            here, asked_until = labels[index], 0
            if here.parent == NONE:
                continue
            for i in range(activities[index].first_successor, activities[index].last_successor):
                onward = self.schedule.successors[i]
                if onward > stretch.last or activities[onward].state.is_banned:
                    continue
                self.schedule.work += 1
                time = max(here.time + activities[index].duration, allowed_from(activities, onward))
                if time > activities[onward].latest:
                    continue
                if caution > 0 and time != asked_until:
                    conflict, asked_until = self.occupancy.conflict(index, here.time, time), time
                    conflicts_s = 0
                    if conflict.other != NONE:
                        conflicts_s = CONFLICT_S + min(conflict.overlap * TICK_S, WORST_CONFLICT_S)
                offer = Label(time, here.penalty_s, here.conflicts_s + conflicts_s, index)
                offer.penalty_s += caution * conflicts_s + second * price(&activities[onward], time)
                if self.whim_s:
                    offer.penalty_s += self.whim_s * (share(&self.rng) - 0.5)
                elif not activities[onward].state.is_taken:
                    offer.penalty_s += CHANGE_S * share(&self.rng)
                if labels[onward].parent == NONE or (
                    offer.penalty_s - labels[onward].penalty_s < (labels[onward].time - time) * TICK_S
                ):
                    labels[onward] = offer

        if labels[stretch.last].parent == NONE:
            return False
        self.conflicts_s = labels[stretch.last].conflicts_s
        self.path.assign(1, stretch.last)
        while self.path.back() != stretch.first:
            self.path.push_back(labels[self.path.back()].parent)
        reverse(self.path.begin(), self.path.end())
        return True

    cdef bint improve(self, Stretch stretch, double caution) noexcept nogil:
        """Puts a train on the best way through a stretch. False if the schedule then cannot be timed."""
        stretch = self.around(stretch, 1)
        if stretch.first == stretch.last or not self.find(stretch, caution):
            return True
        self.schedule.reroute(self.path.data(), self.path.size())
        return self.schedule.retime()
