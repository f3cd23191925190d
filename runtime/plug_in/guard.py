"""Ends a plug-in's processes, and removes its files, when the process that called it has gone, however it went.

It is run as a script, with the folder as its argument. Each line of its input is the session to end, or 0 for none.
"""

import os
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path


def end_session(session: int) -> None:
    """Kills all that a session's leader has started. Some programs, such as `timeout`, make groups of their own."""
    groups = {session}
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if os.getsid(pid := int(path.name)) == session:
                groups.add(os.getpgid(pid))
    for group in groups:
        with suppress(OSError):
            os.killpg(group, signal.SIGKILL)


def _guard(folder: str) -> None:
    session = 0
    for line in sys.stdin:
        session = int(line)
    if session:
        end_session(session)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _guard(sys.argv[1])
