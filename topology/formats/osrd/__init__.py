"""Imports the RailJSON infrastructures of OSRD."""
