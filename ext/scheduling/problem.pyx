"""The scheduling core's input: a train in the DISPLIB model, a graph of operations that block resources.

Invariant: operation 0 is the only entry, the last operation is the only exit, and every successor has
a higher number than its operation, so that numerical order is a topological order.
"""

cdef class Train:
    def __init__(self, operations):
        """`operations` lists (least duration, [(resource, release time), ...], successors)."""
        if not operations:
            raise ValueError("a train needs at least one operation")
        self.graph.operations.assign(len(operations), Operation(0, NEVER, 0, 0, 0, 0, 0, 0, 0, 0))
        for index, (duration, uses, successors) in enumerate(operations):
            self.define(index, duration, uses, successors)

    def define(self, int index, Time duration, uses, successors):
        cdef Operation* operation = self.operation(index)
        cdef int resource, release, successor
        operation.duration = duration
        operation.first_use = operation.last_use = self.graph.uses.size()
        for resource, release in uses:
            if resource < 0 or release < 0:
                raise ValueError(f"operation {index} has a negative resource or release time")
            self.graph.uses.push_back(Use(resource, release))
            self.resources = max(self.resources, resource + 1)
            operation.last_use += 1
        operation.first_successor = operation.last_successor = self.graph.successors.size()
        for successor in successors:
            if not index < successor < <int>self.graph.operations.size():
                raise ValueError(f"operation {successor} cannot follow operation {index}")
            self.graph.successors.push_back(successor)
            operation.last_successor += 1

    def set_start(self, size_t index, Time earliest, latest=None):
        cdef Operation* operation = self.operation(index)
        operation.earliest = earliest
        operation.latest = NEVER if latest is None else <Time>latest

    def set_cost(self, size_t index, Time threshold, Cost coefficient, Cost increment):
        cdef Operation* operation = self.operation(index)
        operation.threshold, operation.coefficient, operation.increment = threshold, coefficient, increment

    def set_duration(self, size_t index, Time duration):
        self.operation(index).duration = duration

    def start_no_sooner(self, size_t index, Time earliest):
        cdef Operation* operation = self.operation(index)
        operation.earliest = max(operation.earliest, earliest)

    def put_off(self, Time seconds):
        """Makes every earliest start later, but the entry's."""
        cdef size_t index
        for index in range(1, self.graph.operations.size()):
            if self.graph.operations[index].earliest:
                self.graph.operations[index].earliest += seconds

    def operations(self):
        """For each: what `define`, `set_start` and `set_cost` were given, the last two as tuples."""
        return [
            (
                op.duration,
                [(self.graph.uses[i].resource, self.graph.uses[i].release) for i in range(op.first_use, op.last_use)],
                [self.graph.successors[i] for i in range(op.first_successor, op.last_successor)],
                (op.earliest, None if op.latest == NEVER else op.latest),
                (op.threshold, op.coefficient, op.increment),
            )
            for op in self.graph.operations
        ]

    def copy(self):
        cdef Train twin = Train.__new__(Train)
        twin.graph, twin.resources = self.graph, self.resources
        return twin

    cdef Operation* operation(self, size_t index) except NULL:
        if index >= self.graph.operations.size():
            raise IndexError(index)
        return &self.graph.operations[index]


cdef Cost least_cost(Graph* graph, int first, Time start, Time end) noexcept nogil:
    """A bound on what a train pays after an operation that starts at `start`, and ends no sooner than `end`.

    NEVER if it cannot keep its latest starts even with the railway to itself.
    """
    cdef int count = graph.operations.size(), index, i, onward
    cdef vector[Time] times = vector[Time](count, NEVER)
    cdef vector[Cost] costs = vector[Cost](count, NEVER)
    cdef Operation* operation
    cdef Time time
    times[first], costs[first] = start, 0
    for index in range(first, count):
        if times[index] == NEVER:
            continue
        operation = &graph.operations[index]
        if index > first:
            costs[index] += cost_of(operation, times[index])
        for i in range(operation.first_successor, operation.last_successor):
            onward = graph.successors[i]
            time = max(max(times[index] + operation.duration, end), graph.operations[onward].earliest)
            if time <= graph.operations[onward].latest:
                times[onward], costs[onward] = min(times[onward], time), min(costs[onward], costs[index])
    return costs[count - 1]
