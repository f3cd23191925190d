"""The files of a run: its scenario, its journal and its truth."""
