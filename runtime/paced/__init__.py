"""Runs a node in paced time, which follows the wall clock."""
