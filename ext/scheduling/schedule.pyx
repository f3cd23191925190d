"""A plan in the form that the search changes: a route for each train, and the waits that hold trains up.

An *activity* is an operation, numbered across all trains. An activity may *wait* for one activity of another train
to end. Only waits that bind are kept, so any other order is free to change, and after a change trains
may conflict. Times are counted in ticks, and whatever takes no seconds takes one tick: that orders events
within a second, and makes a swap of places a circle of waits like any other deadlock.

Invariant: after `retime`, every activity starts as early as its route and its wait allow. Every activity whose
times have changed lies in its train's `unchecked` stretch. All changes can be undone up to a `savepoint`.
"""

cimport cython

from blockpost.ext.scheduling.problem cimport Graph, Operation

cdef State UNTAKEN = State(0, 0, NONE, NONE, NONE, NONE, NONE, False, False)
cdef Stretch NOTHING = Stretch(NONE, NONE)


cdef inline Time ticks(Time seconds) noexcept nogil:
    return max(seconds << TICK_BITS, 1)


@cython.final
cdef class Schedule:
    def __init__(self, Plan plan not None):
        cdef int train
        self.resources = plan.holds.size()
        with nogil:
            for train in range(<int>plan.graphs.size()):
                self.add_train(plan, train)
            self.load(plan)

    cdef void add_train(self, Plan plan, int train) noexcept nogil:
        """A parked train has only its entry, which therefore never ends."""
        cdef Graph* graph = plan.graphs[train]
        cdef int entry = self.activities.size(), count = 1 if plan.paths[train].empty() else graph.operations.size()
        cdef int index, i, furthest = 0
        cdef Cost weight = 1
        cdef Operation* operation
        cdef Activity* activity
        self.activities.resize(entry + count)
        for index in range(count):
            operation, activity = &graph.operations[index], &self.activities[entry + index]
            activity.train, activity.is_unavoidable = train, furthest <= index
            activity.earliest, activity.duration = operation.earliest << TICK_BITS, ticks(operation.duration)
            activity.latest = NEVER - 1 if operation.latest == NEVER else ((operation.latest + 1) << TICK_BITS) - 1
            activity.threshold, activity.coefficient = operation.threshold, operation.coefficient
            activity.increment = operation.increment
            weight = max(weight, operation.coefficient)
            activity.first_claim, activity.first_successor = self.claims.size(), self.successors.size()
            for i in range(operation.first_use, operation.last_use):
                self.claims.push_back(Claim(ticks(graph.uses[i].release), graph.uses[i].resource))
            for i in range(operation.first_successor, operation.last_successor if count > 1 else 0):
                self.successors.push_back(entry + graph.successors[i])
                self.activities[entry + graph.successors[i]].predecessors += 1
                furthest = max(furthest, graph.successors[i])
            activity.last_claim, activity.last_successor = self.claims.size(), self.successors.size()
        self.trains.push_back(ScheduledTrain(entry, entry + count - 1, NOTHING, weight, False))

    cdef void load(self, Plan plan) noexcept nogil:
        """Takes a plan's routes and order, at the earliest times. Every activity counts as touched."""
        cdef vector[Event] order = plan.ordered()
        cdef vector[int] at = vector[int](self.trains.size(), <int>NONE)
        cdef vector[int] last_user = vector[int](self.resources, <int>NONE)
        cdef vector[Time] free = vector[Time](self.resources, 0)
        cdef int index, before, i, resource
        cdef Activity* activities = self.activities.data()
        cdef Activity* activity
        cdef Event event
        for index in range(<int>self.activities.size()):
            activities[index].state = UNTAKEN
        for index in range(<int>self.trains.size()):
            if plan.paths[index].empty():
                order.push_back(Event(0, 0, index, 0))
        for event in order:
            index, before = self.trains[event.train].entry + event.operation, at[event.train]
            at[event.train], activity = index, &activities[index]
            activity.state.is_taken, activity.state.previous, activity.state.time = True, before, activity.earliest
            if before != NONE:
                activities[before].state.next = index
                activity.state.time = max(
                    activity.earliest, activities[before].state.time + activities[before].duration
                )
            for i in range(
                activity.first_claim, activity.first_claim if plan.paths[event.train].empty() else activity.last_claim
            ):
                resource = self.claims[i].resource
                if free[resource] > activity.state.time and activities[last_user[resource]].train != event.train:
                    activity.state.time = free[resource]
                    self.wait(index, last_user[resource], free[resource] - end_of(activities, last_user[resource]))
            if before != NONE:
                for i in range(activities[before].first_claim, activities[before].last_claim):
                    resource = self.claims[i].resource
                    if activity.state.time + self.claims[i].release > free[resource]:
                        free[resource], last_user[resource] = activity.state.time + self.claims[i].release, before
            self.account(activity, activity.state.time, 1)
            self.touch(index)
        self.queue.clear()

    cdef void copy_path(self, int train, vector[Event]& path) noexcept nogil:
        cdef int entry = self.trains[train].entry, activity = entry
        cdef Time time
        path.clear()
        while activity != NONE:
            time = self.activities[activity].state.time
            path.push_back(Event(time >> TICK_BITS, time, train, activity - entry))
            activity = self.activities[activity].state.next

    cdef Cost cost_of(self, int train) noexcept nogil:
        cdef int activity = self.trains[train].entry
        cdef Cost total = 0
        while activity != NONE:
            total += price(&self.activities[activity], self.activities[activity].state.time)
            activity = self.activities[activity].state.next
        return total

    # Undoing.

    cdef Savepoint savepoint(self) noexcept nogil:
        return Savepoint(self.edits.size(), self.checks.size(), self.cost, self.exits)

    cdef void undo(self, Savepoint savepoint) noexcept nogil:
        while self.edits.size() > savepoint.edits:
            self.activities[self.edits.back().activity].state = self.edits.back().before
            self.edits.pop_back()
        while self.checks.size() > savepoint.checks:
            self.trains[self.checks.back().train].unchecked = self.checks.back().before
            self.checks.pop_back()
        self.cost, self.exits = savepoint.cost, savepoint.exits
        self.queue.clear()

    cdef void commit(self) noexcept nogil:
        """Forgets the way back, and the waits that no longer bind."""
        cdef Activity* activities = self.activities.data()
        cdef int activity, waiter, following
        if not self.edits.empty():
            for activity in self.touched:
                activities[activity].state.is_banned = False
                if not is_held_up(activities, activity):
                    self.stop_waiting(activity)
                waiter = activities[activity].state.first_waiter
                while waiter != NONE:
                    following = activities[waiter].state.next_waiter
                    if not is_held_up(activities, waiter):
                        self.stop_waiting(waiter)
                    waiter = following
        for activity in self.touched:
            activities[activity].is_touched = False
        for activity in self.touched_trains:
            self.trains[activity].is_touched = False
        self.touched.clear()
        self.touched_trains.clear()
        self.edits.clear()
        self.checks.clear()
        self.queue.clear()

    cdef inline State* edit(self, int activity) noexcept nogil:
        self.edits.push_back(Edit(activity, self.activities[activity].state))
        return &self.activities[activity].state

    cdef inline void touch(self, int activity) noexcept nogil:
        """Notes that an activity may no longer be where it was at the last commit."""
        if self.activities[activity].is_touched:
            return
        self.activities[activity].is_touched = True
        self.touched.push_back(activity)
        if not self.trains[self.activities[activity].train].is_touched:
            self.trains[self.activities[activity].train].is_touched = True
            self.touched_trains.push_back(self.activities[activity].train)

    cdef inline void set_unchecked(self, int train, Stretch stretch) noexcept nogil:
        self.checks.push_back(Check(train, self.trains[train].unchecked))
        self.trains[train].unchecked = stretch

    cdef inline void widen_unchecked(self, int first, int last) noexcept nogil:
        cdef int train = self.activities[first].train
        cdef Stretch stretch = self.trains[train].unchecked
        if stretch.first != NONE and self.activities[stretch.first].state.is_taken:
            first = min(first, stretch.first)
        self.set_unchecked(train, Stretch(first, max(last, stretch.last)))

    # Changes. Each needs a `retime` afterwards.

    cdef Time gap_between(self, int first, int second) noexcept nogil:
        """How long after one activity ends another may start; 0 if they share no resource."""
        cdef Time gap = 0
        cdef int i, j
        for i in range(self.activities[first].first_claim, self.activities[first].last_claim):
            for j in range(self.activities[second].first_claim, self.activities[second].last_claim):
                if self.claims[i].resource == self.claims[j].resource:
                    gap = max(gap, self.claims[i].release)
        return gap

    cdef void wait(self, int activity, int blocker, Time gap) noexcept nogil:
        """Replaces the activity's wait."""
        self.stop_waiting(activity)
        cdef State* state = self.edit(activity)
        state.blocker, state.gap, state.next_waiter = blocker, gap, self.activities[blocker].state.first_waiter
        self.edit(blocker).first_waiter = activity
        self.queue.push_back(activity)

    cdef void stop_waiting(self, int activity) noexcept nogil:
        cdef State* state = &self.activities[activity].state
        if state.blocker == NONE:
            return
        cdef int waiter = self.activities[state.blocker].state.first_waiter
        if waiter == activity:
            self.edit(state.blocker).first_waiter = state.next_waiter
        else:
            while self.activities[waiter].state.next_waiter != activity:
                waiter = self.activities[waiter].state.next_waiter
            self.edit(waiter).next_waiter = state.next_waiter
        self.edit(activity).blocker = NONE
        self.queue.push_back(activity)

    cdef void release_waiters(self, int activity) noexcept nogil:
        while self.activities[activity].state.first_waiter != NONE:
            self.stop_waiting(self.activities[activity].state.first_waiter)

    cdef void drop_waits(self, Stretch stretch) noexcept nogil:
        cdef int activity = stretch.first
        while activity != NONE and activity <= stretch.last:
            self.stop_waiting(activity)
            self.release_waiters(activity)
            activity = self.activities[activity].state.next

    cdef void reroute(self, const int* path, int length) noexcept nogil:
        """`path` starts and ends on the train's route. The activities that it leaves out lose their waits."""
        cdef Activity* activities = self.activities.data()
        cdef int i, old = activities[path[0]].state.next
        for i in range(1, length):
            while old != NONE and old < path[i]:
                self.stop_waiting(old)
                self.release_waiters(old)
                self.account(&activities[old], activities[old].state.time, -1)
                self.touch(old)
                self.edit(old).is_taken = False
                old = activities[old].state.next
            if old == path[i]:
                old = activities[old].state.next
            else:
                self.edit(path[i]).is_taken = True
                activities[path[i]].state.time, activities[path[i]].state.previous = 0, NONE
                self.account(&activities[path[i]], 0, 1)
            if activities[path[i]].state.previous != path[i - 1]:
                self.edit(path[i - 1]).next = path[i]
                self.edit(path[i]).previous = path[i - 1]
                self.touch(path[i - 1])
                self.queue.push_back(path[i])
        for i in range(length - 1):
            self.wake_waiters(path[i])
        self.widen_unchecked(path[0], path[length - 1])

    cdef inline void account(self, Activity* activity, Time time, int sign) noexcept nogil:
        self.cost += sign * price(activity, time)
        if activity.first_successor == activity.last_successor:
            self.exits += sign * self.trains[activity.train].weight * (time >> TICK_BITS)

    cdef inline void wake_waiters(self, int activity) noexcept nogil:
        cdef int waiter = self.activities[activity].state.first_waiter
        while waiter != NONE:
            self.queue.push_back(waiter)
            waiter = self.activities[waiter].state.next_waiter

    cdef bint retime(self) noexcept nogil:
        """Passes changes on. False if a latest start is missed, or if waits go round in a circle."""
        return self.retime_within(NEVER, NOTHING)

    cdef bint retime_within(self, Cost most, Stretch guarded) noexcept nogil:
        """Also gives up as soon as the cost is over `most`, or a `guarded` activity moves.

        A new wait has closed a circle exactly if it moves the event that it waits for.
        """
        cdef Activity* activities = self.activities.data()
        cdef Activity* activity
        cdef size_t head = 0, endless = self.queue.size() + 2 * self.activities.size()
        cdef int index, before, first
        cdef Time time
        while head < self.queue.size():
            index, first = self.queue[head], NONE
            head += 1
            if not activities[index].state.is_taken:
                continue
            while index != NONE:
                activity, before = &activities[index], activities[index].state.previous
                time = allowed_from(activities, index)
                if before != NONE:
                    time = max(time, activities[before].state.time + activities[before].duration)
                self.work += 1
                if time == activity.state.time:
                    break
                if time > activity.latest or guarded.first <= index <= guarded.last:
                    return False
                self.account(activity, activity.state.time, -1)
                self.account(activity, time, 1)
                self.edit(index).time = time
                self.touch(index)
                if first == NONE:
                    first = index if before == NONE else before
                    self.touch(first)
                if before != NONE:
                    self.wake_waiters(before)
                index = activity.state.next
            if first != NONE:
                self.widen_unchecked(first, self.trains[activity.train].exit if index == NONE else before)
            if self.cost > most or head > endless:
                return False
        self.queue.clear()
        return True
