"""Draws a layout as a track schematic: from its own coordinates if it has them, and otherwise automatically."""
