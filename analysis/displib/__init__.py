"""Reads, verifies and solves DISPLIB problems, with the scheduling core that also dispatches."""
