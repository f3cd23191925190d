"""Puts the trips of a timetable feed on a layout: their stations, paths, boundaries, stock, tracks and times."""
