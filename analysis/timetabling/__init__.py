"""Makes a timetable for a layout: who runs where, how long it takes, and when the track is free."""
