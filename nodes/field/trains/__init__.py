"""The trains and their drivers. They put wheels on the track, read signals, and speak to the staff."""
