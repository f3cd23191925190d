"""A command's process: its cores, how it is stopped, and how it ends."""

import os
import signal
import sys
from threading import Event

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def stop_on_signals() -> Event:
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number is not signal.SIGHUP or signal.getsignal(number) is not signal.SIG_IGN:  # honours nohup
            signal.signal(number, lambda *_: stop.set())
    return stop


def print_errors(messages: list[str]) -> None:
    for message in messages:
        print(f"error: {message}", file=sys.stderr)
