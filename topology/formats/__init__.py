"""Reads and writes scenario files: Blockpost's own format, TS2 and RailJSON."""
