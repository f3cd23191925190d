"""Scores a run against the truth."""
