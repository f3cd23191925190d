"""Tunes Python's garbage collector, for a process that does nothing but run nodes."""

import gc

_YOUNG_OBJECTS = 20_000  # rows and messages die young, and by their reference counts


def tune_garbage_collector() -> None:
    """What is there by now lives as long as the process, and need not be scanned again and again."""
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
