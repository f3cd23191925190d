"""Runs nodes in virtual time, in one process or in several."""
