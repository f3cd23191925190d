"""Imports OpenStreetMap: reads a map, finds its track, and signals it."""
