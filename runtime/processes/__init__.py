"""Runs each node in a process of its own, under a supervisor."""
