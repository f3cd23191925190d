"""Improves a plan over both order and routes, for as long as it is given.

A move frees a few trains from their waits, and resolves the conflicts that follow. What the move may cost is drawn
before it starts, so that one which cannot succeed is given up early.

Invariant: between moves the schedule is feasible, and `best` holds the cheapest that it has been.
"""

cimport cython
from libc.math cimport log
from libc.stdint cimport uint64_t
from libcpp.vector cimport vector

from blockpost.ext.scheduling.rng cimport below, roll, share
from blockpost.ext.scheduling.plan cimport Event, Plan
from blockpost.ext.scheduling.problem cimport NEVER, Cost
from blockpost.ext.scheduling.conflict_resolution cimport Resolver
from blockpost.ext.scheduling.schedule cimport Savepoint, Schedule
from blockpost.ext.scheduling.perturbation cimport Perturber

cdef enum:
    SETBACKS = 4  # many shallow searches do better than a few deep ones
    MOST_NOISE = 100  # a remedy's rank is multiplied by a random number up to this
    WORK_PER_MOVE = 20


@cython.final
cdef class Annealer:
    """Work is counted in activities looked at, some tens of millions a second. It releases the GIL meanwhile."""

    cdef Plan plan
    cdef Schedule schedule
    cdef Resolver resolver
    cdef Perturber perturber
    cdef uint64_t rng
    cdef vector[Cost] costs, least_costs  # by train
    cdef vector[vector[Event]] best
    cdef vector[char] has_left_best
    cdef vector[int] hindered
    cdef readonly Cost best_cost, bound

    def __init__(self, Plan plan not None, uint64_t seed):
        """Parked trains stay parked. No plan of the rest can cost less than `bound`."""
        self.plan, self.rng, self.best_cost = plan, seed, NEVER
        self.resolver = Resolver(plan, roll(&self.rng))
        self.schedule, self.perturber = self.resolver.schedule, Perturber(self.resolver, roll(&self.rng))
        cdef size_t count = plan.graphs.size(), train
        self.costs.resize(count)
        self.best.resize(count)
        self.has_left_best.resize(count)
        with nogil:
            for train in range(count):
                self.least_costs.push_back(plan.cost_alone(train))
                self.bound += self.least_costs[train]
            self.accept()

    def anneal(self, long long work, double heat):
        """`heat` is the temperature, as a share of what a hindered train loses on average."""
        cdef double temperature
        with nogil:
            work += self.schedule.work
            while self.schedule.work < work and self.best_cost > self.bound:
                self.list_hindered(1)
                temperature = heat * (self.best_cost - self.bound) / self.hindered.size()
                for _ in range(1 + self.costs.size() // 8):
                    self.move(self.schedule.cost - temperature * log(share(&self.rng)))
                    if self.schedule.work >= work:
                        break

    def descend(self, long long work, Cost least_gain, int patience):
        """Makes only moves that save `least_gain`, until `patience` for each hindered train, and a few more, fail."""
        cdef size_t failures = 0
        with nogil:
            work += self.schedule.work
            self.list_hindered(least_gain)
            while self.schedule.work < work and not self.hindered.empty():
                if failures > patience * (self.hindered.size() + 3):
                    break
                failures += 1
                if self.move(self.schedule.cost - least_gain):
                    failures = 0
                    self.list_hindered(least_gain)

    def best_plan(self):
        return self.plan.with_paths(self.best)

    cdef void list_hindered(self, Cost least_loss) noexcept nogil:
        cdef size_t train
        self.hindered.clear()
        for train in range(self.costs.size()):
            if self.costs[train] - self.least_costs[train] >= least_loss:
                self.hindered.push_back(train)
        self.schedule.work += self.costs.size() // 8

    cdef bint move(self, double most) noexcept nogil:
        cdef Savepoint savepoint = self.schedule.savepoint()
        self.schedule.work += WORK_PER_MOVE
        self.resolver.most, self.resolver.setbacks_left = <Cost>min(most, <double>NEVER), SETBACKS
        self.resolver.noise = MOST_NOISE * share(&self.rng)
        if self.perturber.perturb(self.hindered[below(&self.rng, self.hindered.size())]) and self.resolver.resolve(0):
            self.accept()
            return True
        self.schedule.undo(savepoint)
        self.resolver.occupancy.forget()
        self.schedule.commit()
        return False

    cdef void accept(self) noexcept nogil:
        cdef int train
        for train in self.schedule.touched_trains:
            self.has_left_best[train], self.costs[train] = True, self.schedule.cost_of(train)
        self.resolver.occupancy.commit()
        self.schedule.commit()
        if self.schedule.cost < self.best_cost:
            self.best_cost = self.schedule.cost
            for train in range(<int>self.best.size()):
                if self.has_left_best[train]:
                    self.has_left_best[train] = False
                    self.schedule.copy_path(train, self.best[train])
