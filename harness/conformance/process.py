"""An implementation that the suite has started. Nothing of it is left when it is closed."""

import os
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from threading import Thread

GRACE_S = 1.0
KEPT_BYTES = 2000  # of what it prints


class Process:
    def __init__(self, command: Sequence[str]) -> None:
        """Raises OSError. Its standard input stays open, and empty, for as long as the suite lives."""
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, start_new_session=True
        )
        self._printed = b""
        self._reader = Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as pipe:
            while data := os.read(pipe.fileno(), 2**16):
                self._printed = (self._printed + data)[-KEPT_BYTES:]

    @property
    def printed(self) -> str:
        return self._printed.decode(errors="replace")

    def death(self) -> str | None:
        if (status := self._process.poll()) is None:
            return None
        self._reader.join(0.1)
        return f"it was killed by signal {-status}" if status < 0 else f"it exited with status {status}"

    def close(self) -> None:
        for number in (signal.SIGTERM, signal.SIGKILL):
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, number)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(GRACE_S)
        assert self._process.stdin is not None
        self._process.stdin.close()
