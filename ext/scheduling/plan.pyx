"""A plan: a path for each train, and an order of trains on each resource.

The order is one list of events, sorted by time and then rank. Given that list, the earliest times
follow in a single pass, so the same plan can be timed again when trains run early or late.

Invariant: the plan is feasible. A train without a path is *parked*: it holds the resources of its
entry operation for ever, so that it blocks others exactly as a train that never moves would.
"""

from libcpp.algorithm cimport sort

from blockpost.ext.scheduling.problem cimport NEVER, Operation, Train, cost_of, least_cost


cdef bint sooner(const Event& a, const Event& b) noexcept nogil:
    return a.time < b.time or (a.time == b.time and a.rank < b.rank)


cdef bint leads_to(Graph* graph, int operation, int successor) noexcept nogil:
    cdef int i
    for i in range(graph.operations[operation].first_successor, graph.operations[operation].last_successor):
        if graph.successors[i] == successor:
            return True
    return False


cdef bint take(Graph* graph, Event event, vector[Event]& path, vector[Resource]& resources) noexcept nogil:
    """Adds an event to its train's path at the earliest time. False if it cannot come next."""
    if not (event.operation == 0 if path.empty() else leads_to(graph, path.back().operation, event.operation)):
        return False
    cdef Operation* starting = &graph.operations[event.operation]
    cdef Operation* ending = NULL
    cdef Resource* resource
    cdef int i
    event.time = starting.earliest
    if not path.empty():
        ending = &graph.operations[path.back().operation]
        event.time = max(event.time, path.back().time + ending.duration)
    for i in range(starting.first_use, starting.last_use):
        resource = &resources[graph.uses[i].resource]
        if resource.holder != NOBODY and resource.holder != event.train:
            return False
        if resource.last_user != event.train:
            event.time = max(event.time, resource.free)
    if ending != NULL:
        for i in range(ending.first_use, ending.last_use):
            resource = &resources[graph.uses[i].resource]
            resource.holder, resource.last_user = NOBODY, event.train
            resource.free = max(resource.free, event.time + graph.uses[i].release)
    for i in range(starting.first_use, starting.last_use):
        resources[graph.uses[i].resource].holder = event.train
    path.push_back(event)
    return event.time <= starting.latest


cdef class Plan:
    def __init__(self, trains):
        """A plan in which all of `trains` are parked. They must not be changed afterwards."""
        self.trains = list(trains)
        cdef Train train
        cdef int resources = 0
        for train in self.trains:
            self.graphs.push_back(&train.graph)
            resources = max(resources, train.resources)
        self.paths.resize(self.graphs.size())
        self.holds.resize(resources)
        for index in range(self.graphs.size()):
            self.book(index)

    def follow(self, Plan earlier not None, places, fixed):
        """Takes over the order of an earlier plan, and times it afresh. False if it no longer works.

        For each train, `places` gives its index in `earlier`, or None to leave it parked; `fixed` gives
        the operations that it starts with, which stand in for that much of its earlier path.
        """
        cdef vector[Event] order
        cdef vector[int] heir = vector[int](earlier.graphs.size(), <int>NOBODY)
        cdef vector[int] reached = vector[int](self.graphs.size(), -1)
        cdef int train, operation
        for train in range(<int>self.graphs.size()):
            if places[train] is not None and earlier.is_planned(places[train]):
                heir[places[train]] = train
                for operation in fixed[train]:
                    order.push_back(Event(0, 0, train, operation))
                    reached[train] = operation
        cdef Event event
        cdef vector[Event] old = earlier.ordered()
        for event in old:
            train = heir[event.train]
            if train != NOBODY and event.operation > reached[train]:
                order.push_back(Event(0, 0, train, event.operation))
        return self.adopt(order)

    def keep_to(self, events):
        """Takes the paths and the order of (train, operation) pairs, at the earliest times. False if they do not work.

        A train that is not named is parked.
        """
        cdef vector[Event] order
        cdef size_t train, operation
        for train, operation in events:
            self.check(train)
            if operation >= self.graphs[train].operations.size():
                raise IndexError(operation)
            order.push_back(Event(0, 0, train, operation))
        return self.adopt(order)

    def copy(self):
        return self.with_paths(self.paths)

    def tighten(self):
        """Moves every event as early as the order allows."""
        cdef vector[Event] order
        with nogil:
            order = self.ordered()
            self.adopt(order)

    def is_planned(self, size_t train):
        self.check(train)
        return not self.paths[train].empty()

    def cost(self):
        return sum([self.path_cost(self.paths[train]) for train in range(self.paths.size())])

    def bound(self):
        """No plan with the same trains parked can cost less."""
        return sum([self.cost_alone(train) for train in range(self.paths.size())])

    def events(self):
        """(time, train, operation) in order: a DISPLIB solution, if no train is parked."""
        cdef vector[Event] order = self.ordered()
        return [(event.time, event.train, event.operation) for event in order]

    def path(self, size_t train):
        """(time, operation) in order."""
        return [(event.time, event.operation) for event in self.paths.at(train)]

    def start_of(self, size_t train, int operation):
        return self.find(train, operation).time

    def after(self, size_t train, int operation):
        """The operation that the train takes after one that is on its path and is not its exit."""
        cdef Event* event = self.find(train, operation)
        if event == &self.paths[train].back():
            raise KeyError(operation)
        return event[1].operation

    def ahead_of(self, size_t train, int operation):
        """Who comes just before the train on each resource of an operation: (resource, train, operation)."""
        cdef Event event = self.find(train, operation)[0], latest
        cdef Graph* graph = self.graphs[train]
        cdef Hold hold
        cdef int i, resource
        found = []
        for i in range(graph.operations[operation].first_use, graph.operations[operation].last_use):
            resource, latest = graph.uses[i].resource, event
            for hold in self.holds[resource]:
                if not sooner(hold.taken, event):
                    break
                if hold.taken.train != event.train:
                    latest = hold.taken
            if latest.train != event.train:
                found.append((resource, latest.train, latest.operation))
        return found

    cdef int check(self, size_t train) except -1:
        if train >= self.graphs.size():
            raise IndexError(train)
        return 0

    cdef Event* find(self, size_t train, int operation) except NULL:
        self.check(train)
        cdef Event* path = self.paths[train].data()
        cdef size_t low = 0, high = self.paths[train].size(), middle
        while low < high:
            middle = (low + high) // 2
            if path[middle].operation < operation:
                low = middle + 1
            else:
                high = middle
        if low == self.paths[train].size() or path[low].operation != operation:
            raise KeyError(operation)
        return &path[low]

    cdef vector[Event] ordered(self) noexcept nogil:
        cdef vector[Event] order
        cdef size_t train
        for train in range(self.paths.size()):
            order.insert(order.end(), self.paths[train].begin(), self.paths[train].end())
        sort(order.begin(), order.end(), sooner)
        return order

    cdef bint adopt(self, vector[Event]& order) noexcept nogil:
        """Becomes the earliest schedule that keeps to `order`. If there is none, nothing changes."""
        cdef int count = self.graphs.size(), train, i
        cdef vector[vector[Event]] paths = vector[vector[Event]](count)
        cdef vector[Resource] resources = vector[Resource](self.holds.size(), Resource(NOBODY, NOBODY, 0))
        cdef vector[int] moves = vector[int](count)
        cdef Event event
        for event in order:
            moves[event.train] += 1
        for train in range(count):
            if not moves[train]:
                for i in range(self.graphs[train].operations[0].first_use, self.graphs[train].operations[0].last_use):
                    resources[self.graphs[train].uses[i].resource].holder = train

        for i in range(<int>order.size()):
            event = order[i]
            event.rank = i
            if not take(self.graphs[event.train], event, paths[event.train], resources):
                return False
        for train in range(count):
            if moves[train] and paths[train].back().operation != <int>self.graphs[train].operations.size() - 1:
                return False

        self.paths.swap(paths)
        self.next_rank = order.size()
        for i in range(<int>self.holds.size()):
            self.holds[i].clear()
        for train in range(count):
            self.book(train)
        return True

    cdef Plan with_paths(self, vector[vector[Event]]& paths):
        """Another plan for the same trains, with the same ones parked. The paths must be feasible."""
        cdef Plan plan = Plan(self.trains)
        cdef vector[Event] order
        cdef size_t train
        cdef bint is_feasible
        with nogil:
            for train in range(paths.size()):
                if not self.paths[train].empty():
                    order.insert(order.end(), paths[train].begin(), paths[train].end())
            sort(order.begin(), order.end(), sooner)
            is_feasible = plan.adopt(order)
        if not is_feasible:
            raise RuntimeError("the search has made an infeasible plan")
        return plan

    cdef void replace(self, int train, vector[Event]& path) noexcept nogil:
        """Gives the train a path that fits between the others; at equal times it comes last."""
        cdef size_t position
        self.unbook(train)
        self.paths[train] = path
        for position in range(path.size()):
            self.paths[train][position].rank = self.next_rank
            self.next_rank += 1
        self.book(train)

    cdef void book(self, int train) noexcept nogil:
        cdef size_t count = self.paths[train].size(), position
        if count == 0:
            self.hold(Event(self.graphs[train].operations[0].earliest, -1, train, 0), NEVER)
        for position in range(count):
            self.hold(
                self.paths[train][position], self.paths[train][position + 1].time if position + 1 < count else NEVER
            )

    cdef void hold(self, Event taken, Time end) noexcept nogil:
        """Enters an operation under each of its resources, keeping their lists in order."""
        cdef Graph* graph = self.graphs[taken.train]
        cdef vector[Hold]* holds
        cdef size_t place
        cdef int i
        for i in range(graph.operations[taken.operation].first_use, graph.operations[taken.operation].last_use):
            holds = &self.holds[graph.uses[i].resource]
            place = holds.size()
            while place > 0 and sooner(taken, holds[0][place - 1].taken):
                place -= 1
            holds.insert(holds.begin() + place, Hold(taken, end + graph.uses[i].release))

    cdef void unbook(self, int train) noexcept nogil:
        cdef Graph* graph = self.graphs[train]
        cdef size_t count = self.paths[train].size(), position, kept, place
        cdef vector[Hold]* holds
        cdef Operation* operation
        cdef int i
        for position in range(max(count, <size_t>1)):
            operation = &graph.operations[self.paths[train][position].operation if count else 0]
            for i in range(operation.first_use, operation.last_use):
                holds, kept = &self.holds[graph.uses[i].resource], 0
                for place in range(holds.size()):
                    if holds[0][place].taken.train != train:
                        holds[0][kept] = holds[0][place]
                        kept += 1
                holds.resize(kept)

    cdef Cost cost_alone(self, size_t train) noexcept nogil:
        cdef Operation* entry = &self.graphs[train].operations[0]
        cdef Cost onward = 0 if self.paths[train].empty() else least_cost(self.graphs[train], 0, entry.earliest, 0)
        return cost_of(entry, entry.earliest) + onward

    cdef Cost path_cost(self, vector[Event]& path) noexcept nogil:
        cdef Cost total = 0
        cdef Event event
        for event in path:
            total += cost_of(&self.graphs[event.train].operations[event.operation], event.time)
        return total
