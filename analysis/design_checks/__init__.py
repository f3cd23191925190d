"""Finds what cannot work as designed in a valid scenario, without running it."""
