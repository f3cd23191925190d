"""Reads the rail trips of one date from a GTFS timetable feed."""
