from libcpp.vector cimport vector

from blockpost.ext.plan cimport Event, Plan


cdef vector[Event] cheapest_path(Plan plan, int train) noexcept nogil
