"""Seeded random numbers (SplitMix64), the same on every platform."""

from libc.stdint cimport uint64_t


cdef inline uint64_t roll(uint64_t* state) noexcept nogil:
    state[0] += <uint64_t>0x9E3779B97F4A7C15
    cdef uint64_t value = state[0]
    value = (value ^ (value >> 30)) * <uint64_t>0xBF58476D1CE4E5B9
    value = (value ^ (value >> 27)) * <uint64_t>0x94D049BB133111EB
    return value ^ (value >> 31)


cdef inline int below(uint64_t* state, size_t count) noexcept nogil:
    return ((roll(state) >> 32) * count) >> 32


cdef inline double share(uint64_t* state) noexcept nogil:
    """Above 0, and up to 1."""
    return ((roll(state) >> 11) + 1) / 9007199254740992.0


cdef inline bint chance(uint64_t* state, double probability) noexcept nogil:
    return share(state) <= probability
