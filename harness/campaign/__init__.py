"""Seeded mixes of faults, each run in one process and judged against the truth."""
