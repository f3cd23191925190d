from libc.stdint cimport int64_t
from libcpp.vector cimport vector

ctypedef int64_t Time
ctypedef int64_t Cost

cdef extern from *:
    const Time NEVER "(1LL << 60)"

cdef struct Use:
    int resource
    int release

cdef struct Operation:
    Time earliest, latest, duration, threshold
    Cost coefficient, increment
    int first_use, last_use, first_successor, last_successor

cdef struct Graph:
    vector[Operation] operations
    vector[Use] uses
    vector[int] successors


cdef class Train:
    cdef Graph graph
    cdef int resources
    cdef Operation* operation(self, size_t index) except NULL


cdef Cost least_cost(Graph* graph, int first, Time start, Time end) noexcept nogil


cdef inline Cost cost_of(Operation* operation, Time start) noexcept nogil:
    if start < operation.threshold:
        return 0
    return operation.coefficient * (start - operation.threshold) + operation.increment
