"""Blockpost's own scenario format: TOML, with the timetable as CSV."""
