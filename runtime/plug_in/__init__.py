"""Calls a user's dispatcher in a process of its own, and verifies what it returns."""
